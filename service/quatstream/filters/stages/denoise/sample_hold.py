"""Detects a zero-order hold: it tells a slower sensor's repeated readings from a signal that stands still."""

from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import Vector, cold_path, within

_LONGEST_HOLD = 32
"""Rows. A value that lasts longer is a setting or a stillness."""
_VOTE_RATE = 0.1
"""At which the votes are averaged."""
_THRESHOLD = 0.25
"""A sensor at two thirds of the rows' rate wins half of the votes, and quantised noise about a tenth at most."""


class SampleHoldDetector(Part, key="repeats"):
    """A quantised signal that is nearly still repeats for random times, and then moves by one quantum.

    A held one repeats for a regular time, and then moves by more. Each change votes for one or the other.
    """

    reading: Vector = state()
    rows: int = state()
    """That have shown `reading`."""
    last_rows: int = state()
    hold: int = state()
    """Rows for each reading."""
    votes: float = state(signed=False)

    def is_repeat(self, sample: Vector, quantum: float) -> bool:
        change = sample - self.reading
        if within(change, 0.0):
            cold_path()
            self.rows += 1
            # A reading may come a row late. After that, the sensor has read the same value again.
            return self.votes > _THRESHOLD and (
                self.rows <= self.hold + 1 or (self.rows - 1) % max(self.hold, 1) > 0
            )
        if self.rows > 1 or self.votes > 0.0:
            cold_path()
            self.vote(quantum > 0.0 and not within(change, 1.5 * quantum))
        self.reading, self.last_rows, self.rows = sample, self.rows, 1
        return False

    def vote(self, leaps: bool) -> None:
        regular = 1 < self.rows <= _LONGEST_HOLD and abs(self.rows - self.last_rows) <= 1
        if regular and leaps:
            self.hold = self.rows
            self.votes += _VOTE_RATE * (1.0 - self.votes)
        else:
            self.votes = max(self.votes * (1.0 - _VOTE_RATE) - 1e-6, 0.0)
