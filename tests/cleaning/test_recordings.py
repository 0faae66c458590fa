import threading
import tracemalloc

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from quatstream import Filter, clean
from quatstream.cleaning.figures import STRETCH
from quatstream.cleaning.recordings import ROWS_A_PIECE, Piece, SignalCleaner
from quatstream.protocol.rows import MISSING
from tests.pictures import removed_db

N = np.arange(3000)
MOTION = np.sin(N[:, None] / [40, 55, 70] + [0.5, 1, 2])
NOISE = 0.1 * np.random.default_rng(0).standard_normal(MOTION.shape)
NOISY = MOTION + NOISE
DENOISE = {"mode": "denoise"}


@pytest.mark.parametrize("columns", [0, [0], [0, 1], [0, 1, 2], [0, 1, 2, 0], [0, 1, 2, 0, 1], [0, 1, 2] * 3])
def test_an_array_of_any_width_comes_back_aligned_in_its_own_shape(columns):
    given = NOISY[:, columns].astype(np.float32)
    cleaned = clean(given)
    assert (cleaned.shape, cleaned.dtype) == (given.shape, np.float32)
    assert removed_db(MOTION[:, columns], given, cleaned) > 9
    np.testing.assert_array_equal(given, NOISY[:, columns].astype(np.float32))


@pytest.mark.parametrize(("axes", "jitter"), [(3, 0.02), (1, 0)])
def test_a_first_column_of_times_is_left_alone(axes, jitter):
    times = N / 100 + jitter * NOISE[:, 0] / 2
    cleaned = clean(np.column_stack([times, NOISY[:, :axes]]))
    np.testing.assert_array_equal(cleaned, np.column_stack([times, clean(NOISY[:, :axes])]))


def test_the_start_and_the_end_are_cleaned_too():
    cleaned = clean(NOISY)
    for rows in (np.s_[:30], np.s_[-30:]):
        assert removed_db(MOTION[rows], NOISY[rows], cleaned[rows]) > 6


@pytest.mark.parametrize("count", [0, 1, 2, 5, 70])
def test_a_short_recording_keeps_its_length_and_its_level(count):
    for t in (None, N[:count] / 100):
        np.testing.assert_allclose(clean(100 + NOISE[:count], t=t), np.full((count, 3), 100), atol=0.4)


def test_lists_and_whole_numbers_come_back_as_floats_and_masks_are_kept():
    counts = np.rint(100 * NOISY).astype(np.int16)
    np.testing.assert_array_equal(clean(counts.tolist()), clean(counts.astype(float)))
    masked = np.ma.masked_array(counts, N[:, None] % [50, 50, 50] == 7)
    cleaned = clean(masked)
    np.testing.assert_array_equal(cleaned.mask, masked.mask)
    np.testing.assert_array_equal(cleaned.filled(np.nan), clean(masked.astype(float).filled(np.nan)))


def test_missing_rows_stay_as_they_were():
    given = NOISY.copy()
    given[:5] = given[1000:1020] = given[2000, 1] = np.nan
    cleaned = clean(given)
    np.testing.assert_array_equal(cleaned[np.isnan(given).any(axis=1)], given[np.isnan(given).any(axis=1)])
    assert np.nanstd(cleaned - MOTION) < 0.04


def test_times_of_any_kind_show_where_rows_were_lost():
    kept = N // 20 % 5 != 3
    given, truth, ms = NOISY[kept], MOTION[kept], 10 * N[kept]
    timed = clean(given, t=ms, time_unit="ms")
    assert removed_db(truth, given, timed) > removed_db(truth, given, clean(given)) + 1
    np.testing.assert_allclose(clean(given, t=ms.astype("datetime64[ms]")), timed, atol=1e-6)


