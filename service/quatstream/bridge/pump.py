"""From the bridge's inbox, through a session on the server for each topic, to its outlets."""

import asyncio
import secrets
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from quatstream.bridge.inbox import Inbox
from quatstream.bridge.results import records
from quatstream.bridge.telling import Link, tell
from quatstream.bridge.transports import Outlet
from quatstream.protocol.errors import InputError, QuatstreamError
from quatstream.protocol.rows import width_of
from quatstream.sources.devices.readings import Reading, suits
from quatstream.sources.notes import printable, quoted
from quatstream_client import AsyncClient, AsyncStream

_BLOCK = 256
_QUIET_S = 3
"""A server that takes longer than this over a call is reported as away."""


class _Lane(NamedTuple):
    """One topic's way through the server."""

    stream: AsyncStream
    signal: str
    axes: str


class Pump:
    def __init__(self, client: AsyncClient, id: str | None, config: dict[str, Any], inbox: Inbox) -> None:
        """`id` names the one session to feed. Without it, each topic gets a new one."""
        self._client, self._id, self._config, self._inbox = client, id, config, inbox
        self._exists, self._link = False, Link("the server")
        self.lanes: dict[str, _Lane] = {}
        self.filtered: Counter[str] = Counter()
        self.under_way = 0

    @contextmanager
    def _watching(self) -> Iterator[None]:
        """The client tries for ever, and in silence."""
        loop = asyncio.get_running_loop()
        alarm = loop.call_later(_QUIET_S, self._link.down, "no answer")
        try:
            yield
        finally:
            alarm.cancel()
        if loop.time() > alarm.when():
            self._link.up()

    async def look(self) -> None:
        """Meet the server before the device, so that a wrong address, key or flag shows at once."""
        try:
            with self._watching():
                config = (await self._client.session(self._id or _new_id()).info())["config"]
        except QuatstreamError as error:
            if error.code == "unauthorized":
                raise InputError(
                    "the server needs a valid key or token: use --api-key or QUATSTREAM_API_KEY"
                ) from None
            if error.code not in ("session_not_found", "forbidden"):
                raise
            if error.code == "forbidden" and not self._id:
                raise InputError(
                    "a token cannot make sessions; name the one it is for with --session"
                ) from None
            self._exists = error.code == "forbidden"  # A stream token may not read its session.
            return
        if config["mode"] not in ("predict", "denoise"):
            raise InputError(f'mode "{config["mode"]}" needs two signals; choose another --session')
        for name, value in self._config.items():
            if config[name] != value:
                raise InputError(
                    f'session "{self._id}" has {name} {config[name]}, not {value}; leave that flag '
                    "out, or choose another --session"
                )
        self._exists, self._config = True, config

    async def run(self, source: str, outlets: Sequence[Outlet]) -> None:
        """Until the inbox is closed and empty, and the server has stored it all."""
        async with AsyncExitStack() as streams:
            while await self._inbox.wait():
                taken = self._inbox.take(_BLOCK * len(self._inbox.signals))
                self.under_way = sum(map(len, taken.values()))
                for topic, readings in taken.items():
                    if topic not in self.lanes:
                        self.lanes[topic] = await self._open(topic, source, streams)
                    await self._filter(topic, readings, outlets)

    async def _open(self, topic: str, source: str, streams: AsyncExitStack) -> _Lane:
        if self._id and self.lanes:
            raise InputError(
                f"--session takes one device, but both {quoted(next(iter(self.lanes)))} and {quoted(topic)} "
                "send; name one topic, or leave --session out and each gets its own"
            )
        sent, sender = self._inbox.signals[topic], f"topic {quoted(topic)}" if topic else "the device"
        config = {"signal": sent} | self._config
        signal = config["signal"]
        axes = "xyz" if width_of(signal) == 3 else config.get("order", "wxyz")
        if (len(axes) == 3) != (sent == "vector"):
            raise InputError(
                f'{sender} sends signal "{sent}", but the session takes "{signal}"; choose another --field, '
                "--signal or --session"
            )
        session = self._client.session(self._id or _new_id())
        with self._watching():
            if not self._exists:
                label = printable(f"{self._inbox.field} {topic or source}")[:200]
                await self._client.create_session(id=session.id, label=label, **config)
            stream = await streams.enter_async_context(session.stream())
        tell(f'Feeding session "{session.id}" with signal "{signal}" from {sender}.')
        return _Lane(stream, signal, axes)

    async def _filter(self, topic: str, taken: list[Reading], outlets: Sequence[Outlet]) -> None:
        stream, signal, axes = self.lanes[topic]
        readings = [reading for reading in taken if suits(signal, reading.values)]
        self._inbox.lose("invalid readings", len(taken) - len(readings), f'not of signal "{signal}"')
        self.under_way -= len(taken) - len(readings)
        inputs = np.array([_row(reading, axes) for reading in readings]).reshape(-1, len(axes))
        seq = stream.next_seq
        with self._watching():
            result = await stream.process(inputs)
        self.under_way -= len(readings)
        self.filtered[topic] += len(readings)
        for record in records(topic, seq, readings, inputs, result, axes) if outlets else ():
            for outlet in outlets:
                outlet.send(topic, record)


def _new_id() -> str:
    return f"bridge-{secrets.token_hex(4)}"


def _row(reading: Reading, axes: str) -> Sequence[float]:
    return [reading.values[reading.axes.index(axis)] for axis in axes] if reading.axes else reading.values
