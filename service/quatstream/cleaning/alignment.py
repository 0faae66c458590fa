"""With a lookahead a filter answers late. Here each answer is put back beside its own row."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, Self, TypeVar

from quatstream.protocol.results import take
from quatstream.protocol.rows import Result


class Rows(Protocol):
    def __getitem__(self, field: int, /) -> Any:
        """The first field has an item for each row."""

    def rows(self, which: slice, /) -> Self: ...


_Rows = TypeVar("_Rows", bound=Rows)


def aligned(
    blocks: Iterable[_Rows],
    process: Callable[[_Rows], Result],
    lookahead: int,
    tail: Callable[[_Rows], Iterable[_Rows]],
) -> Iterator[tuple[_Rows, Result]]:
    """Every row, as soon as it has its answer. Given the last block, `tail` makes `lookahead` rows to follow it."""
    waiting: deque[_Rows] = deque()

    def sent() -> Iterator[_Rows]:
        last = None
        for last in blocks:
            waiting.append(last)
            yield last
        if last is not None and lookahead:
            yield from tail(last)

    early = lookahead
    for block in sent():
        result, count = process(block), len(block[0])
        start, early = min(early, count), max(early - count, 0)
        while start < count and waiting:
            own = waiting.popleft()
            if len(own[0]) > count - start:
                waiting.appendleft(own.rows(slice(count - start, None)))
                own = own.rows(slice(count - start))
            yield own, take(result, slice(start, start := start + len(own[0])))
