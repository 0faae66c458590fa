"""The bridge's results as JSON, one object a sample, and PlotJuggler's UDP port as a place for them."""

import socket
import time
from collections.abc import Iterator, Sequence
from typing import Protocol
from urllib.parse import urlsplit

import msgspec

from quatstream.cli.bridge_inbox import Inbox
from quatstream.cli.main import CommandError
from quatstream.protocol.rows import Array, Result
from quatstream.sources.devices.readings import Reading

_PLOTJUGGLER_PORT = 9870
_encode = msgspec.json.Encoder(decimal_format="number").encode


class Outlet(Protocol):
    def open(self, inbox: Inbox) -> None: ...

    def send(self, record: bytes) -> None:
        """Never blocks. What cannot be sent is counted in the inbox's losses."""

    def close(self) -> None: ...


def records(
    seq: int, readings: Sequence[Reading], inputs: Array, result: Result, axes: str
) -> Iterator[bytes]:
    """`t` is the device's own time, exactly. `timestamp` is in seconds, for plotting."""
    fields = {"input": inputs.tolist()} | {name: rows.tolist() for name, rows in result._asdict().items()}
    for index, reading in enumerate(readings):
        seconds = time.time() if reading.seconds is None else reading.seconds
        rows = {name: dict(zip(axes, rows[index], strict=True)) for name, rows in fields.items()}
        yield _encode({"seq": seq + index, "t": reading.t, "timestamp": seconds} | rows)


class UdpOutlet:
    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        if not parts.hostname:
            raise CommandError(f"PlotJuggler's URL must look like udp://HOST:{_PLOTJUGGLER_PORT}")
        try:
            found = socket.getaddrinfo(
                parts.hostname, parts.port or _PLOTJUGGLER_PORT, type=socket.SOCK_DGRAM
            )
        except OSError as error:
            raise CommandError(f"cannot find the host {parts.hostname} ({error}); check --to") from None
        # IPv4 first: nothing would show that "localhost" had gone to an IPv6 port where nobody listens.
        chosen = next((entry for entry in found if entry[0] == socket.AF_INET), found[0])
        self._family, self._address = chosen[0], chosen[4]

    def open(self, inbox: Inbox) -> None:
        self._inbox, self._socket = inbox, socket.socket(self._family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def send(self, record: bytes) -> None:
        try:
            self._socket.sendto(record, self._address)
        except OSError as error:
            self._inbox.lose("results not sent by UDP", why=error)

    def close(self) -> None:
        self._socket.close()
