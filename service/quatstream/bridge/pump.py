"""From the bridge's inbox, through a session on the server, to its outlets."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager
from typing import Any

import numpy as np

from quatstream.bridge.inbox import Inbox
from quatstream.bridge.results import records
from quatstream.bridge.telling import Link, tell
from quatstream.bridge.transports import Outlet
from quatstream.protocol.errors import InputError, QuatstreamError
from quatstream.protocol.rows import width_of
from quatstream.sources.devices.readings import Reading, suits
from quatstream_client import AsyncClient, AsyncSession, AsyncStream

_BLOCK = 256
_QUIET_S = 3
"""A server that takes longer than this over a call is reported as away."""


class Pump:
    def __init__(self, client: AsyncClient, id: str, config: dict[str, Any], inbox: Inbox) -> None:
        self._client, self._config, self._inbox = client, config, inbox
        self._session: AsyncSession = client.session(id)
        self._exists, self._link = True, Link("the server")
        self.filtered = self.under_way = 0
        self.stream: AsyncStream | None = None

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
                config = (await self._session.info())["config"]
        except QuatstreamError as error:
            if error.code == "unauthorized":
                raise InputError(
                    "the server needs a valid key or token: use --api-key or QUATSTREAM_API_KEY"
                ) from None
            if error.code not in ("session_not_found", "forbidden"):
                raise
            self._exists = error.code == "forbidden"  # A stream token may not read its session.
            return
        if config["mode"] not in ("predict", "denoise"):
            raise InputError(f'mode "{config["mode"]}" needs two signals; choose another --session')
        for name, value in self._config.items():
            if config[name] != value:
                raise InputError(
                    f'session "{self._session.id}" has {name} {config[name]}, not {value}; leave that flag '
                    "out, or choose another --session"
                )
        self._config = config

    async def run(self, label: str, outlets: Sequence[Outlet]) -> None:
        """Until the inbox is closed and empty, and the server has stored it all."""
        if not await self._inbox.wait():
            return
        signal = self._config.setdefault("signal", self._inbox.signal)
        axes = "xyz" if width_of(signal) == 3 else self._config.get("order", "wxyz")
        if (len(axes) == 3) != (self._inbox.signal == "vector"):
            raise InputError(
                f'the device sends signal "{self._inbox.signal}", but the session takes "{signal}"; choose '
                "another --field, --signal or --session"
            )
        async with AsyncExitStack() as stack:
            with self._watching():
                if not self._exists:
                    await self._client.create_session(id=self._session.id, label=label[:200], **self._config)
                self.stream = stream = await stack.enter_async_context(self._session.stream())
            tell(f'Feeding session "{self._session.id}" with signal "{signal}".')
            while await self._inbox.wait():
                taken = self._inbox.take(_BLOCK)
                readings = [reading for reading in taken if suits(signal, reading.values)]
                self._inbox.lose("invalid readings", len(taken) - len(readings), f'not of signal "{signal}"')
                inputs = np.array([_row(reading, axes) for reading in readings]).reshape(-1, len(axes))
                seq, self.under_way = stream.next_seq, len(readings)
                with self._watching():
                    result = await stream.process(inputs)
                self.filtered, self.under_way = self.filtered + len(readings), 0
                for record in records(seq, readings, inputs, result, axes) if outlets else ():
                    for outlet in outlets:
                        outlet.send(record)


def _row(reading: Reading, axes: str) -> Sequence[float]:
    return [reading.values[reading.axes.index(axis)] for axis in axes] if reading.axes else reading.values
