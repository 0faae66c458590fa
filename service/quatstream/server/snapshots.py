"""Snapshots as JSON. One call to a JSON library holds the GIL throughout, so long arrays go piece by piece."""

import asyncio
import contextlib
import json
import re
import secrets
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from typing import Any

import msgspec
import numpy as np
from fastapi import Request, Response
from fastapi.routing import APIRoute

from quatstream.protocol.errors import QuatstreamError
from quatstream.protocol.limits import Limits
from quatstream.protocol.rows import Array

_PIECE_VALUES = 4096
_PIECE_BYTES = 1 << 16
_STRING_OR_LONG_ARRAY = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|(\[)[-+0-9.eE,\s]{256}', re.DOTALL)
_numbers = msgspec.json.Decoder(list[float]).decode


def _pieces(value: Any) -> Iterator[bytes]:
    """
    >>> b"".join(_pieces({"a": [np.arange(2.0), {}], "b": None}))
    b'{"a":[[0.0,1.0],{}],"b":null}'
    """
    if isinstance(value, dict) and value:
        for place, (name, item) in enumerate(value.items()):
            yield (b"," if place else b"{") + msgspec.json.encode(name) + b":"
            yield from _pieces(item)
        yield b"}"
    elif isinstance(value, list) and value and isinstance(value[0], dict | np.ndarray):
        for place, item in enumerate(value):
            yield b"," if place else b"["
            yield from _pieces(item)
        yield b"]"
    elif isinstance(value, list | np.ndarray):
        yield b"["
        for start in range(0, len(value), _PIECE_VALUES):
            some = value[start : start + _PIECE_VALUES]
            yield (
                b"," * bool(start)
                + msgspec.json.encode(some if isinstance(some, list) else some.tolist())[1:-1]
            )
        yield b"]"
    else:
        yield msgspec.json.encode(value)


async def write(snapshot: dict[str, Any]) -> AsyncIterator[bytes]:
    text = b""
    for piece in _pieces(snapshot):
        if len(text := text + piece) > _PIECE_BYTES:
            yield text
            text = b""
            await asyncio.sleep(0)
    yield text


def _too_large(limits: Limits) -> QuatstreamError:
    return QuatstreamError(
        f"the body is over {limits.max_body_bytes} bytes (max_body_bytes), not counting a snapshot's state of up to "
        f"{limits.max_session_bytes} bytes (max_session_bytes); send less, or raise the limit",
        "too_large",
    )


def _array(body: bytes, start: int, stop: int) -> Iterator[Array]:
    while start <= stop:
        cut = body.find(b",", start + _PIECE_BYTES, min(start + 2 * _PIECE_BYTES, stop))
        end = stop if cut < 0 else cut
        if end - start > 2 * _PIECE_BYTES or not (values := _numbers(b"[%b]" % body[start:end])):
            raise msgspec.DecodeError("not a list of numbers")
        yield np.array(values)
        start = end + 1


def read_request(body: bytes, limits: Limits) -> Any:
    """The JSON of a request for a new session, with long lists of numbers as arrays.

    >>> body = b'{"label": "[1", "snapshot": {"a": [%b2]}}' % (b"1, " * 99)
    >>> read_request(body, Limits())["snapshot"]["a"].shape
    (100,)

    None if it holds no snapshot, and so is to be read and judged like any other body.
    """
    mark = secrets.token_hex(8)
    arrays: list[Array] = []
    rest, copied, at = bytearray(), 0, 0
    values_left = limits.max_session_bytes // 8 + limits.max_body_bytes // 2
    while found := _STRING_OR_LONG_ARRAY.search(body, at, copied + limits.max_body_bytes - len(rest)):
        at = found.end()
        if found[1]:
            parts, stop = [], body.find(b"]", found.start())
            try:
                for part in _array(body, found.start() + 1, stop):
                    if (values_left := values_left - len(part)) < 0:
                        raise _too_large(limits)
                    parts.append(part)
                arrays.append(np.concatenate(parts))
            except (msgspec.DecodeError, ValueError):
                break  # Something else, for the usual checks to name.
            rest += body[copied : found.start()] + b'{"%b": %d}' % (mark.encode(), len(arrays) - 1)
            copied = at = stop + 1
    if len(rest) + len(body) - copied > limits.max_body_bytes:
        raise _too_large(limits)
    with contextlib.suppress(ValueError):
        if arrays:
            fields = json.loads(
                rest + body[copied:], object_hook=lambda item: arrays[item[mark]] if mark in item else item
            )
            if isinstance(fields, dict) and isinstance(fields.get("snapshot"), dict):
                return fields
    if len(body) > limits.max_body_bytes:
        raise _too_large(limits)
    return None


class _ReadRequest(Request):
    fields: Any = None

    async def json(self) -> Any:
        return self.fields or await super().json()


class ImportRoute(APIRoute):
    """Reads a long body in a thread, before FastAPI would on the event loop."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def read_first(plain: Request) -> Response:
            request, limits = _ReadRequest(plain.scope, plain.receive), plain.app.state.context.settings
            if len(body := await request.body()) > min(_PIECE_BYTES, limits.max_body_bytes):
                request.fields = await asyncio.to_thread(read_request, body, limits)
            return await handle(request)

        return read_first
