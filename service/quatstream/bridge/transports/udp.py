"""Results as datagrams, for PlotJuggler's UDP server."""

import socket
from urllib.parse import urlsplit

from quatstream.bridge.inbox import Inbox
from quatstream.bridge.results import Record, encode
from quatstream.protocol.errors import InputError

_PLOTJUGGLER_PORT = 9870


class UdpOutlet:
    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        if not parts.hostname:
            raise InputError(f"PlotJuggler's URL must look like udp://HOST:{_PLOTJUGGLER_PORT}")
        try:
            found = socket.getaddrinfo(
                parts.hostname, parts.port or _PLOTJUGGLER_PORT, type=socket.SOCK_DGRAM
            )
        except OSError as error:
            raise InputError(f"cannot find the host {parts.hostname} ({error}); check --to") from None
        # IPv4 first: nothing would show that "localhost" had gone to an IPv6 port where nobody listens.
        chosen = next((entry for entry in found if entry[0] == socket.AF_INET), found[0])
        self._family, self._address = chosen[0], chosen[4]
        self._first: str | None = None

    def open(self, inbox: Inbox) -> None:
        self._inbox, self._socket = inbox, socket.socket(self._family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def send(self, topic: str, record: Record) -> None:
        """PlotJuggler names a curve by its keys, so each topic but the first goes under a key of its own."""
        if self._first is None:
            self._first = topic
        if topic != self._first:
            record = {"timestamp": record["timestamp"], f"/{topic}": record}
        try:
            self._socket.sendto(encode(record), self._address)
        except OSError as error:
            self._inbox.lose("results not sent by UDP", why=error)

    def close(self) -> None:
        self._socket.close()
