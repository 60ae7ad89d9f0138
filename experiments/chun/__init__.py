"""The parts of batch_size_selection.py."""
