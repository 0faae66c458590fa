import os
import signal
import sys
from pathlib import Path

import pytest

from tests.harness import Redis, Server, wait_for
from tests.server.launching import patched

NO_UNIX_SOCKETS = """
import socket, types, uvicorn.config
uvicorn.config.socket = types.SimpleNamespace(**{k: v for k, v in vars(socket).items() if k != "AF_UNIX"})
"""


def workers(server):
    pid = server.process.pid
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return [int(child) for child in children if b"spawn_main" in Path(f"/proc/{child}/cmdline").read_bytes()]


def test_the_port_opens_only_once_a_slow_worker_has_started(tmp_path):
    slow_start = f"""
import pathlib, sys, time
if "--multiprocessing-fork" in sys.argv:
    time.sleep(6)  # Longer than uvicorn would wait by itself.
    pathlib.Path({str(tmp_path / "loaded")!r}).touch()
"""
    (tmp_path / "sitecustomize.py").write_text(slow_start)
    env = {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    with Redis(tmp_path / "redis") as redis, Server(tmp_path, env, redis=redis.url, workers=2) as server:
        assert (tmp_path / "loaded").exists()
        wait_for(lambda: f":{server.port}" in server.output)
        assert "died" not in server.output


def test_workers_start_where_there_are_no_unix_sockets(tmp_path):
    with (
        Redis(tmp_path / "redis") as redis,
        patched(tmp_path, NO_UNIX_SOCKETS, redis=redis.url, workers=2) as server,
    ):
        assert server.info(server.create())["next_seq"] == 0


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="finds the workers through /proc")
def test_counters_are_the_sum_of_the_workers_and_outlive_one(tmp_path):
    with Redis(tmp_path / "redis") as redis, patched(tmp_path, "", redis=redis.url, workers=2) as server:
        first, second = wait_for(lambda: len(found := workers(server)) == 2 and found)

        def without(worker, ask):
            """A stopped worker accepts nothing, so the other one answers."""
            os.kill(worker, signal.SIGSTOP)
            try:
                return ask()
            finally:
                os.kill(worker, signal.SIGCONT)

        def send(count):
            path = f"/v1/sessions/{server.create()}/samples"
            assert server.http.post(path, json={"input": [[1, 2, 3, 4]] * count}).status_code == 200
            return samples()

        def samples():
            return server.figure("quatstream_samples_total")

        assert without(first, lambda: send(3)) == 3
        assert without(second, lambda: send(4)) == 7
        assert without(first, samples) == 7
        assert server.figure("quatstream_store_up") == 1
        os.kill(first, signal.SIGKILL)
        assert samples() == 7
