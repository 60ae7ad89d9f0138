"""What words a study's result."""
