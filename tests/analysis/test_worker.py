import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from quatstream.analysis import analyze
from quatstream.analysis.worker import Worker
from quatstream.protocol.errors import InputError, QuatstreamError

REQUEST = json.dumps({"covariance": np.eye(4).tolist(), "noise_variance": 0.1}).encode()


@pytest.fixture(scope="module")
def worker():
    started = Worker()
    yield started
    started.close()


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (b"", "bad_json"),
        (b"\xff\n{", "bad_json"),
        (b"[" * 100_000, "bad_json"),
        (b'{"covariance": [[NaN]]}', "bad_json"),
        (b"[1]", "bad_value"),
        (b'{"covariance": [[1e999]]}', "bad_config"),
        (b'{"samples": [[true, 0, 1]]}', "bad_config"),
        (b'{"samples": [' + b"[1,2,3]," * 100_000 + b"[1,2,3]]}", "limit_exceeded"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_refusal_keeps_its_code_and_the_worker_goes_on(worker, body, code):
    with pytest.raises(InputError) as refusal:
        worker.analyze(body)
    assert refusal.value.code == code
    assert json.loads(worker.analyze(REQUEST)) == analyze(np.eye(4), noise_variance=0.1).model_dump()


def test_worker_that_died_is_replaced(worker):
    before = worker.analyze(REQUEST)
    worker._process.kill()
    worker._process.wait()
    assert worker.analyze(REQUEST) == before


def test_worker_that_cannot_start_is_reported_as_unavailable(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with pytest.raises(QuatstreamError) as failure:
        Worker().analyze(REQUEST)
    assert failure.value.code == "unavailable"


def test_worker_ends_when_its_parent_is_killed():
    script = (
        "from quatstream.analysis.worker import Worker;"
        f"worker = Worker(); worker.analyze({REQUEST!r}); print('ready', flush=True); input()"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        assert parent.stdout.readline() == b"ready\n"
        os.kill(parent.pid, signal.SIGKILL)
        # The worker shares the parent's stderr, which therefore closes only once both have gone.
        assert parent.communicate(timeout=60) == (b"", b"")
