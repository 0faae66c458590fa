"""What runs for a configuration: a chain for each part of its signal, laid out and ready to call."""

import math
import pkgutil
import random
from collections import deque
from collections.abc import Iterator
from functools import cache, cached_property, lru_cache, partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from quatstream.filters import rules, stages
from quatstream.filters.chains.chain import Chain
from quatstream.filters.chains.denoise import denoise
from quatstream.filters.chains.monitor import monitor
from quatstream.filters.chains.notch import notch
from quatstream.filters.chains.picture import picture
from quatstream.filters.chains.predict import predict
from quatstream.filters.chains.respond import respond
from quatstream.filters.chains.track import track
from quatstream.filters.compiler import driver, pool
from quatstream.filters.compiler.binding import StageType
from quatstream.filters.compiler.cache import EntryPoint
from quatstream.filters.compiler.jit import INTERPRETED
from quatstream.filters.compiler.layout import Layout
from quatstream.filters.compiler.plan import Records, entry_point, method_entry_point, records_of
from quatstream.filters.compiler.stage import Declared, Role
from quatstream.filters.config import Config
from quatstream.filters.stages.regressors.delay_line import LONGEST_BRIDGE
from quatstream.filters.weights import export_weights, import_weights
from quatstream.protocol.rows import WIDTHS, Array, parts_of

MODES = {
    "predict": predict,
    "denoise": denoise,
    "identify": respond,
    "cancel": respond,
    "track": track,
    "notch": notch,
    "monitor": monitor,
}
_USUAL_MODES = ("predict", "denoise", "identify", "cancel", "monitor")
_USUAL_SIGNALS = ("quaternion", "vector", "scalar")
_FIELD_BYTES = 600
"""The Python objects behind each field of a stage: its column or place, its views, and its share of the plan."""
_SECTION_BYTES = 400
_MOST_CACHED = 256
_MOST_CACHED_BYTES = 32 << 20
"""Programs that are kept though no filter may have them."""


class Section(NamedTuple):
    """One part of the signal."""

    chain: Chain
    layout: Layout
    place: slice
    """In the state."""
    column: int

    def weights(self, state: Array) -> Array:
        part = self.chain.weighted
        return export_weights(
            self.chain.config, self.layout.view(part, state[self.place]).scaled_weights() if part else []
        )

    def adopt(self, state: Array, weights: Array) -> None:
        if part := self.chain.weighted:
            self.layout.view(part, state[self.place]).adopt(import_weights(self.chain.config, weights))


class Program:
    """Making one allocates nothing large. Its kernels are compiled when `plan` is first asked for."""

    def __init__(self, config: Config) -> None:
        laid_out = {kind: _lay_out(config.part(kind)) for kind in dict.fromkeys(parts_of(config.signal))}
        self.sections: list[Section] = []
        self._plan: Array | None = None
        self.state_size = column = 0
        for kind in parts_of(config.signal):
            chain, layout = laid_out[kind]
            place = slice(self.state_size, self.state_size + layout.state_size)
            self.sections.append(Section(chain, layout, place, column))
            self.state_size, column = place.stop, column + WIDTHS[kind]
        self.memory_size = max(layout.memory_size + layout.state_size for _, layout in laid_out.values())
        costs = {layout: layout.nanoseconds() for _, layout in laid_out.values()}
        self.nanoseconds = sum(costs[section.layout] for section in self.sections)

    @cached_property
    def nbytes(self) -> int:
        """Its own memory, roughly. That is many times the state of a usual filter."""
        layouts = {section.layout for section in self.sections}
        fields = sum(len(part.fields) for layout in layouts for part in layout.parts)
        return _FIELD_BYTES * fields + _SECTION_BYTES * len(self.sections)

    @property
    def plan(self) -> Array:
        """Not a `cached_property`: in Python 3.11 that has one lock, and all programs would wait for one's kernels."""
        if self._plan is None:
            parts = [(section.layout, section.place.start, section.column) for section in self.sections]
            self._plan = driver.make_plan(parts, partial(_is_usual, self.sections[0].chain.config.mode))
        return self._plan

    @cached_property
    def _error_positions(self) -> Any:
        """In the state: a row each for the mse, its baseline and the window's length, and a column for each part."""
        starts = [(section.place.start, section.layout.places) for section in self.sections]
        means, lengths = (
            [at + places[name].start for at, places in starts] for name in ("errors.mean", "errors.window")
        )
        return np.array([means, np.add(means, 1), lengths])

    @cached_property
    def _lone_error_positions(self) -> list[int]:
        return self._error_positions.ravel().tolist() if len(self.sections) == 1 else []

    def errors(self, state: Array) -> tuple[float, float]:
        """The mse and its baseline, or NaN if nothing has been scored. Far quicker than all the metrics."""
        if positions := self._lone_error_positions:
            mse, baseline, scored = map(state.item, positions)
        else:
            mse, baseline, scored = state[self._error_positions].sum(axis=1).tolist()
        return (mse, baseline) if scored else (math.nan, math.nan)


