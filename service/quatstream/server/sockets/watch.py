"""/v1/sessions/{id}/watch: thinned samples and metrics for any number of observers."""

import asyncio
import contextlib

from quatstream.filters.config import Config
from quatstream.protocol.errors import QuatstreamError
from quatstream.server import json_frames
from quatstream.server.sockets.connection import Connection, read_auth
from quatstream.sessions.admission import session_limits


async def watch(connection: Connection) -> None:
    connection.allow_query()
    tasks = [asyncio.ensure_future(job(connection)) for job in (_send_updates, _refuse_frames)]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _send_updates(connection: Connection) -> None:
    async with contextlib.aclosing(connection.context.feeds.follow(connection.id, connection.uid)) as updates:
        first = await anext(updates)
        limits = session_limits(Config.checked(first["config"]), connection.context.settings)
        await connection.send_json({"type": "hello", "limits": limits} | first)
        shown = first["next_seq"]
        async for update in updates:
            missed = max(update["next_seq"] - shown - len(update["index"]), 0)
            shown = update["next_seq"]
            # Observers of one session share an update, so the first to get it encodes it for all.
            if "encoded" not in update:
                update["encoded"] = json_frames.encode(update).decode()
            text = f'{{"type":"update","missed":{missed},{update["encoded"][1:]}'
            await connection.send({"type": "websocket.send", "text": text})


async def _refuse_frames(connection: Connection) -> None:
    """Returns when the observer leaves. A server with no key lets an auth message pass."""
    while (message := await connection.receive())["type"] != "websocket.disconnect":
        with contextlib.suppress(ValueError):
            if read_auth(message).type == "auth":
                continue
        await connection.send_error(
            QuatstreamError("/watch is read-only; send samples to /stream", "forbidden")
        )
        await asyncio.sleep(0)
