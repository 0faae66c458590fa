"""The channel between replicas, with no Redis behind it."""

import asyncio
import contextlib

from quatstream.sessions.stores.redis.channel import Channel
from quatstream.sessions.stores.redis.peers import Peers


async def test_closing_ends_a_listener_that_misses_its_first_cancellation(monkeypatch):
    ended = asyncio.Event()

    async def receive(channel, deliver):
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        try:
            await asyncio.Event().wait()
        finally:
            ended.set()

    monkeypatch.setattr(Channel, "receive", receive)
    peers = Peers("replica", link=None)
    peers.listen(answer=None)
    await asyncio.sleep(0)
    done, _ = await asyncio.wait([asyncio.create_task(peers.close())], timeout=20)
    assert done
    assert ended.is_set()
