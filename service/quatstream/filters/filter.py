"""The filter that users hold."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from quatstream.filters.config import Changes, Config
from quatstream.filters.kernels import process
from quatstream.filters.kernels.layout import DONE, Shape, shape_of
from quatstream.filters.kernels.plan import make_plan
from quatstream.filters.metrics import AT, FIGURES, read_metrics
from quatstream.filters.refusals import refuse
from quatstream.filters.snapshot import read_state, upgraded, write_snapshot
from quatstream.filters.weights import export_weights, import_weights
from quatstream.protocol.rows import Array, Result

# What does not depend on how the step is chosen.
_KEPT_SECTIONS = (
    "summary",
    "sums",
    "blocks",
    "history",
    "orientations",
    "forecasts",
    "baselines",
    "noise",
)
_KEPT_SCALARS = (
    "samples", "missing", "scored", "seen", "gap", "gap_energy", "run", "probed", "cleaned",
    "error_level", "peak", "anomaly", "anomaly_index",
)  # fmt: skip


class Filter:
    """An adaptive filter. The keyword arguments are the fields of `Config`.

    >>> rng = np.random.default_rng(0)
    >>> noise = rng.standard_normal((5000, 3))
    >>> f = Filter(mode="identify", signal="vector", taps=2)
    >>> result = f.process(noise, noise[:, ::-1] * 0.5)
    >>> result.output.shape, f.metrics["gain_db"] > 60
    ((5000, 3), True)

    A call that raises has changed nothing. Use one filter from one thread at a time;
    different filters run in parallel. `copy.copy` gives an independent filter, at almost no cost.
    """

    # The state array is never written to, only replaced: that is what makes refusals and copies free.
    __slots__ = ("_config", "_format", "_kernel", "_plan", "_shape", "_state")
    _state: Array

    def __init__(self, config: Config | None = None, /, **fields: Any) -> None:
        if config is None or fields:
            config = Config.checked({**(config.model_dump() if config else {}), **fields})
        self._configure(config)
        self.reset()

    def _configure(self, config: Config) -> None:
        shape = shape_of(config)
        truth = np.empty(0)
        if config.true_weights is not None:
            truth = import_weights(config, shape, np.array(config.true_weights))
        self._config, self._shape, self._plan = config, shape, make_plan(config, shape, truth)
        self._format = config.row_format
        self._kernel = process.load()

    def process(self, input: ArrayLike, desired: ArrayLike | None = None) -> Result:
        """Filter some samples, one row each. A row that holds NaN is a missing sample."""
        rows = self._advance(*self._format.arrays(input, desired))
        return Result(rows[0], rows[1], rows[2])

    def _advance(self, inputs: Array, targets: Array) -> Array:
        """Estimate, error and output as one array, for rows that have passed `RowFormat.arrays`."""
        rows = np.empty((3, *targets.shape))
        if len(inputs):
            state = np.empty(len(self._state))
            verdict = self._kernel(self._plan, self._state, inputs, targets, rows, state)
            if verdict != DONE:
                history = self._state[self._shape.sections["history"]].reshape(self._shape.depth, -1)
                refuse(verdict, self._config, inputs, targets, history)
            self._state = state
        return rows

    @property
    def config(self) -> Config:
        return self._config

    @property
    def weights(self) -> Array:
        """A row of four values for each entry of the regressor. With "auto", the mix as it stands."""
        shares = self._state[AT["steady_share"]], self._state[AT["fast_share"]]
        return export_weights(self._config, self._shape, self._state, *shares)

    @property
    def metrics(self) -> dict[str, Any]:
        metrics = read_metrics(self._config, self._state[:FIGURES].tolist())
        if self._config.true_weights is not None:
            metrics["msd"] = float(np.square(self.weights - self._config.true_weights).sum())
        return metrics

    def reset(self) -> None:
        """Forget the weights, the past samples and the metrics."""
        self._state = np.zeros(self._shape.state_size)

    def update(self, **changes: Any) -> None:
        """Change `step_size`, `adapt` or `leakage` from the next sample on.

        "auto" and a numeric step weigh different things, so a change between the two starts the weights
        afresh, except in `identify` and `cancel`, where they describe the same system.
        """
        given = Changes.checked(changes).model_dump(exclude_none=True)
        config = Config.checked({**self._config.model_dump(), **given})
        state = self._carried_state(config, shape_of(config))
        if config.step_size != self._config.step_size:
            # The new step is not to blame for the error that the old one left behind.
            state[AT["peak"]] = max(state[AT["peak"]], state[AT["error_level"]])
        self._configure(config)
        self._state = state

    def _carried_state(self, config: Config, shape: Shape) -> Array:
        if shape.auto == self._shape.auto:
            return self._state.copy()
        state = np.zeros(shape.state_size)
        for name in _KEPT_SCALARS:
            state[AT[name]] = self._state[AT[name]]
        for name in _KEPT_SECTIONS:
            state[shape.sections[name]] = self._state[self._shape.sections[name]]
        if config.two_signals:
            state[shape.sections["weights"]] = import_weights(config, shape, self.weights)
            state[AT["fast_share"]] = float(shape.auto)
        return state

    def snapshot(self) -> dict[str, Any]:
        """The whole filter as a versioned dict, ready for JSON."""
        return write_snapshot(self._config, self._shape, self._state)

    @classmethod
    def from_snapshot(cls, snapshot: dict[str, Any]) -> Self:
        """A filter that carries on, bit for bit, where the snapshot was taken."""
        snapshot = upgraded(snapshot)
        config = Config.checked(snapshot["config"])
        state = read_state(shape_of(config), snapshot["state"])
        restored = cls(config)
        restored._state = state
        return restored

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        for name in Filter.__slots__:
            setattr(twin, name, getattr(self, name))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_snapshot, (self.snapshot(),)

    def __repr__(self) -> str:
        fields = self._config.model_dump(exclude_defaults=True, exclude={"true_weights"})
        return f"Filter({', '.join(f'{name}={value!r}' for name, value in fields.items())})"
