"""Multiple-model adaptive estimation: a bank of Kalman filters, averaged by how well each has predicted the samples.

The members lie across the lanes of 8-vectors. A member has one covariance for all axes, and each axis has its own
weights. With e the member's innovation and V the bank's innovation variance, the Student-t loss and the weight are

    loss <- (1 - 1 / MEMORY) loss + (nu + 1) / 2 log(1 + e^2 / (nu V)),      weight ~ exp(-loss / 2).

FilterPy's `MMAEFilterBank` is the textbook form, whose likelihood is Gaussian and never forgets.
"""

import math

import numpy as np

from quatstream.filters.compiler.jit import kernel, noinline
from quatstream.filters.compiler.spans import Eights, Values, load8, local_values, store
from quatstream.filters.compiler.stage import Part, scratch, state
from quatstream.filters.compiler.vectors import (
    Vector,
    absolute,
    broadcast8,
    fma,
    if_less,
    lane,
    lane_min,
    lane_sum,
    lane_sums,
    minimum,
)
from quatstream.filters.primitives.mixing import eighth_power
from quatstream.filters.stages.track import kalman
from quatstream.filters.stages.track.kalman import COVARIANCES, PARAMETERS, STATES, TRANSITIONS
from quatstream.filters.stages.track.models import GROUPS

_MEMORY = 200.0
"""Samples over which the members are compared."""
_FIRST_MEMORY = 20.0
"""The same at the start."""
_DEGREES = 2.0
"""Of freedom, in the Student-t loss."""
_WORST = 16.0
"""A member's loss is held within this of the best, so that it can take over soon after the motion changes."""
_SATURATIONS = (1.56, 1.86), (2.58, 17.0), (2.11, 420.0), (1.2, 25000.0)
"""Each (height, knee) is a term height t / (t + knee). Their sum follows log(1 + t), and levels off for a wild t."""

_HEIGHTS, _KNEES = np.transpose(_SATURATIONS)
_DENOMINATOR = tuple(np.poly(-_KNEES))
_NUMERATOR = tuple(_HEIGHTS @ [np.poly([0.0, *np.delete(-_KNEES, k)]) for k in range(len(_KNEES))])
_room = local_values(4 * 8)
"""For a sum of 8-vectors on each axis. It stays in registers if the loop over axes has a constant range."""


@kernel
def _zeros(sums: Values) -> Values:
    for axis in range(4):
        store(sums + 8 * axis, broadcast8(0.0))
    return sums


@kernel
def _add(sums: Values, axis: int, weight: Vector, value: Vector) -> None:
    store(sums + 8 * axis, fma(weight, value, load8(sums + 8 * axis)))


@kernel
def _totals(sums: Values) -> Vector:
    return lane_sums(load8(sums), load8(sums + 8), load8(sums + 16), load8(sums + 24))


@kernel
def _log1p(t: Vector) -> Vector:
    """A ratio of polynomials, which costs one division. It is within 4% up to t = 10, and never above 8."""
    t = minimum(t, 1e30)
    numerator, denominator = broadcast8(_NUMERATOR[0]), broadcast8(_DENOMINATOR[0])
    for k in range(1, len(_DENOMINATOR)):
        numerator, denominator = fma(numerator, t, _NUMERATOR[k]), fma(denominator, t, _DENOMINATOR[k])
    return numerator / denominator


