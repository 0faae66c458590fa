"""Replicas on a real Redis, behind a real nginx with the shipped configuration."""

import contextlib
import re
import signal
import threading
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from quatstream import Filter
from quatstream.server.running import settle_key
from quatstream.server.settings import Settings
from quatstream_client import Client, QuatstreamError
from tests.harness import Process, Redis, Server, Socket, free_port, require, wait_for
from tests.signals import same_bits, tones

KEY = "shared-key"
AUTH = {"additional_headers": {"Authorization": f"Bearer {KEY}"}}


def nginx(folder, replicas):
    """docker/nginx.conf, with this test's addresses and folder."""
    port, text = free_port(), (Path(__file__).parents[2] / "docker" / "nginx.conf").read_text()
    addresses = [f"127.0.0.1:{replica.port}" for replica in replicas]
    text = re.sub(
        r"server replica-\d:8000(.*)",
        lambda line: f"server {addresses.pop()}{line[1]}" if addresses else "",
        text,
    )
    text = re.sub(r"listen \d+;", f"listen 127.0.0.1:{port};", text)
    spools = "".join(
        f"{kind}_temp_path {folder}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(text.replace("http {", "http {" + spools, 1))
    command = [
        require("nginx"),
        "-c",
        folder / "nginx.conf",
        "-e",
        "stderr",
        "-g",
        f"daemon off; pid {folder}/pid;",
    ]
    return Process(command, port, folder / "nginx.log")


@pytest.fixture(scope="module")
def running_fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    with contextlib.ExitStack() as stack:
        redis = stack.enter_context(Redis(folder / "redis"))
        replicas = [stack.enter_context(Server(folder, redis=redis.url, api_key=KEY)) for _ in range(2)]
        proxy = stack.enter_context(nginx(folder, replicas))
        yield SimpleNamespace(redis=redis, replicas=replicas, url=f"http://127.0.0.1:{proxy.port}")
    assert not any("Traceback" in replica.output for replica in replicas)


@pytest.fixture
def fleet(running_fleet):
    for process in (running_fleet.redis, *running_fleet.replicas):
        process.signal(signal.SIGCONT)
        if process.process.poll() is not None:
            process.start()
    wait_for(lambda: all(replica.http.get("/readyz").is_success for replica in running_fleet.replicas))
    return running_fleet


def owner(fleet):
    def streaming():
        return [r for r in fleet.replicas if r.figure('quatstream_connections{kind="stream"}')]

    return wait_for(lambda: len(found := streaming()) == 1 and found)[0]


def stream_through(fleet, upset):
    """Stream by way of nginx while `upset` runs, and hold every row to an unbroken run."""
    x, unbroken, failures = tones(9000), Filter(signal="vector"), []

    def run_upset():
        try:
            upset()
        except BaseException as failure:
            failures.append(failure)

    with Client(fleet.url, KEY) as client:
        session, thread = client.create_session(signal="vector"), threading.Thread(target=run_upset)
        with session.stream() as stream:
            assert same_bits(stream.process(x), unbroken.process(x))
            thread.start()
            while True:
                last = not thread.is_alive()
                assert same_bits(stream.process(x), unbroken.process(x))
                if last:
                    break
        assert same_bits(session.weights(), unbroken.weights)
    assert not failures


def test_the_owner_is_killed_in_mid_stream(fleet):
    stream_through(fleet, lambda: owner(fleet).kill())


def test_redis_is_killed_and_restarted_in_mid_stream(fleet):
    def restart():
        replica = owner(fleet)
        fleet.redis.kill()
        wait_for(lambda: replica.http.get("/readyz").status_code == 503)
        assert replica.http.post("/v1/sessions").json()["code"] == "store_unavailable"
        fleet.redis.start()
        wait_for(lambda: replica.http.get("/readyz").is_success)

    stream_through(fleet, restart)


def test_the_replicas_are_restarted_one_by_one(fleet):
    def roll():
        first = owner(fleet)
        for replica in sorted(fleet.replicas, key=lambda replica: replica is not first):
            assert replica.stop() == 0
            replica.start()

    stream_through(fleet, roll)


def test_a_frozen_owner_loses_its_stream_and_no_row(fleet):
    def freeze():
        frozen = owner(fleet)
        (other,) = set(fleet.replicas) - {frozen}
        before = other.figure("quatstream_samples_total")
        frozen.signal(signal.SIGSTOP)
        wait_for(lambda: other.figure("quatstream_samples_total") > before, 60)
        frozen.signal(signal.SIGCONT)

    stream_through(fleet, freeze)


def test_a_paused_owner_cannot_overwrite_its_successor(fleet):
    old, new = fleet.replicas
    id, x, fenced = old.create(signal="vector"), tones(300), old.figure("quatstream_fenced_writes_total")
    with Socket(old, id, **AUTH) as stale:
        stale.ask(input=x[:100])
        stale.ask(type="flush")
        old.signal(signal.SIGSTOP)
        # So that it wakes to no news of the take-over, and only the fence can stop its write.
        fleet.redis.client.client_kill_filter(_type="pubsub")
        stale.ws.send('{"input": [[9, 9, 9]]}')
        with Socket(new, id, **AUTH) as fresh:
            assert fresh.ask(input=x[100:])["seq"] == 100
        old.signal(signal.SIGCONT)
        wait_for(lambda: "a stale write was refused" in old.output)
        assert (stale.receive()["durable"], stale.receive()["code"], stale.close_code()) == (
            100,
            "moved",
            1012,
        )
    assert old.figure("quatstream_fenced_writes_total") == fenced + 1
    new.stop()
    expected = Filter(signal="vector")
    expected.process(x)
    assert same_bits(old.http.get(f"/v1/sessions/{id}/weights").json()["weights"], expected.weights)


def check_control_from_elsewhere(here, there):
    id, x, f = here.create(signal="vector"), tones(100), Filter(signal="vector")
    path = f"/v1/sessions/{id}"
    token = there.http.post("/v1/tokens", json={"scope": "watch", "session": id}).json()["token"]
    with (
        Socket(here, id, **AUTH) as writer,
        Socket(there, id, "watch", {"type": "auth", "key": token}) as observer,
    ):

        def rows_match():
            return same_bits(writer.ask(input=x)["output"], f.process(x).output)

        assert rows_match()
        wait_for(lambda: observer.receive()["input"] == x.tolist())
        assert there.info(id)["metrics"] == f.metrics
        assert there.http.get(f"{path}/snapshot").json() == f.snapshot()
        assert there.http.patch(path, json={"step_size": 0.01}).json()["next_seq"] == 100
        f.update(step_size=0.01)
        assert rows_match()
        assert there.http.post(f"{path}/reset").is_success
        f.reset()
        assert rows_match()
        assert id in [entry["id"] for entry in there.http.get("/v1/sessions?limit=1000").json()["sessions"]]

        # No frame has a seq, so only the hand-over keeps the last of them.
        with Socket(there, id, **AUTH) as successor:
            assert (writer.receive()["code"], writer.close_code()) == ("taken_over", 4409)
            assert same_bits(successor.ask(input=x)["output"], f.process(x).output)
        posted = here.http.post(f"{path}/samples", json={"input": x.tolist()}).json()
        assert same_bits(posted["output"], f.process(x).output)
    with Socket(here, id, **AUTH) as writer:
        assert there.http.delete(path).status_code == 204
        assert (writer.receive()["code"], writer.close_code()) == ("session_not_found", 4404)
    assert here.http.get(path).status_code == 404


def test_every_call_works_on_a_session_that_streams_elsewhere(fleet):
    check_control_from_elsewhere(*fleet.replicas)


def test_a_store_that_goes_back_in_time_is_reported(fleet):
    """As after a failover to a Redis replica that was behind."""
    with Client(fleet.url, KEY) as client:
        session = client.create_session(signal="vector")
        key = f"quatstream:{{s:{session.id}}}"
        behind = fleet.redis.client.hgetall(key)
        with session.stream() as stream:
            stream.process(tones(100))
            stream.flush()
            streaming = owner(fleet)
            streaming.signal(signal.SIGSTOP)
            fleet.redis.client.hset(key, mapping=behind | {b"owner": b""})
            streaming.kill()
            with pytest.raises(QuatstreamError, match="its store has lost data") as loss:
                stream.process(tones(100))
    assert (loss.value.code, loss.value.extra["next_seq"]) == ("data_lost", 0)


def test_replicas_agree_on_a_generated_key(fleet, tmp_path):
    first, second = (
        Settings(host="0.0.0.0", data_dir=tmp_path / name, redis=fleet.redis.url) for name in "ab"
    )
    assert (settle_key(first), settle_key(second)) == (second.api_key, None)


def test_workers_share_their_sessions(fleet, tmp_path):
    with Server(tmp_path, redis=fleet.redis.url, workers=2) as server:
        id = server.create(signal="vector")
        for count in range(12):
            assert (
                httpx.post(
                    f"{server.url}/v1/sessions/{id}/samples", json={"input": [1, 2, 3]}, timeout=30
                ).json()["seq"]
                == count
            )
        assert server.stop() == 0
    assert "Traceback" not in server.output


def test_workers_need_redis_and_web_concurrency_splits_nothing(tmp_path):
    refused = Server(tmp_path, workers=2).start(wait=False)
    assert refused.process.wait(60) == 1
    assert "needs --redis" in refused.output
    with Server(tmp_path, {"WEB_CONCURRENCY": "3"}) as server:
        id = server.create()
        assert all(server.info(id)["id"] == id for _ in range(10))
        assert "WEB_CONCURRENCY is ignored" in server.output


def test_a_newer_redis_format_is_refused(tmp_path):
    with Redis(tmp_path) as redis:
        redis.client.hset("quatstream:{index}:meta", "version", 99)
        refused = Server(tmp_path, redis=redis.url).start(wait=False)
        assert refused.process.wait(60) == 1
        assert "schema version 99" in refused.output
