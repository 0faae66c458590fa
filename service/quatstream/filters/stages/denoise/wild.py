"""For noise with heavy tails, such as a camera tracker's: a level that no sample can pull far.

Such noise has errors of every size, so no gate can sort them. This level behaves like a running median, and like
one it lags. So it has a share in the output only while the stream is wild, and it keeps up with the smoothers.
"""

import math

from quatstream.filters.kernels.algebra import TINY
from quatstream.filters.kernels.stage import Part, state
from quatstream.filters.kernels.vectors import Vector, fma, power

IN_CHARGE = 0.5
"""A share above this."""

_RATE, _OUTPUT_RATE = 0.25, 0.5
_SCALE_STEP = 1.05
_LEAST_SCALE = 0.01
"""Of a calm sample's distance from the smoothers, since a scale cannot grow from nothing by steps."""

_BLIP_RANGE = 4.0
"""A blip is up to this many times the least that counts as one. Larger ones are spikes, which the gate removes."""
_BLIP_RATE, _CALM_PRIOR = 0.003, 100
_SUSPICIOUS, _WILD = 0.005, 0.01
"""Shares of blips."""
_AWAKE_ROWS = 256
"""After this many calm samples of a stream that is not suspicious, it saves its time until the next surprise."""
_ASTRAY = 10.0
"""Smoothers this many times further from a sample than this level is have followed outliers past the gate."""

_HANDICAP_RATE = 0.01
_ALLOWANCE, _MOST_BLIPS, _TOLL, _RAMP = 5.0, 0.03, 0.03, 0.02
"""The handicap that is borne: _ALLOWANCE times the share of blips, up to _MOST_BLIPS, less _TOLL. The smoothers
predict slow noise too, so the better estimate of the signal may be the worse of the next sample."""
_LEFT_BEHIND, _PATIENCE = 0.3, 8
"""After this many samples in a row with such a handicap, the signal has really gone, and the level goes after it."""


class WildTracker(Part):
    width: int

    level: Vector = state()
    output: Vector = state()
    """The level, smoothed once more."""
    scale: float = state(signed=False)
    """The median distance of a sample from the level: the most that one may pull."""
    count: int = state()
    last_distance: float = state(signed=False)
    blips: float = state(signed=False)
    """The share of samples that lay well out, and were followed by one that did not."""
    handicap: float = state()
    """The mean of d / (d + the smoothers' d) - 1/2, for distances d from the sample."""
    rows_behind: int = state()
    calm_rows: int = state()
    share: float = state(signed=False)

    @property
    def least_blip(self) -> float:
        """In median distances: Gaussian noise goes further about once in a thousand samples."""
        return 2.0 + 3.0 / self.width

    def forget(self) -> None:
        self.count = self.rows_behind = self.calm_rows = 0
        self.scale = self.last_distance = self.blips = self.handicap = self.share = 0.0

    def follow(self, sample: Vector, rival: Vector, calm: bool, quantum: float) -> Vector:
        """Returns the sample, pulled in if this level is in charge. `rival` is the smoothers' level.

        The sample is `calm` if it was no surprise to the gate.
        """
        was_asleep = self.calm_rows >= _AWAKE_ROWS
        if calm and was_asleep:
            return sample
        self.calm_rows = (self.calm_rows + 1) * (calm and self.blips < _SUSPICIOUS)
        if self.count == 0 or was_asleep or self.rows_behind >= _PATIENCE:
            self.level, self.output, self.last_distance = rival, rival, 0.0
        self.count += 1
        before, error = self.level, sample - self.level
        distance, rival_distance = math.sqrt(power(error)), math.sqrt(power(sample - rival))
        pull = error * min(1.0, max(self.scale, quantum) / (distance + TINY))
        self.level = fma(pull, max(_RATE, 1.0 / self.count), self.level)
        self.output = fma(self.level - self.output, _OUTPUT_RATE, self.output)
        self.count_blips(distance, rival_distance, max(self.scale, quantum))
        self.scale *= _SCALE_STEP if distance > self.scale else 1.0 / _SCALE_STEP
        if calm:
            self.scale = max(self.scale, rival_distance * max(_LEAST_SCALE, 1.0 / self.count) + TINY)
        self.compete(0.5 * (distance - rival_distance) / (distance + rival_distance + quantum + TINY))
        return before + pull if self.share > IN_CHARGE else sample

    def count_blips(self, distance: float, rival_distance: float, scale: float) -> None:
        least, last = self.least_blip * scale, self.last_distance
        blip = (least < last) & (last < _BLIP_RANGE * least) & (distance < 0.5 * last)
        self.blips += (blip - self.blips) * max(_BLIP_RATE, 1.0 / (self.count + _CALM_PRIOR))
        self.last_distance = distance
        if self.blips > _SUSPICIOUS and rival_distance > _ASTRAY * max(distance, scale):
            self.blips = max(self.blips, _MOST_BLIPS)

    def compete(self, behind: float) -> None:
        self.handicap += (behind - self.handicap) * max(_HANDICAP_RATE, 1.0 / self.count)
        self.rows_behind = (self.rows_behind + 1) * (behind > _LEFT_BEHIND)
        self.share = 0.0
        if self.blips > _WILD and self.rows_behind < _PATIENCE:
            borne = _ALLOWANCE * min(self.blips, _MOST_BLIPS) - _TOLL
            self.share = min(max((borne - self.handicap) / _RAMP, 0.0), 1.0)
