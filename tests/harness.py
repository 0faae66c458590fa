"""Real processes for the tests, on free loopback ports."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest

_given_ports = set()


def require(program):
    """The program's path. Without it the test is skipped, or in CI fails."""
    path = shutil.which(program, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{program} is not installed")
    return path


def free_port():
    """From below the ephemeral range, so that no outgoing connection takes it while its server is down."""
    first = 10_000 + os.getpid() * 211 % 20_000
    for port in range(first, first + 2000):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _given_ports:
            _given_ports.add(port)
            return port
    raise RuntimeError("no free port")


def wait_for(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def clean_environment(**extra):
    kept = {
        k: v for k, v in os.environ.items() if not k.startswith("QUATSTREAM_") or k == "QUATSTREAM_CACHE_DIR"
    }
    return kept | extra


class Process:
    """A program that listens on `port`, and can be killed and started again. Use it in a with block."""

    def __init__(self, command, port, log, env=None):
        self.command, self.port, self._log, self._env = (
            [str(part) for part in command],
            port,
            Path(log),
            env or {},
        )
        self.process = None

    def start(self, wait=True):
        self._log.parent.mkdir(parents=True, exist_ok=True)
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=clean_environment(**self._env),
            )
        if wait:
            wait_for(lambda: self.process.poll() is not None or self.started(), 180)
            assert self.process.poll() is None, self.output
        return self

    def started(self):
        return listening(self.port)

    @property
    def output(self):
        return self._log.read_text()

    def signal(self, number):
        self.process.send_signal(number)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        """SIGTERM. Returns the exit status."""
        self.signal(signal.SIGCONT)
        self.process.terminate()
        try:
            return self.process.wait(15)
        finally:
            self.kill()

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.stop()


class Server(Process):
    """`quatstream serve`, with `http` as a client for it. Keyword arguments are its flags."""

    def __init__(self, folder, env=None, **flags):
        port = flags.pop("port", None) or free_port()
        self.data_dir = Path(folder, "data")
        command = [sys.executable, "-m", "quatstream", "serve", "--port", port, "--data-dir", self.data_dir]
        for name, value in flags.items():
            command += ["--" + name.replace("_", "-"), *([] if value is True else [value])]
        super().__init__(command, port, Path(folder, f"server-{port}.log"), env)
        self.url, self.ws_url = f"http://127.0.0.1:{port}", f"ws://127.0.0.1:{port}"
        headers = {"Authorization": f"Bearer {flags['api_key']}"} if "api_key" in flags else {}
        limits = httpx.Limits(max_keepalive_connections=0)
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=30, limits=limits)

    def create(self, **fields):
        """A new session's id."""
        response = self.http.post("/v1/sessions", json=fields)
        assert response.status_code == 201, response.text
        return response.json()["id"]

    def info(self, id):
        return self.http.get(f"/v1/sessions/{id}").json()

    def figure(self, name):
        """One of the Prometheus metrics."""
        lines = self.http.get("/metrics").text.splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"{name} "))
