"""The live tracker: a robust, adaptive-fading Kalman filter bank.

Each sample is gated, and then teaches the noise's scale, the bank's weights and the worth of its confidence.
A large innovation within the gate is either heavy-tailed noise or the start of a movement. With d its squared
Mahalanobis distance for each axis, and n the large ones before it on the same side,

    R <- R + doubt (d / (1 + n^2) / NOISE_KNEE - 1)          if that is more,
    P <- P (1 + real share (d / FADING_KNEE - 1))            if that is more, and n > 0.

The first is iterative reweighting, and the second a fading memory, as in FilterPy's `FadingKalmanFilter` but set for
each sample. `jumps.py` learns from the stream how much each applies.
"""

from quatstream.filters.compiler.spans import Rows, Samples, Values
from quatstream.filters.compiler.stage import column, state
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.compiler.vectors import (
    Vector,
    broadcast4,
    lane,
    lane_sum,
    maximum,
    minimum,
    pack,
    sqrt,
    within,
)
from quatstream.filters.primitives.algebra import SILENCE
from quatstream.filters.stages.io.angles import nearest
from quatstream.filters.stages.track.bank import Bank
from quatstream.filters.stages.track.confidence import ConfidenceModel
from quatstream.filters.stages.track.jumps import (
    ABSENT,
    ACCEPTED,
    GONE,
    MANOEUVRE,
    REJECTED,
    START,
    JumpDetector,
)
from quatstream.filters.stages.track.kalman import PARAMETERS
from quatstream.filters.stages.track.scale import CLIP, NoiseScale

_NOISE_KNEE = 2.0
"""A squared distance over this is large."""
_FADING_KNEE = 3.0
"""Over this, it also fades the filters' memory."""
_MANOEUVRE_SCALE = 0.25
"""Of a manoeuvre's squared innovation is added to the scale at once."""
_MANOEUVRE_AGILITY = 4.0
"""How strongly the agile models are favoured after a manoeuvre that is sure to be real."""
_START_AGILITY = 4.0
"""The same at the start."""
_RESEED_DISTANCE = 100.0
"""Members this many standard deviations from the track are put back on it."""
_RESEED_EVERY = 32
"""Samples between two such checks."""
_LONGEST_BRIDGED = 1000
"""Missing samples after which a track starts afresh whatever `max_gap` is, as its covariance has lost its precision."""
_WARM_UP = 4
"""Innovations that are seen before any sample is doubted."""


