"""Thin adaptors over the libraries that read arrays, archives, workbooks and robots' logs."""
