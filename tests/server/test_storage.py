"""A server whose memory, disk, database or clock lets it down."""

import contextlib
import os
import resource
import signal
import sqlite3
import subprocess
import sys
import time
from http.client import HTTPConnection

import numpy as np
import pytest

from quatstream import Filter
from tests.harness import Server, Socket, wait_for
from tests.signals import tones


def test_simultaneous_creates_and_loads_keep_to_the_memory_limit(tmp_path):
    def all_at_once(requests):
        with contextlib.ExitStack() as stack:
            links = [
                stack.enter_context(contextlib.closing(HTTPConnection("127.0.0.1", server.port)))
                for _ in requests
            ]
            server.signal(signal.SIGSTOP)
            for link, request in zip(links, requests, strict=True):
                link.request(*request)
            server.signal(signal.SIGCONT)
            statuses = {link.getresponse().status for link in links}
        assert 1_000_000 < server.figure("quatstream_state_bytes") <= 2_000_000
        return statuses

    with Server(tmp_path, max_state_bytes=2_000_000) as server:
        assert all_at_once([("POST", "/v1/sessions", '{"taps": 1000}')] * 40) == {201}
        assert all_at_once([("GET", f"/v1/sessions/{id}") for id in server.ids()]) == {200}


def test_stored_bytes_are_limited_for_new_sessions_and_for_growing_ones(tmp_path):
    rows = {"input": tones(30_000).tolist(), "seq": 0}
    with Server(tmp_path, max_stored_bytes=1_500_000, checkpoint_interval_s=0.1) as server:
        first, second = (server.create(signal="vector") for _ in "ab")
        answers = [server.http.post("/v1/sessions", json={"taps": 1000}) for _ in range(20)]
        assert answers[0].status_code == 201
        assert (answers[-1].status_code, "max_stored_bytes" in answers[-1].text) == (429, True)
        assert server.http.post(f"/v1/sessions/{first}/samples", json=rows).is_success
        with Socket(server, second) as stream:
            wait_for(lambda: stream.ask(input=[1, 2, 3], seq=0).get("code") == "at_capacity")
        assert server.http.post(f"/v1/sessions/{second}/samples", json=rows).status_code == 429
        for id in (first, answers[0].json()["id"]):
            assert server.http.delete(f"/v1/sessions/{id}").is_success
        server.create(taps=1000)


@contextlib.contextmanager
def small_disk(folder):
    folder.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=12m", "tmpfs", folder], capture_output=True
    ).returncode:
        pytest.skip("may not mount a file system")
    try:
        yield
    finally:
        subprocess.run(["umount", folder], check=True)


@pytest.mark.skipif(sys.platform != "linux", reason="needs tmpfs and prlimit")
@pytest.mark.parametrize("bound", ["disk", "file"])
def test_a_full_disk_can_be_emptied(tmp_path, bound):
    server = Server(tmp_path, checkpoint_interval_s=0.1)
    with small_disk(server.data_dir) if bound == "disk" else contextlib.nullcontext(), server:
        if bound == "file":
            resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (3 << 20, 3 << 20))
        for taps in (1000, 1):
            wait_for(
                lambda taps=taps: server.http.post("/v1/sessions", json={"taps": taps}).status_code == 503
            )
        if bound == "disk":
            with contextlib.suppress(OSError), (server.data_dir / "filler").open("wb") as filler:
                filler.write(bytes(12 << 20))
            server.kill()
            server.start()
        assert {server.http.delete(f"/v1/sessions/{id}").status_code for id in server.ids()} == {204}
        wait_for(server.ready)
        assert [server.create(taps=1000)] == server.ids()


@pytest.mark.parametrize("part", ["table", "index"])
def test_a_damaged_page_harms_only_the_sessions_on_it(tmp_path, part):
    server, ids = Server(tmp_path), [f"s{number:02}" for number in range(30)]
    path = server.data_dir / "sessions.sqlite3"
    with server:
        for id in ids:
            server.create(id=id)
    data = bytearray(path.read_bytes())
    with contextlib.closing(sqlite3.connect(path)) as database:
        ((root,),) = database.execute("SELECT rootpage FROM sqlite_master WHERE name LIKE '%index_sessions%'")
    page = data.index(b'{"id":"s15"') // 4096 if part == "table" else root - 1
    harmed = {id for id in ids if b'{"id":"%b"' % id.encode() in data[4096 * page :][:4096]}
    data[4096 * page : 4096 * (page + 1)] = b"\xff" * 4096
    path.write_bytes(data)
    with server:
        listed = server.http.get("/v1/sessions").json()["sessions"]
        assert [entry["id"] for entry in listed] == ids
        assert {entry["id"] for entry in listed if "error" in entry} == harmed
        for id in ids:
            answer = server.http.patch(f"/v1/sessions/{id}", json={"adapt": False})
            assert answer.json().get("code") == ("corrupt_session" if id in harmed else None)
            assert server.http.delete(f"/v1/sessions/{id}").status_code == 204
        assert server.figure("quatstream_store_failures_total") == 0
    (kept,) = server.data_dir.glob("*.damaged-*")
    assert kept.read_bytes()[4096:] == data[4096:]


def test_a_jump_of_the_clock_ends_no_session_that_is_in_use(tmp_path):
    """The clock gains a day every 50 ms, so that some jump falls between any two steps of the upkeep."""
    (tmp_path / "sitecustomize.py").write_text(
        "import time\nreal, start = time.time, time.monotonic()\n"
        "time.time = lambda: real() + 86400 * ((time.monotonic() - start) // 0.05)\n"
    )
    env = {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])}
    with Server(tmp_path, env, checkpoint_interval_s=0.01) as server:
        streaming, posted, brief = (server.create(signal="vector", ttl_s=ttl) for ttl in (600, 600, 0.5))
        with Socket(server, streaming) as stream:
            for count in range(20):
                assert stream.ask(input=[1, 2, 3])["seq"] == count
                assert server.http.post(
                    f"/v1/sessions/{posted}/samples", json={"input": [1, 2, 3]}
                ).is_success
                time.sleep(0.05)
            assert stream.ask(type="flush")["durable"] == 20
        assert server.info(brief)["code"] == "session_not_found"
        assert sorted(server.ids()) == sorted([streaming, posted])


def test_any_snapshot_that_the_server_exports_it_imports(server):
    fields = {"algorithm": "rc-wl-qrls", "taps": 180, "step_size": 1.0}
    f = Filter(**fields)
    x = np.random.default_rng(0).standard_normal((200, 4))
    id = server.create(**fields)
    with Socket(server, id) as stream:
        for part in np.split(x, 4):
            assert stream.ask(input=part)["count"] == len(f.process(part).output)
        most = stream.hello["limits"]["max_body_bytes"]
    exported = server.http.get(f"/v1/sessions/{id}/snapshot")
    assert len(exported.content) > most
    assert exported.json() == f.snapshot()
    body = b'{"label": "[\\"", "snapshot": %b}' % exported.content
    copy = server.http.post("/v1/sessions", content=body).json()
    assert server.http.get(f"/v1/sessions/{copy['id']}/snapshot").content == exported.content
    for wrong in (body.replace(b'"snapshot":', b'"true_weights":'), body[:-9000]):
        assert server.http.post("/v1/sessions", content=wrong).json()["code"] == "too_large"
    for name in (id, copy["id"]):
        server.http.delete(f"/v1/sessions/{name}")
