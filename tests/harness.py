"""Real processes for the tests, on free loopback ports."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import httpx
import pytest
import redis
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

COMPILING = "Compiling quatstream's kernels"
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


@contextlib.contextmanager
def together(*processes):
    """Start them side by side, which is quicker than one by one."""
    with contextlib.ExitStack() as stack:
        for process in processes:
            stack.callback(process.start(wait=False).stop)
        yield [process.await_start() for process in processes]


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
        return self.await_start() if wait else self

    def await_start(self):
        try:
            wait_for(lambda: self.process.poll() is not None or self.started(), 270)
        except BaseException:  # No with block has begun, so nothing else would end it.
            self.stop()
            raise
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

    def started(self):
        """With an empty cache, that includes compiling, so that tests do not depend on their order."""
        return super().started() and not self.compiling()

    def compiling(self):
        return COMPILING in self.output and self.http.get("/healthz").json().get("compiling")

    def create(self, **fields):
        """A new session's id."""
        response = self.http.post("/v1/sessions", json=fields)
        assert response.status_code == 201, response.text
        return response.json()["id"]

    def info(self, id):
        return self.http.get(f"/v1/sessions/{id}").json()

    def ids(self):
        return [entry["id"] for entry in self.http.get("/v1/sessions?limit=1000").json()["sessions"]]

    def ready(self):
        return self.http.get("/readyz").is_success

    def figure(self, name):
        """One of the Prometheus metrics."""
        lines = self.http.get("/metrics").text.splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"{name} "))


class Redis(Process):
    """With the persistence that the docs ask for."""

    def __init__(self, folder, *options):
        port = free_port()
        Path(folder).mkdir(parents=True, exist_ok=True)
        command = [
            require("redis-server"),
            "--bind",
            "127.0.0.1",
            "--port",
            port,
            "--dir",
            folder,
            "--save",
            "",
        ]
        command += ["--appendonly", "yes", "--appendfsync", "always", *options]
        super().__init__(command, port, Path(folder, "redis.log"))
        self.url = f"redis://127.0.0.1:{port}"
        self.client = redis.Redis("127.0.0.1", port, retry=None)

    def started(self):
        with contextlib.suppress(redis.RedisError):
            return listening(self.port) and self.client.ping()


@contextlib.contextmanager
def redis_cluster(folder):
    """Three nodes. Gives the first, which lists them all as `nodes`."""
    buses = [free_port() for _ in range(3)]
    with contextlib.ExitStack() as stack:
        nodes = [
            stack.enter_context(
                Redis(Path(folder, str(bus)), "--cluster-enabled", "yes", "--cluster-port", bus)
            )
            for bus in buses
        ]
        for number, node in enumerate(nodes):
            first, last = number * 16384 // 3, (number + 1) * 16384 // 3 - 1
            node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", first, last)
            node.client.execute_command("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
        for node in nodes[1:]:
            node.client.execute_command("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, buses[0])
        wait_for(lambda: all(node.client.cluster("info")["cluster_state"] == "ok" for node in nodes))
        nodes[0].nodes, nodes[0].bus = nodes, buses[0]
        yield nodes[0]


class Wire:
    """A TCP relay to the loopback port `target`, whose connections can be cut, or go silent."""

    def __init__(self, port):
        self.target, self._sockets, self._subscribers, self._silent = port, [], set(), set()
        self.deaf = False
        """While true, every Redis subscription goes silent as it is made."""
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url, self.redis_url = f"http://127.0.0.1:{self.port}", f"redis://127.0.0.1:{self.port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                try:
                    far = socket.create_connection(("127.0.0.1", self.target))
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source, sink):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 16):
                if b"\r\nSUBSCRIBE\r\n" in data:
                    self._subscribers |= {source, sink}
                    self._silent |= {source, sink} if self.deaf else set()
                if source not in self._silent:
                    sink.sendall(data)
        if source not in self._silent:
            source.close()
            with contextlib.suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)

    def silence(self, only_subscribers=False):
        """The open connections carry nothing more, not even their end, as when a firewall forgets them."""
        self._silent |= set(self._subscribers if only_subscribers else self._sockets)

    def cut(self):
        sockets, self._sockets = self._sockets, []
        for end in sockets:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()
        for end in self._silent:
            end.close()


class Socket:
    """A bare WebSocket client, written from docs/protocol.md alone."""

    def __init__(self, server, id, path="stream", first=None, **options):
        self.ws = connect(
            f"{server.ws_url}/v1/sessions/{id}/{path}", compression=None, max_size=None, **options
        )
        self.ws = self.ws.__enter__()
        if first is not None:
            self.ws.send(json.dumps(first))
        self.hello = self.receive()

    def receive(self):
        message = self.ws.recv(20)
        return json.loads(message, parse_constant=pytest.fail) if isinstance(message, str) else message

    def ask(self, frame=None, **fields):
        self.ws.send(json.dumps(fields, default=lambda rows: rows.tolist()) if frame is None else frame)
        return self.receive()

    def close_code(self):
        with pytest.raises(ConnectionClosed) as closed:
            self.ws.recv(20)
        return closed.value.rcvd and closed.value.rcvd.code

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.ws.close()
