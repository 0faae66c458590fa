"""From a device or a broker, through a session on a server, to whoever wants the results."""
