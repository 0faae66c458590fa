"""Load on loopback, bounded in count and time, from a WebSocket client so lean that it hides no server cost."""

import contextlib
import gc
import os
import resource
import select
import socket
import struct
import time
from array import array
from collections import deque
from itertools import chain
from pathlib import Path

import msgspec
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
        self.send, self._unread = self.socket.sendall, b""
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

    def arrived(self):
        """The messages that one read completes."""
        received = self.socket.recv_into(self._buffer)
        assert received, "the server closed a connection"
        data, messages = self._unread + self._buffer[:received], []
        while len(data) >= 2:
            start, size = 2, data[1]
            if size >= 126:
                start = 4 if size == 126 else 10
                size = int.from_bytes(data[2:start])
            if len(data) < start + size:
                break
            opcode, message, data = data[0] & 15, data[start : start + size], data[start + size :]
            if opcode == _PING:
                self.send(wrap(message, _PONG))
            else:
                assert message[:14] != b'{"type":"error', message
                messages.append(message)
        self._unread = data
        return messages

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


@contextlib.contextmanager
def _receiving(connections):
    """A function that waits for messages, and gives each with the index of its connection. It answers pings.

    The garbage collector is off meanwhile, as its pauses would count as the server's.
    """
    by_file = {link.socket.fileno(): (index, link) for index, link in enumerate(connections)}

    def wait(timeout):
        for file, _ in poller.poll(timeout):
            index, link = by_file[file]
            for message in link.arrived():
                yield index, message

    with select.epoll() as poller, contextlib.ExitStack() as stack:
        for file in by_file:
            poller.register(file, select.EPOLLIN)
        gc.disable()
        stack.callback(gc.enable)
        yield wait


def frames_per_second(connections, frame, seconds):
    """Each connection sends its next frame on the reply to its last."""
    with _receiving(connections) as wait:
        count, waiting, start = 0, len(connections), time.perf_counter()
        for link in connections:
            link.send(frame)
        while waiting:
            again = time.perf_counter() - start < seconds
            for index, _ in wait(10):
                count += 1
                waiting -= not again
                if again:
                    connections[index].send(frame)
            assert time.perf_counter() - start < seconds + 30
        return count / (time.perf_counter() - start)


def scheduled_latencies(connections, frame, rate_hz, seconds, readers=()):
    """Frames leave on schedule whatever the replies do, and each is timed from when it was due.

    `readers` follow the connections' sessions in rotation, and are served until they have caught up.
    """
    count, due, latencies = len(connections), [deque() for _ in connections], []
    total, gap = round(rate_hz * seconds) * count, 1 / rate_hz / count
    with _receiving([*connections, *(reader.link for reader in readers)]) as wait:
        start, sent = time.perf_counter(), 0
        while len(latencies) < total or any(reader.is_behind for reader in readers):
            while sent < total and start + sent * gap <= time.perf_counter():
                due[sent % count].append(start + sent * gap)
                connections[sent % count].send(frame)
                sent += 1
            os.sched_yield()  # Or a server that wakes on this core would wait for the scheduler's next tick.
            for index, message in wait(0):
                if index >= count:
                    readers[index - count].take(message)
                    continue
                latencies.append(time.perf_counter() - due[index].popleft())
                for reader in readers[index::count]:
                    reader.expect(message)
            assert time.perf_counter() - start < seconds + 30
    return np.array(latencies)


class _Rows(msgspec.Struct):
    seq: int
    count: int
    output: list[list[float]]


class Reader:
    """Follows a history, and checks that it brings each output of the writer's replies once, in order."""

    def __init__(self, link, width):
        self.link, self._width = link, width
        self._replies, self._outputs, self._seq = deque(), bytearray(), 0
        self._read = bytearray()
        self.delays = []
        """For each frame, the seconds from the writer's reply to the reader's rows."""

    @property
    def is_behind(self):
        return bool(self._replies)

    def expect(self, reply):
        """A binary reply that ends with the outputs."""
        count, seq = struct.unpack_from("<IQ", reply, 4)
        self._replies.append((seq + count, time.perf_counter()))
        self._outputs += reply[-8 * self._width * count :]
        self._compare()

    def take(self, message):
        rows = msgspec.json.decode(message, type=_Rows)
        assert (rows.seq, rows.count) == (self._seq, len(rows.output))
        self._seq += rows.count
        self._read += array("d", chain.from_iterable(rows.output))
        self._compare()

    def _compare(self):
        """Either side may be read first."""
        size = min(len(self._read), len(self._outputs))
        assert self._read[:size] == self._outputs[:size], "a reader's rows differ from the writer's"
        del self._read[:size], self._outputs[:size]
        while self._replies and self._replies[0][0] <= self._seq:
            self.delays.append(time.perf_counter() - self._replies.popleft()[1])


@contextlib.contextmanager
def sensors(server, count, readers_each=0, **fields):
    """The links of as many 3D sensors, and the readers of their histories."""
    paths = [stream_path(server, signal="vector", **fields) for _ in range(count)]
    followed = [path.replace("/stream", "/history") for path in paths] * readers_each
    with links(server.port, paths) as writers, links(server.port, followed) as readers:
        yield writers, [Reader(link, 3) for link in readers]


def cpu_seconds(server):
    """Of all its threads, and of the child processes that have ended."""
    fields = Path(f"/proc/{server.process.pid}/stat").read_text().rpartition(")")[2].split()
    return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")


def resident_bytes(server):
    return int(Path(f"/proc/{server.process.pid}/statm").read_text().split()[1]) * resource.getpagesize()


def percentiles_ms(seconds):
    return [float(value) for value in 1000 * np.percentile(seconds, [50, 99, 100])]
