"""What each mode runs: a file for each, and the two ends that they share in `chain.py`."""
