import contextlib

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed

from quatstream import Filter
from quatstream_client import Client
from tests.harness import Server, Socket, wait_for
from tests.server.test_stream import binary
from tests.signals import same_bits, tones


@pytest.fixture(scope="module")
def tight_server(tmp_path_factory):
    limits = {"max_sessions": 6, "max_connections": 4, "max_state_bytes": 400_000, "max_frame_work": 300_000}
    environment = {"QUATSTREAM_SEND_TIMEOUT_S": "0.5", "QUATSTREAM_IDLE_TIMEOUT_S": "0.3"}
    with Server(tmp_path_factory.mktemp("tight"), environment, checkpoint_interval_s=0.1, **limits) as server:
        yield server


@pytest.fixture
def tight(tight_server):
    yield tight_server
    for session in tight_server.http.get("/v1/sessions").json()["sessions"]:
        tight_server.http.delete(f"/v1/sessions/{session['id']}")
    assert tight_server.figure("quatstream_state_bytes") == 0
    wait_for(lambda: tight_server.figure('quatstream_connections{kind="stream"}') == 0)


def test_sessions_and_connections_are_counted(tight):
    ids = [tight.create() for _ in range(6)]
    assert "max_sessions" in tight.http.post("/v1/sessions").json()["detail"]
    with contextlib.ExitStack() as stack:
        *admitted, last = [stack.enter_context(Socket(tight, id)) for id in ids[:5]]
        assert [socket.hello["type"] for socket in admitted] == ["hello"] * 4
        assert (last.hello["code"], last.close_code()) == ("at_capacity", 1013)


def test_a_dear_filter_gets_smaller_frames_and_the_client_keeps_to_them(tight):
    id, x = tight.create(signal="vector", algorithm="rc-wl-qrls"), tones(5000)
    with Socket(tight, id) as socket:
        limits = socket.hello["limits"]
        assert limits["max_frame_samples"] == 300_000 // limits["sample_cost"] < 5000
        assert socket.ask(input=x)["code"] == socket.ask(binary(x))["code"] == "too_large"
    with Client(tight.url) as client, client.session(id).stream() as stream:
        result = [stream.process(part) for part in np.split(x, 5)]
    assert same_bits(
        np.concatenate(result, axis=1), Filter(signal="vector", algorithm="rc-wl-qrls").process(x)
    )


def test_memory_is_made_by_unloading_unused_sessions_and_refused_when_all_are_in_use(tight):
    ids = [tight.create(taps=500) for _ in range(5)]
    assert tight.figure("quatstream_state_bytes") <= 400_000
    with Socket(tight, ids[0]), Socket(tight, ids[1]):
        assert "max_state_bytes" in tight.http.post("/v1/sessions", json={"taps": 500}).json()["detail"]
    assert all(tight.info(id)["config"]["taps"] == 500 for id in ids)


def test_an_idle_session_leaves_memory_and_carries_on_when_wanted(tight):
    id, x = tight.create(signal="vector"), tones(200)
    with Socket(tight, id) as socket:
        socket.ask(input=x[:100])
    wait_for(lambda: tight.figure("quatstream_sessions") == 0)
    with Socket(tight, id) as socket:
        assert same_bits(socket.ask(input=x[100:])["output"], Filter(signal="vector").process(x).output[100:])


def test_only_a_session_with_a_ttl_and_no_stream_expires(tight):
    kept, streaming = tight.create(), tight.create(ttl_s=2.5)
    with Socket(tight, streaming):
        brief = tight.create(ttl_s=3)
        wait_for(lambda: tight.info(brief).get("code") == "session_not_found")
        assert {session["id"] for session in tight.http.get("/v1/sessions").json()["sessions"]} == {
            kept,
            streaming,
        }
    wait_for(lambda: tight.info(streaming).get("code") == "session_not_found")


def test_a_client_that_stops_reading_is_held_back_and_then_cut_off(tight):
    id, frame = tight.create(signal="vector", step_size=0.001), binary(tones(4000))
    with Socket(tight, id, max_queue=1) as socket, pytest.raises(ConnectionClosed):  # noqa: PT012
        for _ in range(3000):
            socket.ws.send(frame)
    assert tight.info(id)["next_seq"] < 4000 * 500
