"""The app under plain uvicorn, inside another app, and on a uvicorn whose internals have changed."""

import contextlib
import re
import struct
from pathlib import Path

import httpx
import pytest

from benchmarks.load import Link
from quatstream import Filter
from quatstream_client import Client
from tests.harness import Socket, wait_for
from tests.server.launching import patched, under_uvicorn
from tests.server.test_closing import CLOSE, frames
from tests.signals import same_bits, tones

MANUAL = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text()
MOUNTED = """
from fastapi import FastAPI
from quatstream.server import create_app

app = FastAPI()
app.mount("/filters", create_app())
"""
RENAMED = """
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol as Protocol
import inspect, sys
module = sys.modules[Protocol.__module__]
exec(inspect.getsource(module).replace("self.writable", "self._can_write"), vars(module))
"""
WAYS = {
    "plain": lambda folder: under_uvicorn(folder, max_frame_bytes=100_000),
    "mounted": lambda folder: under_uvicorn(folder, MOUNTED, "/filters", max_frame_bytes=100_000),
    "changed": lambda folder: patched(folder, RENAMED, max_frame_bytes=100_000),
}


@pytest.fixture(scope="module", params=WAYS)
def hosted(request, tmp_path_factory):
    with WAYS[request.param](tmp_path_factory.mktemp(request.param)) as server:
        yield server
    assert "Traceback" not in server.output
    assert ("plain, slower path" in server.output) == (request.param == "changed")


def test_streams_observers_and_checkpoints_work(hosted):
    id, x = hosted.create(signal="vector"), tones(10_000)
    with Client(hosted.url) as client, client.session(id).stream() as stream:
        with Socket(hosted, id, "watch") as observer:
            assert same_bits(stream.process(x), Filter(signal="vector").process(x))
            wait_for(lambda: observer.receive()["next_seq"] == 10_000)
        wait_for(lambda: hosted.info(id)["durable"] == 10_000)


def test_ingest_metrics_and_the_pages_work(hosted):
    reading = {"name": "accelerometer", "time": 1, "values": {"x": 1, "y": 2, "z": 3}}
    message = {"messageId": 0, "sessionId": "walk", "payload": [reading]}
    assert hosted.http.post("/v1/ingest/sensor-logger", json=message).json()["applied"] == 1
    assert hosted.figure('quatstream_ingest_readings_total{outcome="applied"}') == 1
    for path in ("/", "/docs", "/openapi.json", "/readyz"):
        assert hosted.http.get(path).status_code == 200, path


def test_frames_before_a_close_are_applied_and_the_frame_limit_holds(hosted):
    id = hosted.create(signal="vector")
    path = httpx.URL(f"{hosted.url}/v1/sessions/{id}/stream").path
    with contextlib.closing(Link(hosted.port, path, greeted=False)) as link:
        link.send(frames(tones(200), 200) + CLOSE)
        wait_for(lambda: hosted.info(id)["durable"] == 200)
    with Socket(hosted, id) as socket:
        socket.ws.send(struct.pack("100001x"))
        assert socket.close_code() == 1009


def test_the_manuals_example_keeps_its_samples_through_a_stop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1]
    with under_uvicorn(tmp_path, source, "/filters") as server:
        with Socket(server, server.create(id="imu", signal="vector")) as socket:
            socket.ask(input=tones(10))
            server.stop()
        assert server.start().info("imu")["next_seq"] == 10
    assert "Traceback" not in server.output


@pytest.mark.parametrize(
    ("settings", "status"), [({}, 403), ({"no_auth": True}, 200), ({"api_key": "k"}, 401)]
)
async def test_an_app_with_no_key_answers_only_on_loopback(tmp_path, settings, status):
    from quatstream.server import create_app

    app = create_app(data_dir=tmp_path, **settings)
    transport = httpx.ASGITransport(app)  # Opens no socket: the address only goes into the ASGI scope.
    async with app.router.lifespan_context(app), httpx.AsyncClient(transport=transport) as client:
        for headers in ({}, {"Host": "localhost"}):
            assert (await client.get("http://192.0.2.1/v1/sessions", headers=headers)).status_code == status


def test_a_wrong_setting_is_named():
    from quatstream.server import create_app

    with pytest.raises(ValueError, match='did you mean "data_dir"'):
        create_app(datadir="here")
    with pytest.raises(ValueError, match="max_taps: Input should be greater than 0"):
        create_app(max_taps=0)
