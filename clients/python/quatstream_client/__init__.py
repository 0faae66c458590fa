"""Python client for a quatstream server."""
