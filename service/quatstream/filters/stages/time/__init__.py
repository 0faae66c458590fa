"""Using the times of samples."""
