"""Adaptive filters: arrays in, arrays out, no I/O."""
