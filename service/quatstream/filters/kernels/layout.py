"""Where everything lies in a filter's memory.

A filter's whole state is one flat array of doubles, all zero at the start: the `SCALARS`, then the
sections of `_state_sections`. A call copies it to the head of a scratch area, works there, and hands
back a new state only if all went well. The names and contents of scalars and sections are the
snapshot format: changing them needs a new version and a migration in `filters.snapshot`.

Regressors are stored oldest sample first, so that they are plain windows on the line of samples,
and are padded at the old end to a multiple of eight values. The padding's weights stay zero.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice

import numpy as np

from quatstream.filters.config import Config

# The learner's regressor.
REAL, STRICTLY_LINEAR, WIDELY_LINEAR = range(3)
# What is taken from the samples in the window: see `regressors`.
RAW, INCREMENTS, CENTRED, LEVELLED, PIXELS = range(5)
# What a call ends with.
DONE, OUT_OF_RANGE, NOT_UNIT, DIVERGED = range(4)

TINY = 1e-300
"""Keeps 0 / 0 and denormals away. Far below the square of any measurement, so units do not matter."""
SILENCE = 1e-250
"""A regressor with less energy than this is nothing to divide by."""
BLOCK, BLOCKS = 64, 16
"""Metrics cover the last BLOCKS whole blocks of scored samples, and the block in hand."""
BATCH = 8
"""Rows that the least-squares member adds to its sums at once."""
LARGEST_SOLVED = 96
"""Values in the longest regressor that gets a least-squares member, whose cost is quadratic."""
TRACKERS = 12
PROBE_SPAN = 6
_TILE = 1024

COUNTS = (
    "samples",
    "missing",
    "scored",
    "seen",  # Samples since the first known one, for the metrics.
    "anomaly_index",
    "age",  # Samples since the first known one, for "auto".
    "gap",  # Missing samples in a row, up to now.
    "clean",  # Known samples in a row, for "auto".
    "learned",
    "alert_until",  # The value of "learned" up to which the members are ranked at every sample.
    "quarantine",  # Samples until a jump has left the window.
    "rows",  # Given to the least-squares member.
    "tracked",
    "run",  # Known samples in a row, for the noise probes.
    "probed",
    "cleaned",
)
SCALARS = (
    *COUNTS,
    "error_level",
    "peak",  # About the largest energy that the target has had.
    "anomaly",
    "gap_energy",
    "input_level",
    "target_level",
    "last_move",
    "reach",
    "steady_share",
    "fast_share",
    "solved_rows",
    "lagging",  # Whether the section "lagged" is in step with the weights.
)
SCALAR_RECORD = np.dtype([(name, "f8") for name in SCALARS], align=True)

SUMMARY_AT = -(-len(SCALARS) // 8) * 8
SUMMARY = ("mse", "baseline_mse", "emse", "angle", "total_mse", "total_baseline_mse", "window")


def _whole_vectors(count: int) -> int:
    return -(-count // 8) * 8


def neighbours(count: int) -> list[tuple[int, int]]:
    """The nearest pixels that come earlier in the raster, as (rows up, columns right).

    >>> neighbours(4)
    [(0, -1), (1, 0), (1, -1), (1, 1)]
    """
    reach = int(count**0.5) + 1
    earlier = [
        (up, right) for up in range(reach + 1) for right in range(-reach, reach + 1) if up or right < 0
    ]
    return list(islice(sorted(earlier, key=lambda at: (at[0] ** 2 + at[1] ** 2, at[0], at[1])), count))


@dataclass(frozen=True)
class Shape:
    """The sizes that follow from a configuration. Making one allocates nothing large."""

    auto: bool
    kind: int
    source: int
    lanes: int
    """Values stored for a sample: a real regressor skips the zero real part of a 3D signal."""
    inputs: int
    taps: int
    lag: int
    """Samples between a regressor's newest entry and its target."""
    depth: int
    """Past rows that are kept."""
    recursive: bool
    denoise: bool

    @property
    def stride(self) -> int:
        return self.lanes * self.inputs

    @property
    def size(self) -> int:
        """Values in the real regressor x, with its padding."""
        return _whole_vectors(self.taps * self.stride)

    @property
    def pad(self) -> int:
        return self.size - self.taps * self.stride

    @property
    def span(self) -> int:
        """Values in the learner's regressor u."""
        return 4 * self.taps * self.stride if self.kind == WIDELY_LINEAR else self.size

    @property
    def weight_count(self) -> int:
        return self.span * (self.lanes if self.kind == REAL else 1)

    @property
    def solved(self) -> bool:
        """Whether the steady member of "auto" is least squares, rather than a small step."""
        return self.auto and self.size <= LARGEST_SOLVED

    @property
    def moment_count(self) -> int:
        """Values in the tiles of `squares`."""
        return self.size * (self.size + 16) // 2

    @property
    def tile(self) -> int:
        """Samples worked on at once: few enough to stay in cache, enough to pay for moving the history."""
        return max(_TILE // self.inputs, self.depth)

    @cached_property
    def sections(self) -> dict[str, slice]:
        return _place(_state_sections(self), SUMMARY_AT)

    @cached_property
    def state_size(self) -> int:
        return _end(self.sections)

    @cached_property
    def areas(self) -> dict[str, slice]:
        return _place(_work_areas(self), self.state_size)

    @property
    def memory_size(self) -> int:
        return _end(self.areas)

    @property
    def nanoseconds(self) -> float:
        """A rough cost of one sample, by which the server limits frames and keeps large ones off its loop."""
        cost = 20 + self.weight_count * (0.1 if self.kind == REAL else 0.3) * (3 if self.auto else 1)
        return cost + self.size**2 * (0.04 * self.solved + 0.15 * self.recursive) + 100 * self.denoise


_shared_shape = lru_cache(maxsize=256)(Shape)


def shape_of(config: Config) -> Shape:
    auto = config.step_size == "auto"
    kind = {"real": REAL, "strictly-linear": STRICTLY_LINEAR, "widely-linear": WIDELY_LINEAR}[
        config.rule.regressor
    ]
    lag = 0 if config.two_signals else config.horizon
    source = {"predict": INCREMENTS, "denoise": LEVELLED}.get(config.mode, CENTRED) if auto else RAW
    depth = config.taps + lag + 4  # An increment takes one row more, and the padding up to three.
    if config.image_width:
        source = PIXELS
        reach = int(config.taps**0.5) + 1  # No less than `neighbours` goes in any direction.
        depth = reach * (config.image_width + 1) + 1
    lanes = config.width if kind == REAL else 4
    denoise = config.mode == "denoise"
    return _shared_shape(
        auto, kind, source, lanes, config.inputs, config.taps, lag, depth, config.rule.recursive, denoise
    )


def _state_sections(shape: Shape) -> dict[str, int]:
    auto, solved, size = shape.auto, shape.solved, shape.size
    return {
        "summary": len(SUMMARY),  # Comes first, at SUMMARY_AT.
        "sums": 16,  # In the block in hand: error^2, baseline error^2, (excess, angle). Then the totals.
        "blocks": 4 * BLOCKS,
        # Up to "issued", nothing lies where it does because of the mode: see `plan.usual_fields`.
        "weights": shape.weight_count,
        "steady": (size * shape.lanes if solved else shape.weight_count) * auto,
        "pending": BATCH * (size + 8) * solved,
        "moments": shape.moment_count * solved,
        "scores": 4 * auto,
        "issued": 12 * max(shape.lag, 1) * auto,
        "history": shape.depth * shape.stride,
        "orientations": 4 * (shape.inputs + 1),
        "forecasts": 4 * shape.lag,
        "baselines": 4 * max(shape.lag, 1),
        "noise": 4 * (PROBE_SPAN + 4) * shape.denoise,
        "lagged": (shape.weight_count + 4)
        * (shape.kind == REAL and not (auto or shape.lag or shape.recursive)),
        "covariance": size * size * shape.recursive,
        "means": (size + 4) * (shape.source == CENTRED),
        "trackers": (12 * TRACKERS + 8) * (shape.source == LEVELLED),
    }


def _work_areas(shape: Shape) -> dict[str, int]:
    tile, size = shape.tile, shape.size
    line = (shape.depth + tile + 1) * shape.stride + 4
    return {
        "line": line,
        "wide_line": 4 * line * (shape.kind == WIDELY_LINEAR),
        "targets": 4 * tile,
        "known": tile + 8,
        "guesses": 4 * (tile + shape.lag + 1),
        "naive": 4 * (tile + shape.lag + 1),
        "excess": tile,
        "levels": 4 * (tile + 1) * shape.denoise,
        "floors": 4 * tile * shape.denoise,
        "cleaned": 4 * tile * shape.denoise,
        "u": shape.span,
        "gain": size * shape.recursive,
        "system": size * (size + 8) * shape.solved,
    }


def _place(sizes: dict[str, int], start: int) -> dict[str, slice]:
    """Lay areas end to end, each on a 64-byte boundary."""
    places = {}
    for name, size in sizes.items():
        places[name] = slice(start, start + size)
        start += _whole_vectors(size)
    return places


def _end(places: dict[str, slice]) -> int:
    return _whole_vectors(max(place.stop for place in places.values()))