def test_orientations_are_found_and_keep_their_signs():
    truth, given = (Rotation.from_rotvec(turns) for turns in (MOTION, MOTION + NOISE / 5))
    quaternions = given.as_quat() * np.where(N // 100 % 2, -1, 1)[:, None]
    cleaned = clean(quaternions)
    np.testing.assert_allclose(np.linalg.norm(cleaned, axis=1), 1)
    assert ((cleaned * quaternions).sum(axis=1) > 0.99).all()
    for result in (Rotation.from_quat(cleaned), clean(given)):
        assert (result.inv() * truth).magnitude().mean() < (given.inv() * truth).magnitude().mean() / 2.5


def test_a_wild_orientation_does_not_lend_its_sign_to_what_replaces_it():
    truth = -Rotation.from_rotvec(MOTION + NOISE / 10).as_quat()
    given = truth.copy()
    given[100::100] = Rotation.random(29, np.random.default_rng(0)).as_quat()
    given[1500:] *= -1
    signs = np.sign((clean(given) * truth).sum(axis=1))
    assert (signs[:1500] == 1).all()
    assert (signs[1501:] == -1).all()


@pytest.mark.parametrize("low", [0, -180])
def test_angles_are_found_and_keep_their_range(low):
    truth = 400 * np.sin(N / 300)
    cleaned = clean((truth + 20 * NOISE[:, 0] - low) % 360 + low)
    assert low <= cleaned.min() < cleaned.max() <= low + 360
    assert np.std((cleaned - truth + 180) % 360 - 180) < 0.8


def test_how_a_recording_is_cut_changes_neither_rows_nor_figures():
    whole = Piece(np.tile(NOISY, (3, 1)), np.arange(9000) / 100)
    whole.values[4000:4010] = np.nan
    results = []
    for size in (9000, 4096, 777):
        cleaner = SignalCleaner(["point", "scalar"], DENOISE)
        pieces = [whole.rows(np.s_[start : start + size]) for start in range(0, 9001, size)]
        rows = np.vstack([np.hstack([result.output, result.flags]) for _, result in cleaner.cleaned(pieces)])
        results.append((rows.tobytes(), cleaner.figures.removed_db))
    assert results[0] == results[1] == results[2]
    assert np.count_nonzero(rows[:, -1].astype(int) & MISSING) == 10
    assert np.isfinite(rows).all()


@pytest.mark.parametrize("hum", [None, "auto"])
def test_memory_does_not_grow_with_a_recording(hum):
    peaks = []
    for count in (2, 50, 500):
        tracemalloc.start()
        cleaner, given = SignalCleaner(["vector"], DENOISE), (Piece(NOISY + 0) for _ in range(count))
        pieces = cleaner._around(hum, given) if hum else cleaner.cleaned(given)
        assert sum(len(piece.values) for piece, _ in pieces) == count * len(NOISY)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize("rows", [ROWS_A_PIECE + 1, ROWS_A_PIECE + 2, 2 * ROWS_A_PIECE + STRETCH + 1])
def test_the_size_of_the_pieces_changes_neither_rows_nor_figures(rows):
    whole, results = Piece(np.resize(NOISY, (rows, 3)), np.arange(rows) / 100), []
    for size in (STRETCH, ROWS_A_PIECE):
        cleaner = SignalCleaner(["vector"], DENOISE, size=size)
        output = np.vstack([result.output for _, result in cleaner.cleaned([whole])])
        results.append((output.tobytes(), cleaner.figures.removed_db, cleaner.figures.noise_std))
    assert results[0] == results[1]


def test_a_failure_far_into_a_recording_with_a_tone_leaves_no_thread_behind(monkeypatch):
    process, modes, before = Filter.process, [], set(threading.enumerate())

    def fail_late(self, *arguments, **named):
        modes.append(self.config.mode)
        if len(modes) == 20:
            raise MemoryError
        return process(self, *arguments, **named)

    monkeypatch.setattr(Filter, "process", fail_late)
    with pytest.raises(MemoryError):
        clean(np.sin(np.arange(300_000) / 5) + np.resize(NOISE[:, 0], 300_000))
    assert modes.count("notch") > 4
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (np.where(N == 700, np.inf, 0), {}, "row 700 holds inf"),
        (np.where(N == 700, np.inf, 0), {"signal": "scalar"}, "row 700 holds inf"),
        (np.where(N[:, None] == 700, 2, np.full(4, 0.5)), {"signal": "orientation"}, "row 700 has norm 4"),
        (NOISY, {"signal": "point"}, 'use signal "vector"'),
        (NOISY.T, {}, "transpose"),
        (NOISY, {"t": N[:5]}, "5 times for 3000 rows"),
        (NOISY, {"time_unit": "ms"}, "needs its time"),
        (NOISY, {"reference": NOISY[:5]}, "reference has 5 rows"),
        (NOISY, {"mode": "predict"}, "leave mode out"),
        (NOISY, {"smothness": 2}, "smoothness"),
        (["a", "b"], {}, "holds text"),
        ([[1, 2], [3]], {}, "differ in length"),
        ("log.csv", {}, "not a str"),
        (NOISY, {"signal": "rgb", "image_width": 50}, "reshape"),
        (np.ones((100, 100)), {}, "grey picture"),
        (Rotation.identity(), {}, "sequence"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_cause(data, arguments, message):
    with pytest.raises(ValueError, match=message):
        clean(data, **arguments)


@pytest.mark.parametrize("row", [0, 1, 1500, 2999])
@pytest.mark.parametrize("size", [30, 1e100])
def test_an_absurd_row_leaves_no_trace_wherever_it_is(row, size):
    given = NOISY.copy()
    given[row] = size
    assert np.abs(clean(given) - MOTION).max() < 0.25


def test_the_figures_cover_the_whole_recording_and_count_nothing_twice():
    truth = np.sin(np.arange(10_000)[:, None] / [40, 55, 70])
    given = truth + 0.1 * np.random.default_rng(1).standard_normal(truth.shape)
    spiked, cleaner = given.copy(), SignalCleaner(["vector"], DENOISE)
    spiked[200::500] += 20
    cleaned = np.vstack([result.output for _, result in cleaner.cleaned([Piece(spiked)])])
    assert cleaner.figures.outliers == 20
    assert cleaner.figures.noise_std == pytest.approx(0.1, rel=0.1)
    assert cleaner.figures.removed_db == pytest.approx(removed_db(truth, given, cleaned), abs=2.5)


@pytest.mark.parametrize("lead", [0, 200, -40])
def test_a_reference_is_cancelled_from_the_first_row_that_it_explains_and_the_level_kept(lead):
    source = np.random.default_rng(1).standard_normal((3600, 2))
    wanted, hum = 10 + 0.1 * MOTION[:, 0], source[300 - lead :][:3000] @ [1, -0.5]
    errors = (clean(wanted + hum, reference=source[300:3300] + 5) - wanted)[
        max(lead, 0) : 3000 + min(lead, 0)
    ]
    assert np.abs(errors[:50]).mean() < 0.1
    assert np.abs(errors).mean() < 0.1