class Tracker(Stage, key="tracker"):
    """Rates are for each usual step."""

    samples: Samples
    known: Values
    elapsed: Values
    omitted: Values = None
    rows: Values = None
    """Those two are a clock's."""
    axes: int
    is_orientation: bool
    turn: float
    """Of an angle that wraps, or 0."""
    max_gap: int
    adapt: bool
    describes: bool
    """Whether a smoother follows, which needs `models`."""
    bank: Bank
    jumps: JumpDetector
    scale: NoiseScale
    confidence: ConfidenceModel

    aligned: Samples = column()
    """Each sample with the sign or the turn that is nearest to the track."""
    estimates: Samples = column()
    positions: Samples = column()
    velocities: Samples = column()
    accelerations: Samples = column()
    deviations: Samples = column()
    verdicts: Values = column()
    reaches: Values = column()
    """As in `jumps.py`."""
    steps: Values = column()
    noises: Values = column()
    """Each sample's variance beyond the models' own, in units of the scale."""
    scales: Samples = column()
    models: Rows = column(4 * PARAMETERS)

    sample: Vector = state()
    innovation: Vector = state()
    position: Vector = state()
    run_length: int = state()
    """Large innovations in a row on the side of the one before."""
    learned: int = state()
    age: int = state()
    """Samples since the start, or 0 while the part is lost."""
    gap: float = state(signed=False)

    @property
    def is_timed(self) -> bool:
        return self.rows is not None

    def run(self, tile: Tile) -> None:
        self.bank.step = 0.0
        for i in range(tile.count):
            omitted = self.omitted[i] if self.is_timed else 0.0
            self.gap += omitted + (not self.known[i])
            if self.gap > (min(self.max_gap, _LONGEST_BRIDGED) if self.known[i] else self.max_gap):
                self.age = 0
            self.steps[i], self.noises[i], self.reaches[i] = self.elapsed[i] + omitted, 0.0, 0.0
            self.aligned[i], self.estimates[i] = self.samples[i], self.position
            row = int(self.rows[i]) if self.is_timed else i
            self.verdicts[i] = self.take(i, tile.confidence(row) if self.known[i] else 0.0)
            self.report(i)

    def take(self, i: int, confidence: float) -> int:
        """Returns the item's verdict. A `confidence` of 0 says that none was given."""
        bank, expected, spread = self.bank, self.position, broadcast4(1.0)
        if self.age > 0:
            expected, spread = bank.predict(self.steps[i], self.position)
            self.estimates[i] = expected
        if not self.known[i]:
            self.jumps.tick(0.0)
            return ABSENT if self.age > 0 else GONE
        sample = self.aligned[i] = self.align(self.samples[i], expected)
        noise = self.confidence.excess_noise(confidence) if confidence > 0.0 else 0.0
        self.age, self.gap, self.noises[i] = self.age + 1, 0.0, noise
        verdict = START
        if self.age == 1:
            self.start(sample)
        else:
            verdict = self.judge(i, sample - expected, spread, confidence > 0.0)
        if verdict != REJECTED:
            bank.correct(sample, self.noises[i])
        self.sample = sample
        return verdict

    def align(self, sample: Vector, near: Vector) -> Vector:
        """The sample before may be an outlier, so it is the track that decides."""
        if self.turn:
            return pack(nearest(lane(sample, 0), lane(near, 0), self.turn), 0.0, 0.0, 0.0)
        return -sample if self.is_orientation and lane_sum(sample * near) < 0.0 else sample

    def start(self, sample: Vector) -> None:
        self.bank.start(sample)
        self.jumps.restart()
        if self.learned == 0:
            self.bank.favour_agile(_START_AGILITY)

    def judge(self, i: int, innovation: Vector, spread: Vector, has_confidence: bool) -> int:
        """Gate the sample and learn from it. `spread` is its innovation's variance in units of the scale."""
        sample, noise, usual = self.aligned[i], self.noises[i], lane_sum(spread) / self.axes
        trust, spread = usual / (usual + noise), maximum(spread + noise, SILENCE)
        variance, squares = self.scale.variance(sample, spread), innovation * innovation
        precision = (1.0 / self.axes) / variance
        distance, is_warm = lane_sum(squares * precision), self.age > 2 and self.learned >= _WARM_UP
        distance, is_repeat = distance if is_warm else min(distance, 1.0), within(sample - self.sample, 0.0)
        self.jumps.tick(trust)
        verdict = self.jumps.judge(innovation, precision, distance, trust, is_repeat)
        self.reaches[i] = self.jumps.reach
        if verdict == ACCEPTED:
            self.reweigh(i, distance, lane_sum(innovation * self.innovation * precision) > 0.0, trust)
        change, self.innovation = innovation - self.innovation, innovation
        if self.age > 2:
            self.learned += verdict == ACCEPTED
            if verdict == ACCEPTED and not is_repeat:  # A quantised or held value says nothing of the noise.
                clipped = minimum(squares, CLIP * variance) if is_warm else squares
                self.scale.learn(clipped / spread, trust, self.learned)
            if self.adapt:
                self.bank.score(sample, 1.0 / self.scale.variance(sample, spread), trust, self.learned)
            if self.adapt and has_confidence and verdict <= REJECTED:
                unsteady = min(0.5 * lane_sum(change * change * precision), distance)
                self.confidence.learn(unsteady if verdict == ACCEPTED else distance)
        if verdict > REJECTED:
            self.bank.jump(sample)
        if verdict == MANOEUVRE:
            self.scale.add(squares * (_MANOEUVRE_SCALE / usual))
            if self.adapt:
                self.bank.favour_agile(_MANOEUVRE_AGILITY * self.jumps.real_share())
        return verdict

    def reweigh(self, i: int, distance: float, is_same_side: bool, trust: float) -> None:
        """The two equations above."""
        self.run_length = self.run_length + 1 if is_same_side and distance > _NOISE_KNEE else 0
        excess = distance / (1.0 + float(self.run_length) ** 2) / _NOISE_KNEE - 1.0
        if excess > 0.0:
            self.noises[i] += (1.0 + self.noises[i]) * self.jumps.doubt() * excess
        if self.run_length > 0 and distance > _FADING_KNEE:
            self.bank.fade(1.0 + trust * self.jumps.real_share() * (distance / _FADING_KNEE - 1.0))

    def report(self, i: int) -> None:
        """While the part is lost, its last position is held. The writer gives NaN for it."""
        velocity = acceleration = variance = broadcast4(0.0)
        if self.age > 0:
            near = self.position if self.verdicts[i] in (REJECTED, ABSENT) else self.sample
            self.position, velocity, acceleration, variance = self.bank.estimate(near)
            if self.age % _RESEED_EVERY == 0:
                self.bank.reseed(self.position, velocity, sqrt(self.scale.value) * _RESEED_DISTANCE)
        self.positions[i], self.velocities[i], self.accelerations[i] = self.position, velocity, acceleration
        self.deviations[i], self.scales[i] = sqrt(maximum(variance, 0.0) * self.scale.value), self.scale.value
        if self.describes:
            self.bank.describe(self.models[i])

    def nanoseconds(self) -> float:
        return 60.0 + 40.0 * self.axes * self.describes
