"""A server that has yet to compile its kernels."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from websockets.sync.client import connect

from quatstream import Filter
from tests.cold_start import ColdServer, worker_ids
from tests.harness import Redis, Server, Socket, wait_for

ROWS = np.random.default_rng(0).standard_normal((40, 4))
LACKED = "Correntropy.learn"
NEEDS_IT = {"algorithm": "rc-wl-qmcc", "step_size": 0.01}


def test_the_probes_answer_and_say_how_far_it_is(tmp_path):
    with ColdServer(tmp_path, [LACKED]) as server:
        assert server.http.get("/healthz").json() == {"status": "ok", "compiling": {"done": 0, "total": 1}}
        refusal = server.http.get("/readyz")
        assert refusal.status_code == 503
        assert "being compiled for this CPU, and 0 of 1 are done" in refusal.json()["detail"]
        server.go()
        wait_for(server.ready, 120)
        assert server.http.get("/healthz").json() == {"status": "ok"}
        wait_for(lambda: not any(Path(f"/proc/{pid}").exists() for pid in worker_ids(tmp_path)))


def test_what_comes_early_waits_and_loses_nothing_while_another_stream_runs(tmp_path):
    with Server(tmp_path) as server:
        stored = server.create(**NEEDS_IT)
    with ColdServer(tmp_path, [LACKED]) as server, ThreadPoolExecutor() as threads:
        created = threads.submit(server.create, **NEEDS_IT)
        with connect(f"{server.ws_url}/v1/sessions/{stored}/stream") as early:
            for half in (ROWS[:20], ROWS[20:]):
                early.send(json.dumps({"input": half.tolist()}))
            with Socket(server, server.create()) as running:
                assert running.ask(input=ROWS.tolist())["output"] == Filter().process(ROWS).output.tolist()
            assert not created.done()
            server.go()
            _, *replies = (json.loads(early.recv(120)) for _ in range(3))
        assert replies[0]["output"] + replies[1]["output"] == Filter(**NEEDS_IT).process(ROWS).output.tolist()
        assert server.info(created.result())["config"]["algorithm"] == "rc-wl-qmcc"


def test_a_stream_runs_on_while_a_change_to_its_session_waits_for_a_kernel(tmp_path):
    with ColdServer(tmp_path, ["PlainForecast.run"]) as server, ThreadPoolExecutor() as threads:
        id = server.create(taps=3)
        with Socket(server, id) as running:
            change = threads.submit(server.http.patch, f"/v1/sessions/{id}", json={"step_size": 0.01})
            for row in ROWS:
                assert len(running.ask(input=[row.tolist()])["output"]) == 1
                assert server.compiling()
            assert not change.done()
            server.go()
            assert change.result().json()["config"]["step_size"] == 0.01
        assert server.info(id)["next_seq"] == len(ROWS)


def test_it_stops_cleanly_though_a_request_waits_and_leaves_no_process(tmp_path):
    with ColdServer(tmp_path, [LACKED]) as server, ThreadPoolExecutor() as threads:
        threads.submit(server.http.post, "/v1/sessions", json=NEEDS_IT)
        server.create()
        (worker,) = wait_for(lambda: worker_ids(tmp_path))
        assert server.stop() == 0
        assert not Path(f"/proc/{worker}").exists()


def test_a_server_of_several_processes_answers_meanwhile_too(tmp_path):
    with (
        Redis(tmp_path / "redis") as redis,
        ColdServer(tmp_path, [LACKED], redis=redis.url, workers=2) as server,
    ):
        assert server.compiling()
        assert server.info(server.create())["next_seq"] == 0
        server.go()
        assert server.info(server.create(**NEEDS_IT))["next_seq"] == 0
