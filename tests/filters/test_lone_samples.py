"""One sample a call takes a short way, which must not show."""

import copy
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quatstream import DivergedError, Filter
from tests.filters.invariants import stream_for, without_anomalies
from tests.filters.test_invariants import configs
from tests.signals import noise, same_bits, tones, turning


def one_by_one(f, *signals):
    return np.concatenate([f.process(*sample) for sample in zip(*signals, strict=True)], axis=1)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(configs(), st.integers(0, 999))
def test_they_give_the_rows_of_one_block(config, seed):
    whole, lone = Filter(**config), Filter(**config)
    stream = stream_for(whole.config, 600, seed, dropouts=2)
    rows = [lone.process(**{name: values[n] for name, values in stream.items()}) for n in range(600)]
    assert same_bits(np.concatenate(rows, axis=1), whole.process(**stream))
    assert without_anomalies(lone.metrics) == without_anomalies(whole.metrics)


@pytest.mark.parametrize(
    "form",
    [
        list,
        tuple,
        np.ndarray.tolist,
        lambda row: row[None],
        lambda row: [row.tolist()],
        lambda row: row.astype(np.float32),
        lambda row: row.astype(">i2"),
        lambda row: [int(value) for value in row],
        lambda row: np.repeat(row, 2)[::2],
        lambda row: dict(zip("xyz", row, strict=True)),
    ],
)
def test_any_form_of_a_sample_gives_the_same_rows(form):
    x = np.round(100 * tones(60))
    assert same_bits(one_by_one(Filter(signal="vector"), map(form, x)), Filter(signal="vector").process(x))


@pytest.mark.parametrize("count", [30, 8 + 256, 400])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"input": [0.0] * 99 + [2.0, 0.0, 0.0, 0.0]}, "has norm 2"),
        ({"input": [0.0] * 102 + [np.inf]}, "holds inf"),
        ({"input": [10**400] * 103}, "too large"),
        ({"input": ["1"] * 103}, "holds text"),
        ({"input": np.ones(103, bool)}, "must be numbers"),
        ({"input": 1.0}, "must be rows of 103"),
        ({"desired": np.ones(103)}, "takes only input"),
        ({"t": None}, "needs its time"),
        ({"t": np.nan}, "needs a finite one"),
    ],
)
def test_a_refused_one_changes_nothing_though_earlier_parts_had_taken_it(count, bad, message):
    f = Filter(mode="denoise", signal=["vector"] * 33 + ["orientation"], time_unit="s")
    x, t = np.hstack([tones(450, 99), turning(450)]), np.arange(450) / 100
    expected, nothing = np.array(copy.copy(f).process(x, t=t)), [None] * 450
    early = [f.process(row, t=time) for row, time in zip(x[:count], t[:count], strict=True)]
    early[-1].output[:] = 7.0
    before = f.snapshot()
    with pytest.raises(ValueError, match=message):
        f.process(**{"input": x[count], "t": t[count], **bad})
    assert f.snapshot() == before
    assert (early[-1].output == 7.0).all()
    assert same_bits(one_by_one(f, x[count:], nothing[count:], t[count:]), expected[:, count:])


def test_divergence_after_many_changes_nothing():
    f, x = Filter(step_size=0.01), noise(300, 4)
    one_by_one(f, x)
    f.process(1e3 * x[0])
    with pytest.raises(DivergedError):  # noqa: PT012
        for row in 1e3 * x:
            before = f.snapshot()
            f.process(row)
    assert f.snapshot() == before


def test_copies_blocks_changes_and_resets_may_come_between_them():
    f, blocks, x = Filter(signal="vector"), Filter(signal="vector"), tones(50)
    twins = []
    for step in (
        lambda own: twins.append(copy.copy(own)),
        lambda own: own.process(x[:7]),
        lambda own: own.update(leakage=0.01),
        Filter.reset,
        lambda own: None,
    ):
        assert same_bits(one_by_one(f, x), blocks.process(x))
        step(f), step(blocks)
    assert same_bits(twins[0].process(x), twins[1].process(x))


def test_filters_on_several_threads_do_not_disturb_each_other():
    streams, interval = [tones(3000) + noise(3000, seed=seed) for seed in range(4)], sys.getswitchinterval()
    filters = [Filter(mode="denoise", signal="vector") for _ in streams]
    expected = [copy.copy(f).process(x) for f, x in zip(filters, streams, strict=True)]
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert all(map(same_bits, pool.map(one_by_one, filters, streams), expected))
    finally:
        sys.setswitchinterval(interval)


def test_the_caller_may_use_its_array_again():
    f, x, row = Filter(signal="vector"), tones(41), np.empty(3)
    for row[:] in x[:40]:
        f.process(row)
    with pytest.raises(ValueError, match="holds inf"):
        f.process(row + np.inf)
    assert same_bits(f.process(x[40]).output, Filter(signal="vector").process(x).output[40:])
