"""Metrics, and the watch for divergence."""
