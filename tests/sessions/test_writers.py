"""Which of two connections gets a session."""

import asyncio

import pytest

from quatstream import Config
from quatstream.protocol.errors import QuatstreamError
from quatstream.protocol.limits import Limits
from quatstream.sessions.manager import Sessions
from quatstream.sessions.stores.sqlite import SqliteStore


@pytest.mark.parametrize("resume", [None, 0, 1])
async def test_a_connection_that_was_held_up_does_not_take_over_from_a_later_one(tmp_path, resume):
    async with Sessions(SqliteStore(tmp_path), Limits(), 300, 0.8) as sessions:
        await sessions.create(Config(), "a")
        await sessions.detach(await sessions.attach("a", None, 0, lambda: None))
        find, let_through = sessions.table.find, asyncio.Event()

        async def held_up(*arguments):
            sessions.table.find = find
            await let_through.wait()
            return await find(*arguments)

        sessions.table.find = held_up
        earlier = asyncio.create_task(sessions.attach("a", None, resume, lambda: None))
        await asyncio.sleep(0)
        later = await sessions.attach("a", None, resume, lambda: None)
        let_through.set()
        with pytest.raises(QuatstreamError, match="taken over"):
            await earlier
        assert later.ended is None
