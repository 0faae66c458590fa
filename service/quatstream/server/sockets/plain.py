"""The limits that `transport.py` keeps, for a connection that another ASGI server runs."""

import asyncio
import contextlib

from starlette.types import Message, Receive, Send

from quatstream.protocol.limits import Limits

_TOO_BIG = 1009


def limited(limits: Limits, receive: Receive, send: Send) -> tuple[Receive, Send]:
    ended = False

    async def limited_receive() -> Message:
        nonlocal ended
        if not ended:
            message = await receive()
            if len(message.get("bytes") or (message.get("text") or "").encode()) <= limits.max_frame_bytes:
                return message
            reason = f"a frame is over {limits.max_frame_bytes} bytes (max_frame_bytes)"
            with contextlib.suppress(OSError):
                await limited_send({"type": "websocket.close", "code": _TOO_BIG, "reason": reason})
            ended = True
        return {"type": "websocket.disconnect", "code": 1006}

    async def limited_send(message: Message) -> None:
        nonlocal ended
        if ended:
            raise ConnectionAbortedError
        try:
            async with asyncio.timeout(limits.send_timeout_s):
                await send(message)
        except TimeoutError:
            ended = True
            raise

    return limited_receive, limited_send
