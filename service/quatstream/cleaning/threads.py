"""Work that lets go of the GIL, on other cores. Results keep their order, so no row depends on the threads."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import copy_context
from functools import partial
from itertools import repeat, takewhile
from typing import TypeVar, cast

CORES = min(os.cpu_count() or 1, 8)
"""More would only wait for the GIL, and hold more rows in memory."""
_Result = TypeVar("_Result")


def in_order(
    tasks: Iterable[_Result | Callable[[], _Result]], threads: int
) -> Generator[_Result, None, None]:
    """Each function's result in its place, and anything else as it is. Only a few are begun ahead of their turn.

    The functions run in the caller's context, which holds NumPy's `errstate`.

    >>> list(in_order([lambda: 1, 2, lambda: 3], threads=2))
    [1, 2, 3]
    """
    begun: deque[_Result | Future[_Result]] = deque()

    def oldest() -> _Result:
        task = begun.popleft()
        return task.result() if isinstance(task, Future) else task

    with ThreadPoolExecutor(threads) as pool:
        for task in tasks:
            begun.append(pool.submit(copy_context().run, task) if callable(task) else task)
            if len(begun) > threads + 1:
                yield oldest()
        while begun:
            yield oldest()


@contextmanager
def prefetched(items: Iterator[_Result]) -> Iterator[Iterator[_Result]]:
    """The same items, of which none may be None. Another thread makes the next few while the caller works on one.

    >>> with prefetched(iter("abc")) as letters:
    ...     list(letters)
    ['a', 'b', 'c']
    """
    with closing(in_order(repeat(partial(next, items, None)), threads=1)) as made:
        yield cast(Iterator[_Result], takewhile(lambda item: item is not None, made))
