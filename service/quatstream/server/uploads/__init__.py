"""Work on uploaded files. Each gets a process of its own, and nothing is kept."""
