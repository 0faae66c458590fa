"""`denoise` for a picture whose pixels may wait for the rows below them. Start at `cleaner.py`."""
