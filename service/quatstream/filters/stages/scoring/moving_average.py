"""Means over the metrics' window: the last 16 whole blocks of 64 scored samples, and the block in hand."""

from quatstream.filters.compiler.spans import Samples
from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import Vector, broadcast4, cold_path

BLOCK = 64
"""Samples that are summed together."""
BLOCKS = 16
"""Whole blocks in the window."""


class MovingAverage(Part):
    count: int = state()
    in_hand: Vector = state()
    blocks: Samples = state(BLOCKS)
    in_blocks: Vector = state()
    """Their sum."""
    closed: Vector = state()
    """The sum of every whole block."""
    window: float = state(signed=False)
    """How many samples it covers. This and the means are as of the last `summarise`."""
    mean: Vector = state()
    overall_mean: Vector = state()

    def add(self, values: Vector) -> None:
        self.in_hand = self.counted(self.in_hand + values)

    def counted(self, sums: Vector) -> Vector:
        """For a loop that keeps `in_hand` in a local. `sums` has just taken in a sample; returns what is in hand."""
        self.count += 1
        if self.count & (BLOCK - 1):
            return sums
        cold_path()
        self.close_block(self.count, sums)
        return broadcast4(0.0)

    def close_block(self, count: int, sums: Vector) -> None:
        self.blocks[(count // BLOCK - 1) % BLOCKS] = sums
        self.closed += sums
        in_blocks = broadcast4(0.0)
        for k in range(BLOCKS):
            in_blocks += self.blocks[k]
        self.in_blocks = in_blocks

    def summarise(self) -> None:
        self.window = min(self.count, BLOCK * BLOCKS + self.count % BLOCK)
        self.mean = (self.in_hand + self.in_blocks) / max(self.window, 1.0)
        self.overall_mean = (self.in_hand + self.closed) / float(max(self.count, 1))
