"""Withhold a sample that lies far from the level, until the next ones show whether it was real."""

from quatstream.filters.kernels.compiler import apart
from quatstream.filters.kernels.stage import Part, state
from quatstream.filters.kernels.vectors import Vector, power
from quatstream.filters.stages.denoise.kinds import ABSURD, CONFIRMED, JUMP, ORDINARY, WITHHELD
from quatstream.filters.stages.denoise.spread import SURPRISE, YOUTH, Spread

_JUMP = 300.0
"""A real error of this size is a move to somewhere else, and nothing to learn from."""
_FIRST_LIMIT, _HIGHEST_LIMIT = 400.0, 1e4
"""The size above which a sample is withheld. It falls to SURPRISE on a stream whose surprises prove false."""
_AFTER_CAUGHT, _AFTER_MISSED, _AFTER_DELAYED = 0.8, 0.5, 4.0
"""What the limit is multiplied by after an outlier was withheld, one was passed, and a real sample was withheld."""
_AGREES, _CAME_BACK = 0.7, 0.05
"""A sample agrees with the suspect if its squared distance from that is below the first share of its squared
distance from the old level. It came back if the latter is below the second share of the suspect's."""
_LONGEST_STRETCH = 16
"""Of samples that agree with nothing, and are withheld on a stream whose surprises have proved false."""
_RETURN_ROWS = 256
"""For this long after a jump, the signal may go straight back."""
_ABSURD, _ABSURD_ROWS = 1e12, 64
"""A million times the largest value so far is beyond any sensor's range, and must last this long to be believed."""


class Gate(Part):
    """A real step or impact shows at its third sample at the latest, on a stream that has shown no outliers."""

    withholds: bool
    spread: Spread

    limit: float = state(signed=False)
    absurd_rows: int = state()
    size: float = state(signed=False)
    """Of the latest error."""
    outliers: int = state()
    """That the latest sample showed to be so. The caller clears it."""

    # The surprise that awaits its verdict.
    is_waiting: bool = state()
    withheld: int = state()
    suspect: Vector = state()
    """Its latest sample."""
    before: Vector = state()
    """The level when it came."""
    furthest: float = state(signed=False)
    """Its largest squared distance from there."""

    # After one has proved real.
    believed: float = state(signed=False)
    """The largest squared error, while the surprises go on. Those that are not far beyond it pass at once."""
    return_by: int = state()

    def start(self, sample: Vector) -> None:
        self.spread.start(sample)
        self.is_waiting, self.withheld, self.return_by, self.believed = False, 0, 0, 0.0

    def judge(self, sample: Vector, level: Vector, stretch: float, age: int) -> float:
        """The sample's kind. `stretch` is the time since the last over the usual; `age` counts those in `level`."""
        if self.is_absurd(sample):
            self.outliers = 1
            return ABSURD
        kind, self.size = ORDINARY, self.spread.size(sample - level, level)
        if self.size > SURPRISE or self.is_waiting:
            # An error grows with a gap's length, or with its square where the signal bends.
            kind = self.weigh(sample, level, self.size / max(stretch, 1.0) ** 3)
            if kind == WITHHELD:
                return kind
        else:
            self.believed = 0.0
        return max(kind, self.spread.add(sample, sample - level, self.size, age))

    def is_absurd(self, sample: Vector) -> bool:
        spread = self.spread
        if power(sample) * (1.0 / _ABSURD) > spread.peak > 0.0 and self.withholds and spread.count >= YOUTH:
            self.absurd_rows += 1
            return self.absurd_rows <= _ABSURD_ROWS
        self.absurd_rows = 0
        return False

    @apart
    def weigh(self, sample: Vector, level: Vector, size: float) -> float:
        """Give the last surprise its verdict, if it awaits one, and deal with this sample."""
        energy, passed = power(sample - level), JUMP if self.size > _JUMP else ORDINARY
        if self.limit == 0.0:
            self.limit = _FIRST_LIMIT
        if self.is_waiting:
            away = power(sample - self.before)
            agrees = power(sample - self.suspect) < _AGREES * away
            if not agrees and (size <= SURPRISE or away < _CAME_BACK * self.furthest):
                self.outliers, self.believed = self.withheld, 0.0
                self.close(_AFTER_CAUGHT if self.withheld else _AFTER_MISSED)
            elif self.waits_on(size, agrees):
                self.suspect, self.furthest = sample, max(self.furthest, away)
                self.withheld += 1
                return WITHHELD
            else:
                kind = max(passed, CONFIRMED) if self.withheld else passed
                self.believed, self.return_by = energy, (self.spread.count + _RETURN_ROWS) * (kind == JUMP)
                self.close(_AFTER_DELAYED if self.withheld else 1.0)
                return kind
        if size <= SURPRISE:
            return passed
        returns = self.spread.count < self.return_by and power(sample - self.before) < _CAME_BACK * energy
        if returns or energy < SURPRISE * self.believed:
            self.believed = max(self.believed, energy)
            return passed
        self.is_waiting, self.return_by = True, 0
        self.suspect, self.before, self.furthest = sample, level, energy
        self.withheld = int(self.withholds and size > self.limit)
        return WITHHELD if self.withheld else passed

    def waits_on(self, size: float, agrees: bool) -> bool:
        if agrees:
            return self.withheld == 1 and size > _HIGHEST_LIMIT
        patience = _LONGEST_STRETCH if self.limit < 2 * SURPRISE else 2
        return 0 < self.withheld < patience and size > self.limit

    def close(self, factor: float) -> None:
        self.limit = min(max(self.limit * factor, SURPRISE), _HIGHEST_LIMIT)
        self.is_waiting, self.withheld = False, 0
