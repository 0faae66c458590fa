"""Readers that follow a session of their own process, with no sockets."""

import asyncio
import contextlib

import numpy as np
import pytest

from quatstream.sessions import readers as readers_module
from quatstream.sessions.readers import Readers
from tests.sessions.test_isolation import refusal, running, writer_to
from tests.signals import same_bits, tones

NO_POLLING = {"watch_rate_hz": 0.001}


async def next_inputs(cursor):
    await asyncio.wait_for(cursor.wait(), 20)
    return await cursor.read(lambda rows: rows.columns["input"])


def count_fetches(monkeypatch, store):
    fetches, history = [], store.history
    monkeypatch.setattr(store, "history", lambda *given: fetches.append(given) or history(*given))
    return fetches


async def test_a_follower_is_handed_rows_once_they_are_stored_and_no_sooner(tmp_path, monkeypatch):
    async with running(tmp_path, **NO_POLLING) as sessions:
        write, readers, x = await writer_to(sessions, "a", history=999), Readers(sessions), tones(30)
        cursor, empty = await readers.open("a", None, 0), sessions.table.bytes_used
        fetches = count_fetches(monkeypatch, sessions.table.store)
        with readers.following(cursor):
            reading = asyncio.create_task(next_inputs(cursor))
            await write(x[:3])
            await write(x[3:10])
            assert not (await asyncio.wait([reading], timeout=0.05))[0]
            await sessions.table.maintain()
            assert same_bits(await reading, x[:10])
            for part in np.split(x[10:], 2):
                await write(part)
                await sessions.table.maintain()
            assert same_bits(await next_inputs(cursor), x[10:])
            assert (fetches, cursor.next_seq) == ([], 30)
            await write(x)
            await sessions.table.maintain()
            assert sessions.table.bytes_used > empty
        assert sessions.table.bytes_used == empty


@pytest.mark.parametrize("max_state_bytes", [10**6, 10**9])
async def test_a_follower_that_stalls_holds_little_and_catches_up_from_the_store(tmp_path, max_state_bytes):
    async with running(tmp_path, max_state_bytes=max_state_bytes, **NO_POLLING) as sessions:
        write, readers, x = await writer_to(sessions, "a", history=9999), Readers(sessions), tones(3000)
        cursor, empty, read = await readers.open("a", None, 0), sessions.table.bytes_used, []
        with readers.following(cursor):
            for part in np.split(x, 30):
                await write(part)
                await sessions.table.maintain()
                assert sessions.table.bytes_used - empty <= min(64 << 10, max_state_bytes / 40)
            while cursor.position < len(x):
                read.append(await next_inputs(cursor))
        assert same_bits(np.vstack(read), x)


async def test_a_follower_is_not_given_the_rows_of_a_new_session_with_the_same_id(tmp_path):
    async with running(tmp_path, **NO_POLLING) as sessions:
        await writer_to(sessions, "a", history=9)
        cursor = await (readers := Readers(sessions)).open("a", None, 0)
        with readers.following(cursor):
            await sessions.delete("a")
            await (await writer_to(sessions, "a", history=9))(tones(5))
            await sessions.table.maintain()
            assert "a new one of the same id" in (await refusal(next_inputs(cursor))).detail


async def test_rows_stored_just_before_following_begins_are_noticed(tmp_path):
    async with running(tmp_path) as sessions:
        write, readers = await writer_to(sessions, "a", history=9), Readers(sessions)
        cursor = await readers.open("a", None, 0)
        await write(x := tones(5))
        await sessions.table.maintain()
        with readers.following(cursor):
            await asyncio.wait_for(cursor.wait(), 5)
            assert same_bits(await next_inputs(cursor), x)


@pytest.mark.parametrize(("budget", "durable"), [(3, 5), (2, 0)])
async def test_sessions_are_stored_early_for_followers_within_a_budget(
    tmp_path, monkeypatch, budget, durable
):
    monkeypatch.setattr(readers_module, "_WRITES_A_SECOND", budget)
    async with running(tmp_path) as sessions:
        readers = Readers(sessions)
        with contextlib.ExitStack() as stack:
            writes = [await writer_to(sessions, id, history=9) for id in "abc"]
            for cursor in [await readers.open(id, None, 0) for id in "abc"]:
                stack.enter_context(readers.following(cursor))
            for write in writes:
                await write(tones(5))
            await asyncio.wait(
                [waiting := asyncio.create_task(cursor.wait())], timeout=20 if durable else 0.5
            )
            waiting.cancel()
            assert [resident.durable for resident in sessions.table.residents.values()] == [durable] * 3
