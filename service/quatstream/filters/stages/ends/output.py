"""Writes estimate, error and output to the caller's rows."""

import math

from quatstream.filters.kernels.algebra import write
from quatstream.filters.kernels.spans import Samples, Values
from quatstream.filters.kernels.stage import state
from quatstream.filters.kernels.tile import Stage, Tile
from quatstream.filters.kernels.vectors import Vector, spread4, to_wxyz


class _Writer(Stage):
    """Item i of its inputs describes the sample `lookahead` items earlier."""

    targets: Samples
    known: Values
    estimates: Samples
    outputs: Samples
    width: int
    scalar_first: bool
    lookahead: int
    subtracts: bool
    """Whether the output is the target less `outputs`, and so is missing when that is."""

    def put(
        self, tile: Tile, row: int, lanes: int, known: bool, target: Vector, estimate: Vector, output: Vector
    ) -> None:
        target = target if known else spread4(math.nan)
        error, output = target - estimate, target - output if self.subtracts else output
        if self.scalar_first:
            estimate, error, output = to_wxyz(estimate), to_wxyz(error), to_wxyz(output)
        write(tile.estimates[row], estimate, lanes)
        write(tile.errors[row], error, lanes)
        write(tile.outputs[row], output, lanes)

    def blank_start(self, tile: Tile) -> None:
        nothing = spread4(math.nan)
        for row in range(min(self.lookahead - tile.samples, tile.taken)):
            self.put(tile, row, self.width, False, nothing, nothing, nothing)


class Output(_Writer):
    specialised = True

    def run(self, tile: Tile) -> None:
        """Whole vectors are quicker to write, where what runs on past a row falls in later rows of this tile."""
        whole = max(tile.count - 3, 0) if len(tile.outputs[0]) == self.width else 0
        for i in range(whole):
            self.put(tile, i, 4, self.known[i] > 0.0, self.targets[i], self.estimates[i], self.outputs[i])
        for i in range(whole, tile.count):
            self.put(
                tile, i, self.width, self.known[i] > 0.0, self.targets[i], self.estimates[i], self.outputs[i]
            )
        self.blank_start(tile)


class TimedOutput(_Writer):
    """Leaves out the items that a clock added. Answers that those bring out early wait for their rows."""

    rows: Values
    """Each item's row in the tile, or -1."""
    numbers: Values
    """Of the row in the stream that each item describes, from 1; or 0 if it describes none."""
    waiting_known: Values = state(lambda self: self.lookahead + 1)
    waiting_targets: Samples = state(lambda self: self.lookahead + 1)
    waiting_estimates: Samples = state(lambda self: self.lookahead + 1)
    waiting_outputs: Samples = state(lambda self: self.lookahead + 1)

    def run(self, tile: Tile) -> None:
        known, targets = self.waiting_known, self.waiting_targets
        estimates, outputs = self.waiting_estimates, self.waiting_outputs
        for i in range(tile.count):
            if self.numbers[i] > 0.0:
                k = (int(self.numbers[i]) - 1) % len(known)
                known[k], targets[k] = self.known[i], self.targets[i]
                estimates[k], outputs[k] = self.estimates[i], self.outputs[i]
            row = int(self.rows[i])
            if row >= 0:
                k = (tile.samples + row - self.lookahead) % len(known)
                self.put(tile, row, self.width, known[k] > 0.0, targets[k], estimates[k], outputs[k])
        self.blank_start(tile)
