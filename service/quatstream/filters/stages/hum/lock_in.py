"""A lock-in amplifier for each line: it measures the line's complex amplitude once a block.

With b = exp(-j k phase), u its change from one known sample to the next, and e the change in the signal that the
model a does not explain:

    z = a + 2 sum(w e u) / sum(w |u|^2)

The window w is a triangle over two blocks. Working on changes keeps an offset and slow signals out, and needs no
even spacing.
"""

from quatstream.filters.compiler.jit import kernel
from quatstream.filters.compiler.spans import Eights, Values
from quatstream.filters.compiler.stage import Part, scratch, state
from quatstream.filters.compiler.vectors import Vector, broadcast8, fma, lane, yxwz
from quatstream.filters.primitives.algebra import TINY
from quatstream.filters.stages.hum.phasors import product

BATCH = 40
"""The most samples that are taken at once."""


@kernel
def _pair_means(z: Vector) -> Vector:
    return 0.5 * (z + yxwz(z))


class LockIn(Part, key="lock_in"):
    count: int
    references: Eights = state(lambda self: self.count)
    """b at the latest known sample."""
    upcoming: Eights = scratch(lambda self: self.count * BATCH)
    """b at each sample of a batch."""
    sums: Eights = state(lambda self: self.count)
    weights: Eights = state(lambda self: self.count)
    """The two sums over the block in hand, with w = 1. Each lane of `weights` has the square of one part of u."""
    rising_sums: Eights = state(lambda self: self.count)
    rising_weights: Eights = state(lambda self: self.count)
    """And with w rising from 0 to 1."""
    carried_sums: Eights = state(lambda self: self.count)
    carried_weights: Eights = state(lambda self: self.count)
    """The rising half of the block before, with its model added, since the model has changed."""

    def add(self, j: int, unexplained: Eights, rises: Values, first: int) -> None:
        """Take a batch, with each sample's e and w. Those before the `first` only serve as the sample before."""
        references, sums, rising_sums = self.upcoming + j * BATCH, self.sums[j], self.rising_sums[j]
        weights, rising_weights = self.weights[j], self.rising_weights[j]
        before = references[first - 1] if first else self.references[j]
        for i in range(first, len(unexplained)):
            change, before = references[i] - before, references[i]
            rising = change * rises[i]
            sums, rising_sums = fma(change, unexplained[i], sums), fma(rising, unexplained[i], rising_sums)
            weights, rising_weights = fma(change, change, weights), fma(rising, change, rising_weights)
        self.references[j], self.sums[j], self.rising_sums[j] = before, sums, rising_sums
        self.weights[j], self.rising_weights[j] = weights, rising_weights

    def is_whole(self, j: int) -> bool:
        """Whether the window has its first half."""
        return bool(lane(self.carried_weights[j], 0) > 0.0)

    def close(self, j: int, model: Vector) -> Vector:
        """End the block, and return z."""
        rising = _pair_means(self.rising_weights[j])
        falling = _pair_means(self.weights[j]) - rising
        total = self.carried_sums[j] + self.sums[j] - self.rising_sums[j] + model * falling
        measured = total / (self.carried_weights[j] + falling + TINY)
        carried = fma(model, rising, self.rising_sums[j]), rising
        self.clear(j)
        self.carried_sums[j], self.carried_weights[j] = carried
        return measured

    def clear(self, j: int) -> None:
        self.sums[j] = self.rising_sums[j] = self.carried_sums[j] = broadcast8(0.0)
        self.weights[j] = self.rising_weights[j] = self.carried_weights[j] = broadcast8(0.0)

    def turn(self, j: int, by: Vector) -> None:
        """The oscillator's phase has been corrected."""
        self.references[j] = product(self.references[j], by)
        self.carried_sums[j] = product(self.carried_sums[j], by)
