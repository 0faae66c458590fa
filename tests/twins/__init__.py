"""Slow, plain NumPy twins of the stages, which the kernels must match."""
