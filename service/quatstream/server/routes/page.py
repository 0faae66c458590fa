"""The web page at `/`, and its files. They hold no data, so they need no key."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse

from quatstream.protocol.errors import QuatstreamError

_WEB = Path(__file__).parents[1] / "web"
_CLIENT, _PLOTLY = "quatstream.js", "plotly.min.js"
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    # Plotly writes style attributes, and draws a heat map as a data: image.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}

router = APIRouter(include_in_schema=False)


@cache
def _files() -> dict[str, Path]:
    """All that is served, by name. A wheel has the client among the page's files; a checkout has it apart."""
    own = (path for path in _WEB.rglob("*") if path.suffix in _MEDIA_TYPES)
    files = {path.relative_to(_WEB).as_posix(): path for path in own}
    if _CLIENT not in files:
        files[_CLIENT] = _WEB.parents[3] / "clients" / "js" / _CLIENT
    if (plotly := find_spec("plotly")) and plotly.origin:
        files[_PLOTLY] = Path(plotly.origin).parent / "package_data" / _PLOTLY
    return files


@router.api_route("/", methods=["GET", "HEAD"])
def page(request: Request) -> Response:
    return page_file(request, "index.html")


@router.api_route("/web/{name:path}", methods=["GET", "HEAD"])
def page_file(request: Request, name: str) -> Response:
    """Runs in a thread, and the file goes out in small pieces, so that streams never wait for it."""
    path = _files().get(name)
    if path is None or not path.is_file():
        raise QuatstreamError("the web page has no such file; it starts at /", "not_found")
    # The page's own files are checked at each load, so that an upgrade never mixes old and new.
    headers = _HEADERS | {"Cache-Control": "max-age=604800" if name == _PLOTLY else "no-cache"}
    response = FileResponse(path, 200, headers, _MEDIA_TYPES[path.suffix], stat_result=path.stat())
    if (tag := response.headers["etag"]) in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers | {"ETag": tag})
    return response
