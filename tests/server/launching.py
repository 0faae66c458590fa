"""Servers that are started in other ways than by `quatstream serve` as it stands."""

import sys
from pathlib import Path

from tests.harness import Server


def patched(folder, code, **flags):
    """`quatstream serve`, after some Python has run in its process."""
    server = Server(folder, **flags)
    server.command[1:3] = ["-c", f"{code}\nimport runpy; runpy.run_module('quatstream', run_name='__main__')"]
    return server


def under_uvicorn(folder, source=None, prefix="", **variables):
    """Plain uvicorn, on the documented factory, or on the `app` that `source` makes."""
    settings = {"data_dir": Path(folder, "data"), **variables}
    server = Server(folder, {f"QUATSTREAM_{name.upper()}": str(value) for name, value in settings.items()})
    target = ["--factory", "quatstream.server:create_app"]
    if source:
        Path(folder, "host.py").write_text(source)
        target = ["--app-dir", str(folder), "host:app"]
    server.command = [sys.executable, "-m", "uvicorn", "--port", str(server.port), *target]
    server.url, server.ws_url = server.url + prefix, server.ws_url + prefix
    server.http.base_url, server.http.timeout = server.url, 180
    return server
