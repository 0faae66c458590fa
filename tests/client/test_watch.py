import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from quatstream_client import AsyncClient, Client, QuatstreamError
from tests.harness import Wire, free_port, wait_for
from tests.streams import POSE, cut, poses

OBSERVERS = 'quatstream_connections{kind="watch"}'


def test_a_slow_observer_skips_to_the_latest_update_and_then_sees_the_deletion(server):
    block = poses(60)
    with Client(server.url) as client:
        session = client.create_session(**POSE)
        slow, quick = session.watch(), session.watch()
        assert next(slow)["type"] == next(quick)["type"] == "hello"
        with session.stream() as stream:
            assert stream.config["time_unit"] == "ms"
            for stop in (20, 40, 60):
                stream.process(**cut(block, stop - 20, stop))
                shown = next(update for update in quick if update["next_seq"] == stop)
        assert shown["t"] == block["t"][40:].tolist()
        next(update for update in quick if not update["streaming"])
        latest = next(slow)
        assert latest["next_seq"] == latest["missed"] + len(latest["index"]) == 60
        session.delete()
        with pytest.raises(QuatstreamError, match="no session"):
            list(slow)


def test_an_observer_comes_back_after_a_cut_and_leaves_with_its_loop(server):
    with Wire(server.port) as wire, Client(wire.url) as client:
        seen = []
        for message in client.session(server.create()).watch():
            seen.append(message["type"])
            if len(seen) == 1:
                wire.cut()
            if len(seen) == 3:
                break
        assert seen == ["hello", "disconnected", "hello"]
        wait_for(lambda: server.figure(OBSERVERS) == 0)


def test_closing_the_client_ends_a_loop_on_another_thread(server):
    with ThreadPoolExecutor() as threads, Client(server.url) as client:
        messages = client.create_session().watch()
        next(messages)
        rest = threads.submit(list, messages)
        time.sleep(0.1)
    assert rest.result() == []


async def test_an_async_observer_needs_the_same_few_lines(server):
    async def updates(messages):
        return [message["config"]["adapt"] async for message in messages]

    async with AsyncClient(server.url) as client:
        session = await client.create_session()
        messages = session.watch()
        assert (await anext(messages))["config"]["adapt"] is True
        await session.update(adapt=False)
        assert (await anext(messages))["config"]["adapt"] is False
        rest = asyncio.create_task(updates(messages))
    assert await rest == []


def test_a_missing_server_is_named_at_once():
    with (
        Client(f"http://127.0.0.1:{free_port()}") as client,
        pytest.raises(QuatstreamError, match="quatstream serve"),
    ):
        next(client.session("imu").watch())
