"""A module for each way to reach a device or to publish results. Making one checks its URL, and dials nothing."""

from typing import Protocol

from quatstream.bridge.inbox import Inbox
from quatstream.bridge.results import Record


class Source(Protocol):
    name: str

    async def feed(self, inbox: Inbox) -> None:
        """Until cancelled, connecting again as often as it takes."""


class Outlet(Protocol):
    def open(self, inbox: Inbox) -> None: ...

    def send(self, topic: str, record: Record) -> None:
        """Never blocks. What cannot be sent is counted in the inbox's losses."""

    def close(self) -> None: ...
