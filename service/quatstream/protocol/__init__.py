"""What travels between client and server: frames, limits and error codes."""
