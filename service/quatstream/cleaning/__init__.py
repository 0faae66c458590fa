"""Whole recordings and pictures, run through the streaming filters and given back aligned. Start at `entry.py`."""
