"""What is charted: bounded functions of the innovations, each of whose means moves with one kind of change."""

from quatstream.filters.compiler.jit import kernel
from quatstream.filters.compiler.spans import Eights, Samples, Values, store
from quatstream.filters.compiler.stage import Part, scratch, state
from quatstream.filters.compiler.vectors import (
    Vector,
    absolute,
    fma,
    high_half,
    if_less,
    join,
    low_half,
    maximum,
    minimum,
    twice,
    widened,
)

BATCH = 64
"""The most samples that are taken at once."""
_LAGS = 4
RANGE, POWER, LEVEL, VARIANCE, CORRELATION = range(5)
SPECTRUM = CORRELATION + 2
FEATURES = SPECTRUM + _LAGS
"""Where each kind starts, and how many there are. A feature is a vector, with a lane for each axis or pair of axes."""

_CLIP = 2.5
"""Innovations are clipped here, so that no lone spike can raise an alarm."""
_PRODUCT_CLIP = 2.0
"""And their products here, whose tails are longer."""
_ABSOLUTE_DEVIATION = 0.58
_PRODUCT_DEVIATION = 0.81
"""Of the clipped |z| and of a clipped product, for Gaussian noise. They give each feature a variance of about 1."""
_LOCAL_RATE = 1 / 16
"""Of the mean that is taken from the innovations, so that a change of level is not also one of every other kind."""
_RANGE = 30.0
"""How many of the baseline's standard deviations a sample may lie from the reference level."""
_DRIFTING_RANGE = 10.0
"""In its place for an axis that drifts, whose level no other feature sees."""
_REFERENCE_MEMORY = 0.25
"""That is the baseline's mean or, if an axis drifts, an average over this share of the baseline's length."""

_first_of_pairs, _second_of_pairs = widened(0, 0, 0, 1, 1, 2, 0, 0), widened(1, 2, 3, 2, 3, 3, 1, 1)
"""The six pairs of axes. The first fills the spare lanes."""


@kernel
def _clipped(values: Vector, limit: float) -> Vector:
    return minimum(maximum(values, -limit), limit)


@kernel
def _size(values: Vector) -> Vector:
    return minimum(absolute(values), _CLIP) * (1.0 / _ABSOLUTE_DEVIATION)


@kernel
def _product(a: Vector, b: Vector) -> Vector:
    return _clipped(a * b, _PRODUCT_CLIP) * (1.0 / _PRODUCT_DEVIATION)


class Features(Part, key="features"):
    """Two of them look at the sample itself, for what the predictor hides.

    RANGE sees a gross shift, which increments forget. POWER sees the amplitude of a tone, which is predicted whatever
    it is. An axis that drifts has no steady power.
    """

    values: Samples = scratch(BATCH * FEATURES)
    counts: Values = scratch(BATCH)
    """The features of each sample in a batch, and how many of them have a value."""
    reference: Vector = state()
    reference_rate: Vector = state(signed=False)
    """0 for an axis that does not drift."""
    deviation: Vector = state(signed=False)
    local_mean: Vector = state()
    past: Eights = state(_LAGS // 2)
    """The latest innovations less that mean, newest first."""
    lags: int = state(most=_LAGS)
    """How many of those came without a gap."""

    def start(self, mean: Vector, deviation: Vector, drifts: Vector, baseline: int) -> None:
        self.reference, self.deviation, self.lags = mean, deviation, 0
        self.reference_rate = drifts / max(_REFERENCE_MEMORY * baseline, 1.0)

    def of(self, i: int) -> Samples:
        """Those of a sample that have a value."""
        return (self.values + i * FEATURES)[0 : int(self.counts[i])]

    def take(self, samples: Samples, innovations: Samples, first: int) -> None:
        """The samples before the `first` have no innovation. What changes at every sample is held in locals."""
        reference, rate, local_mean = self.reference, self.reference_rate, self.local_mean
        newer, older, lags = self.past[0], self.past[1], 0 if first else self.lags
        reach = if_less(0.0, rate, _DRIFTING_RANGE, _RANGE) * self.deviation
        precision = if_less(0.0, rate, 0.0, 1.0 / self.deviation)
        for i in range(len(samples)):
            values, offset = self.values + i * FEATURES, samples[i] - reference
            store(
                values + RANGE, join(if_less(reach, absolute(offset), _CLIP, 0.0), _size(offset * precision))
            )
            reference = if_less(reach, absolute(offset), reference, fma(rate, offset, reference))
            self.counts[i] = LEVEL if i < first else SPECTRUM + lags
            if i < first:
                continue
            z = innovations[i]
            level = _clipped(z, _CLIP)
            # The lesser of the two is raised neither by a shift of level, nor by the local mean's lag after one.
            store(values + LEVEL, join(level, _size(minimum(absolute(z), absolute(z - local_mean)))))
            u = level - local_mean
            store(values + CORRELATION, _product(_first_of_pairs(u), _second_of_pairs(u)))
            store(values + SPECTRUM, _product(twice(u), newer))
            store(values + (SPECTRUM + 2), _product(twice(u), older))
            newer, older = join(u, low_half(newer)), join(high_half(newer), low_half(older))
            local_mean, lags = fma(u, _LOCAL_RATE, local_mean), min(lags + 1, _LAGS)
        self.reference, self.local_mean, self.lags = reference, local_mean, lags
        self.past[0], self.past[1] = newer, older
