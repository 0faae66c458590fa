"""The FastAPI application: routes, WebSockets, access control and the web page."""
