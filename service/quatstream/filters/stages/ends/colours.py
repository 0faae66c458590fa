"""Keeps the answers for pixels from 0 to 255."""

from quatstream.filters.kernels.spans import Samples
from quatstream.filters.kernels.stage import column
from quatstream.filters.kernels.tile import Stage, Tile
from quatstream.filters.kernels.vectors import greater, lesser


class Clip(Stage):
    source: Samples
    answers: Samples = column()

    def run(self, tile: Tile) -> None:
        for i in range(tile.count):
            self.answers[i] = lesser(greater(self.source[i], 0.0), 255.0)
