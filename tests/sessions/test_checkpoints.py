"""The pace of checkpoints, on a made-up clock."""

import asyncio
from types import SimpleNamespace

import pytest

from quatstream.protocol.limits import Limits
from quatstream.sessions import checkpoints, records
from quatstream.sessions.resident import Resident
from quatstream.sessions.session import Session, SessionFilter
from quatstream.sessions.stores.base import Lease


def changed_sessions(count):
    f = SessionFilter()
    residents = [Resident(Session(f"s{n}", "u", f, 0, 0), Lease("me", 1), Limits()) for n in range(count)]
    for resident in residents:
        resident.session.next_seq, resident.dirty = 7, True
    return residents


def checkpoints_to(save):
    store = SimpleNamespace(save=save, maintain=lambda after_failure: asyncio.sleep(0))
    return checkpoints.Checkpoints(store, pytest.fail)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(checkpoints, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    return clock


@pytest.mark.parametrize(("lap_s", "longest_turn_s"), [(0.0001, 0.0002), (0.04, 0.041)])
def test_a_round_ends_within_a_second_and_takes_short_turns_on_a_calm_loop(
    monkeypatch, clock, lap_s, longest_turn_s
):
    turns, encode = [], records.encode

    def slow_encode(session):
        clock.now += 50e-6
        return encode(session)

    async def save(writes):
        for _ in range(3):
            await asyncio.sleep(0)
        return [True] * len(writes)

    async def other_work():
        while True:
            clock.now += lap_s
            left = clock.now
            await asyncio.sleep(0)
            turns.append(clock.now - left)

    monkeypatch.setattr(records, "encode", slow_encode)
    residents = changed_sessions(2000)

    async def one_round():
        others = asyncio.create_task(other_work())
        await checkpoints_to(save).save_all(residents)
        others.cancel()

    asyncio.run(one_round())
    assert {resident.durable for resident in residents} == {7}
    assert clock.now < 1
    assert max(turns) < longest_turn_s


@pytest.mark.parametrize(("write_s", "most_sessions"), [(0.002, 25), (0.03, 100)])
def test_batches_are_small_unless_the_store_is_slow(clock, write_s, most_sessions):
    batches = []

    async def save(writes):
        clock.now += write_s
        batches.append(len(writes))
        return [True] * len(writes)

    asyncio.run(checkpoints_to(save).save_all(changed_sessions(1000)))
    assert (sum(batches), max(batches)) == (1000, most_sessions)
    assert clock.now < 0.4
