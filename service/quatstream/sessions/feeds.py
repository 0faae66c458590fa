"""Updates for observers. One task a session reads its tap at a fixed rate, however many are watching."""

import asyncio
from collections.abc import AsyncGenerator
from typing import Any

from quatstream.protocol.errors import QuatstreamError
from quatstream.sessions.manager import Sessions

_NEWS = ("next_seq", "durable", "config", "metrics", "streaming")


class _Feed:
    def __init__(self, sessions: Sessions, first: dict[str, Any]) -> None:
        self.latest = first
        self.ended: QuatstreamError | None = None
        self.changed = asyncio.Event()
        self.observers = 0
        self.task = asyncio.create_task(self._poll(sessions))

    async def _poll(self, sessions: Sessions) -> None:
        id, uid = self.latest["id"], self.latest["uid"]
        while self.ended is None:
            await asyncio.sleep(1 / sessions.limits.watch_rate_hz)
            try:
                update = await sessions.call(id, "peek", uid, since=self.latest["next_seq"])
                if all(update[name] == self.latest[name] for name in _NEWS):
                    continue
                self.latest = update
            except QuatstreamError as error:
                if error.code in ("store_unavailable", "moved"):
                    continue
                self.ended = error
            self.changed.set()
            self.changed.clear()


class Feeds:
    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions
        self._feeds: dict[str, _Feed] = {}

    async def follow(self, id: str, uid: str | None) -> AsyncGenerator[dict[str, Any]]:
        """The session as it stands, then its updates. A slow reader skips to the latest: nothing queues."""
        update = await self._sessions.call(id, "peek", uid, since=None)
        key = update["uid"]
        feed = self._feeds[key] = self._feeds.get(key) or _Feed(self._sessions, update)
        feed.observers += 1
        try:
            seen = feed.latest
            yield update
            while True:
                if feed.latest is seen and feed.ended is None:
                    await feed.changed.wait()
                if feed.ended is not None:
                    raise feed.ended
                seen = feed.latest
                yield seen
        finally:
            feed.observers -= 1
            if not feed.observers:
                del self._feeds[key]
                feed.task.cancel()
