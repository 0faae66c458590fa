"""A way back for a state that is written in place.

A call normally makes a new state, so that a refusal leaves the old one. For a few rows on a large state, that copy
would be most of the work. Such calls write to one private copy, and are noted, to be made again after a refusal.
"""

from quatstream.protocol.rows import Array

LARGE_STATE = 1 << 13
FEW_ROWS = 8
_MOST_CALLS = 64


class Journal:
    __slots__ = ("calls", "start", "state")

    def __init__(self, start: Array) -> None:
        self.start, self.state = start, start.copy()
        self.calls: list[tuple[Array, Array, Array]] = []

    def has_room(self, state: Array) -> bool:
        """False too if the filter has since been given another state."""
        return state is self.state and len(self.calls) < _MOST_CALLS

    def note(self, inputs: Array, targets: Array, times: Array) -> None:
        kept = inputs.copy()
        self.calls.append(
            (kept, kept if targets is inputs else targets.copy(), times.copy() if len(times) else times)
        )
