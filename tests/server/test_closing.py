"""How a socket ends: nothing that was sent is dropped, and a busy client is not taken for a dead one."""

import asyncio
import contextlib
import json
import struct
from socket import SHUT_WR

import numpy as np
import pytest
from websockets.asyncio.client import connect
from websockets.frames import Opcode

from benchmarks.load import Link, wrap
from quatstream import Filter
from quatstream.server.sockets.backlog import Backlog, Backlogs
from tests.harness import Socket, wait_for
from tests.server.launching import patched
from tests.server.test_stream import binary
from tests.signals import noise, tones

CLOSE = wrap(struct.pack("!H", 1000), Opcode.CLOSE)
ENCODINGS = {"json": lambda rows: json.dumps({"input": rows.tolist()}), "binary": binary}


def open_link(server, id, greeted=True):
    return contextlib.closing(Link(server.port, f"/v1/sessions/{id}/stream", greeted))


def frames(x, count, encoding="json"):
    return b"".join(wrap(ENCODINGS[encoding](part)) for part in np.split(x, count))


@pytest.mark.parametrize("greeted", [True, False])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_close_is_answered_after_every_frame_before_it(server, encoding, greeted):
    id, x = server.create(signal="vector"), tones(200)
    with open_link(server, id, greeted) as link:
        link.send(frames(x, 200, encoding) + CLOSE)
        while (frame := link.read_frame())[0] != Opcode.CLOSE:
            pass
        assert bytes(frame[1]) == struct.pack("!H", 1000)
        assert server.info(id)["next_seq"] == 200


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_device_that_closes_and_hangs_up_at_once_loses_nothing(server, encoding):
    id, x = server.create(signal="vector"), tones(600)
    with open_link(server, id) as link:
        link.send(frames(x[:300], 300, encoding))
        link.socket.recv(1)  # So that the server is at work, and leaves the rest in its socket.
        for part in np.split(x[300:], 3):
            link.send(frames(part, 100, encoding))
        link.send(CLOSE)
    wait_for(lambda: server.info(id)["durable"] == 600, 5)
    reference = Filter(signal="vector")
    reference.process(x)
    assert server.http.get(f"/v1/sessions/{id}/weights").json()["weights"] == reference.weights.tolist()


def test_the_next_stream_starts_after_the_last_frames_of_the_one_that_closed(server):
    id = server.create(signal="vector", algorithm="rc-wl-qrls", taps=100)
    with open_link(server, id) as link:
        link.send(frames(noise(1000), 20, "binary") + CLOSE)
    with Socket(server, id) as socket:
        assert socket.hello["next_seq"] == 1000


def test_frames_before_one_that_breaks_the_protocol_are_applied(server):
    id = server.create(signal="vector")
    with open_link(server, id) as link:
        link.send(frames(tones(50), 50) + struct.pack("!BBQI", 0x82, 0xFF, 1 << 40, 0))
        wait_for(lambda: server.info(id)["next_seq"] == 50, 5)


def test_a_refusal_reaches_a_client_whose_close_is_already_waiting(server):
    with open_link(server, "nobody", greeted=False) as link:
        link.socket.settimeout(5)
        link.send(frames(tones(5), 5) + CLOSE)
        assert b"session_not_found" in bytes(link.read_frame()[1])
        assert link.read_frame()[0] == Opcode.CLOSE
        assert link.socket.recv(1) == b""


SLOW_AND_CROWDED = """
import time
from quatstream.server.sockets import scheduler
from quatstream.sessions.session import Session

scheduler._ON_ARRIVAL, apply = 0, Session.apply
Session.apply = lambda *given: time.sleep(0.05) or apply(*given)
"""


def test_frames_that_wait_for_their_turn_are_answered_though_the_input_has_ended(tmp_path):
    with patched(tmp_path, SLOW_AND_CROWDED) as server, contextlib.ExitStack() as stack:
        ids = [server.create(signal="vector") for _ in range(6)]
        links = [stack.enter_context(open_link(server, id)) for id in ids]
        for link in links:
            link.send(frames(tones(7), 1, "binary"))
            link.socket.shutdown(SHUT_WR)
        for link in links:
            assert struct.unpack_from("<I", link.receive(), 4) == (7,)
            assert link.socket.recv(1) == b""
        wait_for(lambda: [server.info(id)["durable"] for id in ids] == [7] * 6, 5)


SLOW_WITH_QUICK_PINGS = """
import time
from quatstream.server import running
from quatstream.sessions.session import Session

options, apply = running._uvicorn_options, Session.apply
running._uvicorn_options = lambda *given: options(*given) | {"ws_ping_interval": 0.1, "ws_ping_timeout": 0.3}
Session.apply = lambda *given: time.sleep(0.1) or apply(*given)
"""


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    """Each frame takes a tenth of a second, and pings are as much quicker as that is than the dearest frame."""
    with patched(tmp_path_factory.mktemp("slow"), SLOW_WITH_QUICK_PINGS) as server:
        yield server
    assert "Traceback" not in server.output


@pytest.mark.parametrize("pings", [{"ping_interval": None}, {"ping_interval": 0.1, "ping_timeout": 1.5}])
async def test_pings_behind_a_backlog_do_not_end_the_stream(slow, pings):
    url, frame = f"{slow.ws_url}/v1/sessions/{slow.create(taps=2000)}/stream", binary(noise(2500, 4))
    async with connect(url, compression=None, max_queue=None, **pings) as socket:
        await socket.recv()
        for _ in range(30):
            await socket.send(frame)
        async with asyncio.timeout(60):
            seqs = [struct.unpack_from("<Q", await socket.recv(), 8)[0] for _ in range(30)]
    assert seqs == list(range(0, 75_000, 2500))


def test_a_client_that_is_silent_and_answers_no_ping_is_still_cut_off(slow):
    with open_link(slow, slow.create()) as link:
        assert link.read_frame()[0] == Opcode.PING
        kind, body = link.read_frame()
        assert (kind, bytes(body[:2])) == (Opcode.CLOSE, struct.pack("!H", 1011))


async def test_reading_ahead_is_bounded_for_each_connection_and_for_all():
    everyones, message = Backlogs(), {"bytes": bytes(1 << 20)}
    backlogs, counts = [Backlog(everyones) for _ in range(5)], []
    for backlog in backlogs:
        for _ in range(2):
            assert not backlog.worth_reading_past
            backlog.put_nowait({"text": ""})
            await backlog.get()
            await asyncio.sleep(0.005)
        counts.append(0)
        while backlog.worth_reading_past:
            backlog.put_nowait(message)
            counts[-1] += 1
    assert counts == [16, 16, 16, 16, 0]
    backlogs[0].abandon()
    assert backlogs[-1].worth_reading_past
