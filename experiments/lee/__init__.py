"""The parts of output_analysis.py."""
