"""The two WebSockets, written against ASGI itself."""
