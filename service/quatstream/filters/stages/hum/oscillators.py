"""An oscillator for each tone, steered by a third-order phase-locked loop in the form of a Kalman filter.

The state is the phase, the frequency and the sweep rate, in radians and steps. The loop's bandwidth follows from the
learned process noise and from how well each block shows the phase.
"""

import math

import numpy as np

from quatstream.filters.compiler.spans import Samples
from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import Vector, broadcast8, fma, lane, lane_sum, pack
from quatstream.filters.stages.hum.process_noise import ProcessNoise

LEAST_JERK = 3e-11
MOST_JERK = 1e-3
"""The bounds of the variance that a block adds to the sweep rate, in radians and blocks."""
_WANDER = 30.0
"""It adds this many times as much to the frequency."""
_SWEEP_MEMORY = 300.0
"""Blocks over which a sweep dies away unless it is seen to go on."""
_LONGEST_SWEEP = 256.0
"""Steps for which it is taken to go on into a gap in the times."""
_UNKNOWN_PHASE = 10.0
"""A phase with this variance could be anything."""
_MANOEUVRE = 0.01
"""After a manoeuvre, the process noise is at least this share of its squared phase error."""
_DRIFT = 0.015
"""After so long a gap the frequency is taken to be within about this, in radians a block, of what it was."""
_LEAKAGE = 0.1
"""A phase error is measured only to this share of itself, since what the model misses leaks between the lines."""
_USEFUL = 0.1
"""Process noise beyond this share of the measurement's variance would hardly widen the loop."""
_OUTLIER = 2.5
"""In standard deviations. No innovation counts for more towards the process noise."""


class Oscillators(Part, key="oscillators"):
    count: int
    jerk: ProcessNoise
    states: Samples = state(lambda self: self.count)
    covariances: Samples = state(lambda self: 3 * self.count)

    def start(self, t: int, frequency: float, deviation: float, sweep_deviation: float, jerk: float) -> None:
        self.states[t] = pack(self.phase(t), frequency, 0.0, 0.0)
        self.set_variances(t, 0.0, deviation**2, sweep_deviation**2)
        self.jerk.start(t, jerk)

    def set_variances(self, t: int, phase: float, frequency: float, sweep: float) -> None:
        rows = self.covariances + 3 * t
        rows[0] = pack(phase, 0.0, 0.0, 0.0)
        rows[1] = pack(0.0, frequency, 0.0, 0.0)
        rows[2] = pack(0.0, 0.0, sweep, 0.0)

    def phase(self, t: int) -> float:
        return float(lane(self.states[t], 0))

    def frequency(self, t: int) -> float:
        return float(lane(self.states[t], 1))

    def phase_variance(self, t: int) -> float:
        return float(max(lane(self.covariances[3 * t], 0), 0.0))

    def phases(self, t: int, steps: Vector) -> Vector:
        """After each of these times."""
        return fma(fma(steps, 0.5 * lane(self.states[t], 2), self.frequency(t)), steps, self.phase(t))

    def advance(self, t: int, steps: float, is_gap: bool) -> None:
        gained = lane(self.states[t], 2) * (min(steps, _LONGEST_SWEEP) if is_gap else steps)
        self.states[t] += pack((self.frequency(t) + 0.5 * gained) * steps, gained, 0.0, 0.0)

    def reverse(self, t: int) -> None:
        """Run back through the same phases, negated. The covariances are left, as only their sizes matter."""
        self.states[t] *= pack(-1.0, 1.0, -1.0, 0.0)

    def predict(self, t: int, steps: float, hop: float) -> None:
        """Bring the covariance up to date, after `advance` has covered these steps."""
        rows, blocks = self.covariances + 3 * t, steps / hop
        kept, jerk = math.exp(-blocks / _SWEEP_MEMORY), self.jerk.value(t) * blocks
        frequency_variance, sweep_variance = lane(rows[1], 1), lane(rows[2], 2)
        rows[0] += rows[1] * steps + rows[2] * (0.5 * steps**2)
        rows[1] += rows[2] * steps
        rows[2] *= kept
        for r in range(3):
            a, b, c = lane(rows[r], 0), lane(rows[r], 1), lane(rows[r], 2)
            rows[r] = pack(a + (b + 0.5 * c * steps) * steps, b + c * steps, c * kept, 0.0)
        rows[0] += pack(jerk * blocks**2 * (_WANDER / 3 + blocks**2 / 20), 0.0, 0.0, 0.0)
        rows[1] += pack(0.0, jerk * _WANDER / hop**2, 0.0, 0.0)
        rows[2] += pack(0.0, 0.0, jerk / hop**4, 0.0)
        if self.phase_variance(t) > _UNKNOWN_PHASE:
            frequency_variance = min(lane(rows[1], 1), max(frequency_variance, (_DRIFT / hop) ** 2))
            self.set_variances(t, _UNKNOWN_PHASE, frequency_variance, sweep_variance)
        phase = self.phase(t) - math.tau * float(np.rint(self.phase(t) / math.tau))
        self.states[t] = pack(phase, self.frequency(t), lane(self.states[t], 2) * kept, 0.0)

    def widen(self, t: int, error: float, hop: float) -> None:
        """After a manoeuvre, let the phase, the frequency or the sweep rate explain this phase error."""
        rows, size = self.covariances + 3 * t, error**2
        rows[0] += pack(size, size / hop, 0.0, 0.0)
        rows[1] += pack(size / hop, 2.0 * size / hop**2, size / hop**3, 0.0)
        rows[2] += pack(0.0, size / hop**3, size / hop**4, 0.0)
        self.jerk.start(t, max(self.jerk.value(t), min(_MANOEUVRE * size, MOST_JERK)))

    def correct(self, t: int, error: float, variance: float, age: float, adapt: bool) -> Vector:
        """Take in a phase error that was measured `age` steps ago. Returns the change of state."""
        rows, view = self.covariances + 3 * t, pack(1.0, -age, 0.5 * age**2, 0.0)
        shared = rows[0] - rows[1] * age + rows[2] * (0.5 * age**2)
        variance += (_LEAKAGE * error) ** 2
        total = max(lane_sum(shared * view), 0.0) + variance
        for r in range(3):
            rows[r] -= shared * lane(shared, r) / total
        change = shared * (error / total)
        self.states[t] += change
        if adapt:
            normalised = min(max(error / math.sqrt(total), -_OUTLIER), _OUTLIER)
            self.jerk.learn(t, broadcast8(normalised / math.sqrt(8.0)), min(MOST_JERK, _USEFUL * variance))
        return change
