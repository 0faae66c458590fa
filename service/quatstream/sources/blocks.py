"""The unit in which samples travel from a file, through a filter, to another file."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from quatstream.protocol.rows import Array, Result


class Block(NamedTuple):
    input: Array
    desired: Array | None
    times: list[str] | None
    """As the file spells them."""
    places: Sequence[int]
    """Where each sample stands in its file, counted from 1."""
    seconds: Array | None = None
    """Each sample's time since the first; NaN where it has none."""


class Sink(Protocol):
    def write(self, block: Block, result: Result) -> None: ...

    def finish(self) -> None: ...