class Bank(Part, key="bank"):
    """Variances are in units of a usual innovation's."""

    axes: int
    models: Eights
    averaging: Eights
    usual_transitions: Eights
    """The tables of `models.py`."""
    covariances: Eights = state(GROUPS * COVARIANCES)
    states: Eights = state(lambda self: self.axes * GROUPS * STATES)
    losses: Eights = state(lambda self: self.axes * GROUPS, signed=False)
    weights: Eights = state(lambda self: self.axes * GROUPS, signed=False)
    transitions: Eights = scratch(GROUPS * TRANSITIONS)
    step: float = scratch()
    """That `transitions` are for. The stage sets it to 0 at the start of a tile."""
    by_axis: Values = scratch(4)

    def model(self, group: int) -> Eights:
        return self.models + group * PARAMETERS

    def covariance(self, group: int) -> Eights:
        return self.covariances + group * COVARIANCES

    def member(self, axis: int, group: int) -> Eights:
        return self.states + (axis * GROUPS + group) * STATES

    def weight(self, axis: int, group: int) -> Vector:
        return self.weights[axis * GROUPS + group]

    @noinline
    def start(self, sample: Vector) -> None:
        """At rest at the sample. The weights stay."""
        zero = broadcast8(0.0)
        for group in range(GROUPS):
            kalman.store_covariance(self.covariance(group), kalman.initial_covariance(self.model(group)))
            for axis in range(self.axes):
                kalman.store_state(self.member(axis, group), (zero + lane(sample, axis), zero, zero, zero))

    @noinline
    def jump(self, sample: Vector) -> None:
        """Move to the sample, and keep the velocity."""
        for group in range(GROUPS):
            self.covariance(group)[0] += kalman.UNKNOWN
            for axis in range(self.axes):
                x = self.member(axis, group)
                x[0] = lane(sample, axis) - x[3]

    @noinline
    def fade(self, factor: float) -> None:
        for group in range(GROUPS):
            at = self.covariance(group)
            kalman.store_covariance(at, kalman.fade(kalman.load_covariance(at), factor))

    @noinline
    def favour_agile(self, strength: float) -> None:
        """Start the losses afresh, at `strength` for each factor of e that a member lacks in acceleration variance."""
        for axis in range(self.axes):
            for group in range(GROUPS):
                agility = self.averaging[group * PARAMETERS + kalman.ACCELERATION_VARIANCE]
                self.losses[axis * GROUPS + group] = -strength * agility
        self.reweigh()

    @noinline
    def reseed(self, position: Vector, velocity: Vector, reach: Vector) -> None:
        """Put members that are out of `reach` on the track. A slow one would take thousands of samples to come back."""
        for axis in range(self.axes):
            fresh = (lane(position, axis), lane(velocity, axis), 0.0, 0.0)
            for group in range(GROUPS):
                x = self.member(axis, group)
                miss = absolute(x[0] - fresh[0]) + absolute(x[3])
                for k in range(STATES):
                    x[k] = if_less(lane(reach, axis), miss, fresh[k], x[k])

    def predict(self, step: float, near: Vector) -> tuple[Vector, Vector]:
        """Returns the next sample, and the variance of its innovation.

        Positions are averaged about a `near` one, so that rounded weights do not scale an offset.
        """
        if step != 1.0 and step != self.step:
            self.set_step(step)
        transitions = self.usual_transitions if step == 1.0 else self.transitions
        samples, variances = _zeros(_room()), _zeros(_room())
        for group in range(GROUPS):
            f, model = kalman.load_transition(transitions + group * TRANSITIONS), self.model(group)
            p = kalman.predict_covariance(kalman.load_covariance(self.covariance(group)), f, model, step)
            kalman.store_covariance(self.covariance(group), p)
            variance = kalman.innovation_variance(p, model[kalman.WHITE_VARIANCE])
            for axis in range(4):
                if axis < self.axes:
                    x, weight = (
                        kalman.advance(f, kalman.load_state(self.member(axis, group))),
                        self.weight(axis, group),
                    )
                    kalman.store_state(self.member(axis, group), x)
                    _add(samples, axis, weight, x[0] - lane(near, axis) + x[3])
                    _add(variances, axis, weight, variance)
        return near + _totals(samples), _totals(variances)

    @noinline
    def set_step(self, step: float) -> None:
        self.step = step
        for group in range(GROUPS):
            f = kalman.transition(self.model(group), step)
            kalman.store_transition(self.transitions + group * TRANSITIONS, f)

    def estimate(self, near: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        """Position, velocity, acceleration, and the position's variance."""
        positions, velocities = _zeros(_room()), _zeros(_room())
        accelerations, variances = _zeros(_room()), _zeros(_room())
        for group in range(GROUPS):
            drag, variance = self.model(group)[kalman.DRAG], self.covariance(group)[0]
            for axis in range(4):
                if axis < self.axes:
                    x, weight = self.member(axis, group), self.weight(axis, group)
                    _add(positions, axis, weight, x[0] - lane(near, axis))
                    _add(velocities, axis, weight, x[1])
                    _add(accelerations, axis, weight, fma(-drag, x[1], x[2]))
                    _add(variances, axis, weight, variance)
        return near + _totals(positions), _totals(velocities), _totals(accelerations), _totals(variances)

    def score(self, sample: Vector, precision: Vector, trust: float, seen: int) -> None:
        """`precision` is 1 / V, and `trust` is how much of a sample this one counts as.

        The memory grows with the samples `seen`, so that the prior at the start is soon forgotten.
        """
        kept, factors = 1.0 - 1.0 / min(seen + _FIRST_MEMORY, _MEMORY), precision * (1.0 / _DEGREES)
        for axis in range(self.axes):
            value, factor = lane(sample, axis), lane(factors, axis)
            for group in range(GROUPS):
                x, k = self.member(axis, group), axis * GROUPS + group
                error = value - x[0] - x[3]
                loss = _log1p(error * error * factor)
                self.losses[k] = fma(loss, trust * (_DEGREES + 1.0) / 2.0, self.losses[k] * kept)
        self.reweigh()

    def reweigh(self) -> None:
        """(1 - loss / 16)^8 stands for exp(-loss / 2). It reaches 0, so a member that is far off adds nothing.

        Each step is done for all axes before the next, so that their sums across lanes overlap.
        """
        for axis in range(self.axes):
            lowest = self.losses[axis * GROUPS]
            for group in range(1, GROUPS):
                lowest = minimum(lowest, self.losses[axis * GROUPS + group])
            self.by_axis[axis] = lane_min(lowest)
        for axis in range(self.axes):
            best, total = self.by_axis[axis], broadcast8(0.0)
            for group in range(GROUPS):
                k = axis * GROUPS + group
                loss = self.losses[k] = minimum(self.losses[k] - best, _WORST)
                weight = self.weights[k] = eighth_power(fma(loss, -1.0 / _WORST, 1.0))
                total += weight
            self.by_axis[axis] = 1.0 / lane_sum(total)
        for axis in range(self.axes):
            inverse = self.by_axis[axis]
            for group in range(GROUPS):
                self.weights[axis * GROUPS + group] *= inverse

    def correct(self, sample: Vector, noise: float) -> None:
        """`noise` is this sample's variance beyond the models' own."""
        for group in range(GROUPS):
            p, white = (
                kalman.load_covariance(self.covariance(group)),
                self.model(group)[kalman.WHITE_VARIANCE],
            )
            p, gain = kalman.correct_covariance(p, 1.0 / kalman.innovation_variance(p, white + noise))
            kalman.store_covariance(self.covariance(group), p)
            for axis in range(4):
                if axis < self.axes:
                    x = self.member(axis, group)
                    innovation = lane(sample, axis) - x[0] - x[3]
                    kalman.store_state(x, kalman.add_scaled(kalman.load_state(x), gain, innovation))

    def describe(self, model: Values) -> None:
        """Write the weighted mean of the models: a vector of axes for each parameter. Unused lanes get the first's."""
        for parameter in range(PARAMETERS):
            for axis in range(self.axes):
                mean = broadcast8(0.0)
                for group in range(GROUPS):
                    mean = fma(self.weight(axis, group), self.averaging[group * PARAMETERS + parameter], mean)
                value = lane_sum(mean)
                model[4 * parameter + axis] = math.exp(value) if parameter < kalman.DRAG else value
            for axis in range(self.axes, 4):
                model[4 * parameter + axis] = model[4 * parameter]

    def nanoseconds(self) -> float:
        return 120.0 + 60.0 * self.axes
