"""A way back for a state that is written in place.

A call normally makes a new state, so that a refusal leaves the old one. For a few rows on a large state, that copy
would be most of the work. Such calls write to one private copy, and are noted, to be made again after a refusal.
Only "auto" is run so, as it cannot diverge: the whole state is checked for overflow just once in a journal's length.
"""

from quatstream.protocol.rows import Array

LARGE_STATE = 1 << 13
FEW_ROWS = 8
MOST_CALLS = 256
Call = tuple[Array, Array, Array]


class Journal:
    __slots__ = ("calls", "start", "state")

    def __init__(self, start: Array, first_call: Call, state: Array) -> None:
        """`state` is what the first call made of `start`."""
        self.start, self.state = start, state
        self.calls = [first_call]


def kept(inputs: Array, targets: Array, times: Array) -> Call:
    """The caller may use its arrays again."""
    copy = inputs.copy()
    return copy, copy if targets is inputs else targets.copy(), times.copy() if len(times) else times
