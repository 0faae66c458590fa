"""`POST /v1/tables`: the reader of `quatstream run`, for callers that have a file but no Python."""

import asyncio
import base64
import threading
from typing import Annotated

from fastapi import APIRouter, Body, Response
from pydantic import Field

from quatstream.protocol.errors import InputError, QuatstreamError
from quatstream.server.uploads import Options, UploadedTable, read_upload

_MOST_AT_ONCE = 2
_EXAMPLE = {
    "name": "imu.csv",
    "content": base64.b64encode(b"t,x,y,z\n0,0.1,0.2,9.8\n1,0.1,0.3,9.7\n").decode(),
}

_places = threading.BoundedSemaphore(_MOST_AT_ONCE)

router = APIRouter(tags=["tables"])


class Upload(Options):
    content: str = Field(description="the file's bytes, in base64", json_schema_extra={"format": "byte"})


def _read(upload: Upload) -> bytes:
    try:
        content = base64.b64decode(upload.content, validate=True)
    except ValueError:
        raise InputError("content is not base64; encode the file's bytes, with no line breaks") from None
    if not _places.acquire(blocking=False):
        raise QuatstreamError(
            f"{_MOST_AT_ONCE} files are being read already; try again in a few seconds", "at_capacity"
        )
    try:
        return read_upload(content, upload)
    finally:
        _places.release()


@router.post("/v1/tables", response_model=UploadedTable)
async def read_table(upload: Annotated[Upload, Body(examples=[_EXAMPLE])]) -> Response:
    """One signal's rows from a logger's or a spreadsheet's file. Nothing is kept.

    Of several signals the first is read, unless `columns` names another; `groups` lists them all.
    """
    return Response(await asyncio.to_thread(_read, upload), media_type="application/json")
