import asyncio
import subprocess
import sys

import numpy as np
import pytest

from quatstream import DivergedError, Filter
from quatstream_client import AsyncClient, Client, QuatstreamError
from tests.harness import Socket, Wire, free_port
from tests.signals import noise, same_bits, tones
from tests.streams import POSE, cut, poses


@pytest.fixture
def client(server):
    with Client(server.url) as opened:
        yield opened


def test_a_long_block_is_split_and_gives_the_librarys_rows(client):
    x, d, f = noise(150_000, 8), noise(150_000, 4, 1), Filter(mode="identify", inputs=2)
    x[77] = np.nan
    session = client.create_session(mode="identify", inputs=np.int64(2))
    with session.stream() as stream:
        assert same_bits(stream.process(x, d), f.process(x, d))
        assert stream.process(x[:0], d[:0]).output.shape == (0, 4)
        assert same_bits(stream.process(x[0], d[0]), f.process(x[0], d[0]))
        assert stream.metrics["gain_db"] == f.metrics["gain_db"]
    assert stream.durable == session.info()["durable"] == 150_001
    assert same_bits(session.weights(), f.weights)
    assert session.snapshot() == f.snapshot()
    assert session.reset()["metrics"]["samples"] == 0
    assert session.id in [entry["id"] for entry in client.sessions()]
    session.delete()
    with pytest.raises(QuatstreamError, match="no session"):
        session.info()


def test_parts_and_times_give_the_librarys_rows(client):
    block, f = poses(5000), Filter(**POSE)
    session = client.create_session(**POSE)
    with session.stream() as stream:
        for times, words in ((None, "send t"), (block["t"][1:], "4999 times for 5000 rows")):
            with pytest.raises(ValueError, match=words):
                stream.process(block["input"], t=times)
        for piece in (cut(block, 0, 4999), cut(block, 0, 0), {name: block[name][-1] for name in block}):
            assert same_bits(stream.process(**piece), f.process(**piece))
    assert session.info()["metrics"] == f.metrics
    assert f.metrics["lost"] > 1000


def test_rows_that_the_session_takes_as_missing_are_not_refused(client):
    config = {"mode": "cancel", "signal": "scalar", "input_width": 5, "invalid": "missing"}
    x, d, f = noise(300, 5), noise(300, 1, 1)[:, 0], Filter(**config)
    d[7], x[9, 2] = np.inf, 1e200
    with client.create_session(**config).stream() as stream, pytest.warns(UserWarning, match="time_unit"):
        assert same_bits(stream.process(x, d, t=np.arange(300)), f.process(x, d))
    assert f.metrics["invalid"] == 2


async def test_async_streams_run_side_by_side(server):
    async def run(client, x):
        async with (await client.create_session(signal="vector")).stream() as stream:
            return np.concatenate([await stream.process(part) for part in np.split(x, 10)], axis=1)

    signals = [tones(2000, seed=seed) for seed in range(5)]
    async with AsyncClient(server.url) as client:
        results = await asyncio.gather(*(run(client, x) for x in signals))
    assert same_bits(results, [Filter(signal="vector").process(x) for x in signals])


def test_bad_input_raises_as_in_the_library_and_changes_nothing(client):
    with pytest.raises(ValueError, match='did you mean "taps"'):
        client.create_session(tapz=3)
    x = tones(20_000)
    with client.create_session(signal="vector").stream() as stream:
        for rows, words in (
            (np.ones((3, 4)), "have 4 values"),
            (np.vstack([x, [[0, np.inf, 0]]]), "row 20000 holds inf"),
        ):
            with pytest.raises(ValueError, match=words):
                stream.process(rows)
        assert same_bits(stream.process(x), Filter(signal="vector").process(x))


def test_after_divergence_in_mid_block_the_earlier_rows_are_kept_and_the_stream_carries_on(client):
    x, f = (
        noise(30_000) * np.repeat([1, 100], [9000, 21_000])[:, None],
        Filter(signal="vector", step_size=0.01),
    )
    session = client.create_session(signal="vector", step_size=0.01)
    with session.stream() as stream:
        with pytest.raises(DivergedError) as refusal:
            stream.process(x)
        done = stream.next_seq
        assert 0 < done <= 9000
        assert same_bits(refusal.value.extra["partial"], f.process(x[:done]))
        for side in (session, f):
            side.update(step_size=refusal.value.safe_step / 2)
        assert same_bits(stream.process(x[done:]), f.process(x[done:]))


def test_a_refused_row_is_counted_from_the_start_of_the_block(client):
    q = np.tile([1.0, 0, 0, 0], (10_000, 1))
    q[9000] *= 2
    with (
        client.create_session(signal="orientation").stream() as stream,
        pytest.raises(ValueError, match="row 9000 has"),
    ):
        stream.process(q)


def test_the_buffer_stays_within_its_bound(client):
    with client.create_session(signal="vector").stream(buffer_bytes=200_000) as stream:
        for _ in range(20):
            stream.process(tones(20_000))
            assert (stream.next_seq - stream.durable) * 24 <= 200_000 + 4096 * 24


@pytest.mark.parametrize("while_away", [False, True])
def test_a_replaced_stream_does_not_fight_back(server, while_away):
    with Wire(server.port) as wire, Client(wire.url) as client:
        session = client.create_session(signal="vector")
        with session.stream() as stream:
            stream.process(tones(5))
            if while_away:
                wire.cut()
            with Socket(server, session.id) as newcomer:
                with pytest.raises(QuatstreamError) as refusal:
                    stream.process(tones(5))
                assert refusal.value.code == "taken_over"
                assert newcomer.ask(input=tones(5))["seq"] == 5


def test_a_missing_server_and_a_missing_session_are_named_at_once(client):
    with (
        Client(f"http://127.0.0.1:{free_port()}") as lost,
        pytest.raises(QuatstreamError, match="quatstream serve"),
    ):
        lost.create_session()
    with pytest.raises(QuatstreamError, match="no session"), client.session("nobody").stream():
        pass


@pytest.mark.parametrize("code", ["import quatstream_client", "import quatstream.cli.main"])
def test_light_imports_stay_light(code):
    check = f"{code}, sys; print(sorted({{'numba', 'fastapi'}} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "[]"
