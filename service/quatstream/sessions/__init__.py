"""Session lifecycle, ordering and resume, and the stores. Knows no HTTP."""
