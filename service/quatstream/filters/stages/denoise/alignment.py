"""An orientation's sign and an angle's turn are taken from a level, since an outlier can flip those of the next row."""

from quatstream.filters.compiler.spans import Samples
from quatstream.filters.compiler.stage import Part, column
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.compiler.vectors import Vector, cold_path, lane, lane_sum, pack
from quatstream.filters.stages.io.angles import nearest


class Aligner(Part):
    orientation: bool
    turn: float
    """Of an angle that wraps, or 0."""

    @property
    def is_needed(self) -> bool:
        return self.orientation or self.turn != 0.0

    def aligned(self, sample: Vector, near: Vector) -> Vector:
        if not self.is_needed:
            return sample
        cold_path()
        if self.orientation:
            return -sample if lane_sum(sample * near) < 0.0 else sample
        return pack(nearest(lane(sample, 0), lane(near, 0), self.turn), 0.0, 0.0, 0.0)


class Align(Stage, key="align"):
    source: Samples
    near: Samples
    aligner: Aligner
    samples: Samples = column()

    def run(self, tile: Tile) -> None:
        for i in range(tile.count):
            self.samples[i] = self.aligner.aligned(self.source[i], self.near[i])
