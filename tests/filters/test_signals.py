"""Signals of any width, angles, parts, and rows that are not valid."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quatstream import Filter
from quatstream.protocol.rows import width_of
from tests.filters.invariants import stream_for, without_anomalies
from tests.signals import gain_db, noise, same_bits, tones

PARTS = ["vector", "orientation", "degrees", "scalar", "point", "vector", "quaternion", "rgb", "radians"]


@pytest.mark.parametrize("timing", [{}, {"time_unit": "s"}])
@pytest.mark.parametrize("mode", ["predict", "denoise", "identify", "cancel"])
def test_each_part_gives_the_rows_of_a_filter_of_its_own(mode, timing):
    whole = Filter(
        mode=mode, signal=PARTS, **timing, **({"input_width": 4} if mode in ("identify", "cancel") else {})
    )
    stream, name = stream_for(whole.config, 600, 0, 12), "desired" if whole.config.two_signals else "input"
    rows, start, weights = np.array(whole.process(**stream)), 0, []
    for kind, metrics in zip(PARTS, whole.metrics["parts"], strict=True):
        own, f = slice(start, start := start + width_of(kind)), Filter(whole.config, signal=kind)
        assert same_bits(rows[:, :, own], f.process(**stream | {name: stream[name][:, own]}))
        assert without_anomalies(metrics) == without_anomalies(f.metrics)
        weights.append(f.weights)
    assert same_bits(whole.weights, np.vstack(weights))
    assert whole.metrics["mse"] == pytest.approx(sum(part["mse"] for part in whole.metrics["parts"]))


@pytest.mark.parametrize("timing", [{}, {"time_unit": "s"}])
def test_a_body_sent_a_frame_at_a_time_is_unharmed_by_refusals_copies_and_a_reused_buffer(timing):
    f, x, buffer = Filter(signal=["vector"] * 33, **timing), tones(200, 99), np.empty(99)
    times = [{"t": n} if timing else {} for n in range(200)]
    expected = Filter(f.config).process(x, **({"t": np.arange(200)} if timing else {})).output
    for n in range(200):
        if n % 70 == 5:
            before = f.snapshot()
            with pytest.raises(ValueError, match="holds inf"):
                f.process(np.r_[x[n, :98], np.inf], **times[n])
            assert f.snapshot() == before
        if n == 100:
            twin = copy.copy(f)
        buffer[:] = x[n]
        assert same_bits(f.process(buffer, **times[n]).output[0], expected[n])
    assert same_bits(twin.process(x[100], **times[100]).output[0], expected[100])


def test_a_refusal_in_a_late_part_changes_no_earlier_one():
    f = Filter(signal=["vector", "orientation"])
    before = f.snapshot()
    with pytest.raises(ValueError, match="row 1 has norm 2"):
        f.process([[1, 2, 3, 1, 0, 0, 0], [1, 2, 3, 2, 0, 0, 0]])
    assert f.snapshot() == before


@pytest.mark.parametrize(("signal", "gains"), [("scalar", [0.25]), ("point", [0.25, 0.75])])
def test_one_and_two_values_are_the_real_and_the_complex_case(signal, gains):
    x, d = (noise(300, len(gains), seed) for seed in (0, 1))
    fields = {"algorithm": "rc-wl-qlms", "mode": "identify", "taps": 3, "step_size": 0.02}
    narrow, wide = Filter(signal=signal, **fields), Filter(**fields)
    expected = wide.process(*(np.pad(rows, ((0, 0), (0, 4 - len(gains)))) for rows in (x, d))).estimate
    assert_allclose(narrow.process(x, d).estimate, expected[:, : len(gains)], atol=1e-13)
    assert_allclose(narrow.weights, wide.weights[: 3 * len(gains)], atol=1e-13)


def test_a_flat_array_of_one_value_is_a_sample_each():
    x = tones(100, 1)
    assert same_bits(Filter(signal="scalar").process(x[:, 0]), Filter(signal="scalar").process(x))
    assert Filter(signal="scalar").process(2.5).output.shape == (1, 1)


@pytest.mark.parametrize(
    ("signal", "input_width"), [("scalar", 3), ("vector", 1), ("point", 7), ("quaternion", 6)]
)
@pytest.mark.parametrize("step", ["auto", 0.02])
def test_the_input_may_have_any_width(signal, input_width, step):
    x, system = noise(4000, input_width), noise(input_width, width_of(signal), 1)
    f = Filter(mode="identify", signal=signal, input_width=input_width, taps=2, step_size=step)
    f.process(x, np.roll(x, 1, axis=0) @ system)
    assert f.metrics["gain_db"] > 50
    assert np.sum(f.weights**2) == pytest.approx(np.sum(system**2), rel=0.01)


@pytest.mark.parametrize(("signal", "turn"), [("degrees", 360), ("radians", 2 * np.pi)])
@pytest.mark.parametrize("low", [-0.5, 0])
@pytest.mark.parametrize("mode", ["predict", "denoise"])
def test_an_angle_that_wraps_is_filtered_as_one_that_does_not(signal, turn, low, mode):
    angle = turn * (np.arange(3000)[:, None] / 400 + 0.003 * noise(3000, 1))
    sent = angle - turn * np.floor(angle / turn - low)
    result, expected = (
        Filter(signal=signal, mode=mode).process(sent),
        Filter(signal="scalar", mode=mode).process(angle),
    )
    assert_allclose((result.output - sent)[1:], (expected.output - angle)[1:], atol=1e-6 * turn)
    assert_allclose(result.error[1:], expected.error[1:], atol=1e-6 * turn)
    assert np.abs(result.estimate - sent).max() <= turn / 2


def test_both_of_two_angles_may_wrap():
    angle = np.cumsum(5 * noise(3000, 1), axis=0)
    f = Filter(mode="identify", signal="degrees", taps=3)
    assert np.abs(f.process(angle % 360, (np.roll(angle, 1) + 200) % 360).error[2000:]).max() < 5


@pytest.mark.parametrize("bad", [[np.inf, 0, 0, 0], [1e200, 0, 0, 0], [0, 0, 0, 9.81]])
def test_an_invalid_row_can_be_counted_and_taken_as_missing(bad):
    q = stream_for(Filter(signal="orientation").config, 300, 0, 0)["input"]
    spoiled, missing = q.copy(), q.copy()
    spoiled[100], missing[100] = bad, np.nan
    with pytest.raises(ValueError, match='set invalid to "missing"'):
        Filter(signal="orientation").process(spoiled)
    for fields, arguments in (({}, lambda rows: [rows]), ({"mode": "cancel"}, lambda rows: [rows, q])):
        f = Filter(signal="orientation", invalid="missing", **fields)
        assert same_bits(f.process(*arguments(spoiled)), Filter(f.config).process(*arguments(missing)))
        assert (f.metrics["invalid"], f.metrics["missing"]) == (1, 1)


@pytest.mark.parametrize(
    ("shape", "advice"),
    [
        ((9, 1), 'use signal "scalar"'),
        ((9, 2), 'use signal "point"'),
        ((9, 6), r'use signal \["vector", "vector"\]'),
        ((9, 7), r'use signal \["vector", "orientation"\]'),
        ((9, 99), 'a list of 33 "vector"'),
        ((4, 500), "transpose"),
        ((500,), 'use signal "scalar" if each value is a sample'),
    ],
)
def test_a_wrong_width_names_the_signal_that_would_fit(shape, advice):
    with pytest.raises(ValueError, match=advice):
        Filter().process(np.zeros(shape))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"signal": "vectr"}, 'did you mean "vector"'),
        ({"signal": []}, "from 1 to 256"),
        ({"signal": ["scalar"] * 257}, "has 257 parts"),
        ({"signal": [["vector"]]}, "or a list of those"),
        ({"signal": "scalar", "algorithm": "qlms"}, "needs samples of 3 or 4 values"),
        ({"mode": "cancel", "input_width": 5, "algorithm": "wl-qlms"}, "an input of whole such samples"),
        ({"input_width": 3}, 'input_width needs mode "identify" or "cancel"'),
        ({"horizon_s": 0.05}, "needs time_unit"),
        ({"horizon_s": 0.05, "time_unit": "s", "horizon": 2}, "give one of the two"),
        ({"regularization": 1.0}, "use rc-wl-qapa or a normalized step"),
        ({"kernel_width": 1.0}, "use rc-wl-qmcc"),
        ({"algorithm": "rc-wl-qrls", "taps": 10**6}, "GB of memory"),
    ],
)
def test_what_has_no_meaning_says_so(fields, message):
    with pytest.raises(ValueError, match=message):
        Filter(**fields)


def test_a_wrong_input_width_names_the_field():
    with pytest.raises(ValueError, match="use input_width 3"):
        Filter(mode="cancel", signal="scalar").process(np.zeros((5, 3)), np.zeros(5))


def test_regularization_keeps_a_faint_reference_from_blasting_a_normalized_step():
    reference, wanted = noise(3000) * np.repeat([1e-3, 1], 1500)[:, None], 7 * tones(3000) / 2
    fields = {"mode": "cancel", "signal": "vector", "step_size": 0.3, "normalized": True}
    bare, guarded = (
        Filter(**fields, regularization=r).process(reference, wanted + reference).output for r in (None, 1)
    )
    assert np.abs(bare).max() > 500
    assert np.abs(guarded).max() < 20
    assert gain_db(bare, guarded) > 20