def _lay_out(config: Config) -> tuple[Chain, Layout]:
    chain = Chain(config)
    (picture if config.image_width and config.lookahead else MODES[config.mode])(chain)
    return chain, Layout(chain.stages, 2 * LONGEST_BRIDGE if chain.clock else 1)


_cached_sizes: deque[int] = deque(maxlen=_MOST_CACHED)


@lru_cache(maxsize=_MOST_CACHED)
def _shared_program(config_json: str) -> Program:
    program = Program(Config.model_validate_json(config_json))
    if sum(_cached_sizes.copy()) > _MOST_CACHED_BYTES:
        _shared_program.cache_clear()
        _cached_sizes.clear()
    _cached_sizes.append(program.nbytes)
    return program


def program_of(config: Config) -> Program:
    """Filters of one configuration share theirs. One with true weights may be large, so is not kept."""
    return _shared_program(config.model_dump_json()) if config.true_weights is None else Program(config)


@cache
def _usual_types(mode: str) -> frozenset[StageType]:
    """The stages of a mode's default filters that get kernels of their own."""
    layouts = [_lay_out(Config.checked({"mode": mode, "signal": signal}))[1] for signal in _USUAL_SIGNALS]
    return frozenset(
        Records(layout, stage).specialised_type
        for layout in layouts
        for stage in layout.stages
        if stage.specialised
    )


def _is_usual(mode: str, stage: StageType) -> bool:
    """In any mode. The filter's own comes first, which mostly spares laying out the others."""
    return any(stage in _usual_types(other) for other in sorted(_USUAL_MODES, key=mode.__ne__))


def _subclasses(cls: type[Declared]) -> Iterator[type[Declared]]:
    for subclass in cls.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


@cache
def every_kernel() -> list[EntryPoint]:
    """All that any configuration could need, starting with those of the default mode.

    The rest are shuffled, so that processes which start together and share a cache seldom compile the same one.
    """
    if INTERPRETED:
        return []
    for package in (rules, stages):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)
    default = Config()
    first = [
        entry
        for record in records_of(_lay_out(default)[1])
        for entry in record.methods(partial(_is_usual, default.mode)).values()
    ]
    rest = [entry_point(stage, "run") for mode in _USUAL_MODES for stage in _usual_types(mode)] + [
        method_entry_point(cls, name)
        for cls in _subclasses(Declared)
        if cls.__module__.startswith("quatstream.")
        for name, field in cls.fields.items()
        if field.role is Role.METHOD and name not in cls.__abstractmethods__
    ]
    random.SystemRandom().shuffle(rest)
    return [*sorted(first, key=EntryPoint.size, reverse=True), *driver.entry_points(), *rest]


def load_every_kernel() -> None:
    pool.load_all(every_kernel())
