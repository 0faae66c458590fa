"""Load on loopback, bounded in count and time, from a WebSocket client so lean that it hides no server cost."""

import contextlib
import resource
import selectors
import socket
import struct
import time
from collections import deque
from pathlib import Path

import numpy as np

from quatstream.protocol.frames import Frame, encode_request

_UPGRADE = (
    "GET {} HTTP/1.1\r\nHost: 127.0.0.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
)
_TEXT, _BINARY, _PING, _PONG = 1, 2, 9, 10


def wrap(payload, opcode=None):
    """A WebSocket frame, masked with zeros."""
    first = 0x80 | (opcode or (_TEXT if isinstance(payload, str) else _BINARY))
    data = payload.encode() if isinstance(payload, str) else payload
    if len(data) < 126:
        return struct.pack("!BBI", first, 0x80 | len(data), 0) + data
    wide = len(data) > 0xFFFF
    return struct.pack("!BBQI" if wide else "!BBHI", first, 0xFE + wide, len(data), 0) + data


def samples(count, width=4):
    return np.random.default_rng(0).standard_normal((count, width))


def binary_frame(count, width=4):
    rows = samples(count, width)
    return wrap(encode_request(Frame(rows, rows), two_signals=False))


class Link:
    _buffer = memoryview(bytearray(8 << 20))

    def __init__(self, port, path, greeted=True):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=60)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.sendall(_UPGRADE.format(path).encode())
        self._reader = self.socket.makefile("rb", 2048)
        assert b"101" in self._reader.readline()
        while self._reader.readline() != b"\r\n":
            pass
        self.send = self.socket.sendall
        if greeted and path.startswith("/v1"):
            assert b'"hello"' in bytes(self.receive())

    def read_frame(self):
        """The next opcode and payload, which is good until the next call."""
        first, size = self._reader.read(2)
        if size >= 126:
            size = int.from_bytes(self._reader.read(2 if size == 126 else 8))
        payload = self._buffer[:size]
        self._reader.readinto(payload)
        return first & 15, payload

    def receive(self):
        while True:
            opcode, message = self.read_frame()
            if opcode != _PING:
                assert message[:14] != b'{"type":"error', bytes(message)
                return message
            self.send(wrap(bytes(message), _PONG))

    def round_trips(self, frame, count):
        seconds = np.empty(count)
        for index in range(count):
            start = time.perf_counter()
            self.send(frame)
            self.receive()
            seconds[index] = time.perf_counter() - start
        return seconds

    def close(self):
        self._reader.close()
        self.socket.close()


def stream_path(server, query="", **config):
    return f"/v1/sessions/{server.create(**config)}/stream{query}"


@contextlib.contextmanager
def links(port, paths):
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 20_000), hard))
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(contextlib.closing(Link(port, path))) for path in paths]


def _replies(connections, frame):
    """A function that waits for replies, and gives the index of the connection for each."""
    connections[0].send(frame)
    size = len(wrap(bytes(connections[0].receive()))) - 4  # Replies are all of one size, and have no mask.
    selector, received = selectors.DefaultSelector(), [0] * len(connections)
    for index, link in enumerate(connections):
        selector.register(link.socket, selectors.EVENT_READ, index)

    def wait(timeout):
        for key, _ in selector.select(timeout):
            data = key.fileobj.recv(1 << 16)
            assert data, "the server closed a connection"
            whole, received[key.data] = divmod(received[key.data] + len(data), size)
            yield from [key.data] * whole

    return wait


def frames_per_second(connections, frame, seconds):
    """Each connection sends its next frame on the reply to its last. Keep it under the 20 s to a ping."""
    wait, count, waiting = _replies(connections, frame), 0, len(connections)
    start = time.perf_counter()
    for link in connections:
        link.send(frame)
    while waiting:
        again = time.perf_counter() - start < seconds
        for index in wait(10):
            count += 1
            waiting -= not again
            if again:
                connections[index].send(frame)
        assert time.perf_counter() - start < seconds + 30
    return count / (time.perf_counter() - start)


def scheduled_latencies(connections, frame, rate_hz, seconds):
    """Frames leave on schedule whatever the replies do, and each is timed from when it was due."""
    wait, due, latencies = _replies(connections, frame), [deque() for _ in connections], []
    total, gap = int(rate_hz * seconds) * len(connections), 1 / rate_hz / len(connections)
    start, sent = time.perf_counter(), 0
    while len(latencies) < total:
        while sent < total and start + sent * gap <= time.perf_counter():
            due[sent % len(connections)].append(start + sent * gap)
            connections[sent % len(connections)].send(frame)
            sent += 1
        latencies += [time.perf_counter() - due[index].popleft() for index in wait(0)]
        assert time.perf_counter() - start < seconds + 30
    return np.array(latencies)


def resident_bytes(server):
    return int(Path(f"/proc/{server.process.pid}/statm").read_text().split()[1]) * resource.getpagesize()


def percentiles_ms(seconds):
    return [float(value) for value in 1000 * np.percentile(seconds, [50, 99, 100])]
