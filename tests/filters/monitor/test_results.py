"""What a monitor reports, and its settings."""

import numpy as np
import pytest

from benchmarks.monitoring import END, START, STOP
from quatstream import Filter
from quatstream.protocol.rows import ALARM, MISSING
from tests.filters.monitor.streams import DURING, alarms, monitor
from tests.signals import noise, same_bits, tones

PARTS = ["vector", "scalar", "point"]


def two_faults():
    rows = noise(END, 6)
    rows[START:STOP, 3] += 4
    rows[1200:1400, 5] *= 5
    rows[3000:3300, 5] *= 5
    return rows


def test_each_part_has_its_own_anomaly_and_the_counts_follow_the_flags():
    f = monitor(PARTS)
    result = f.process(two_faults())
    on = result.flags & ALARM > 0
    assert result.anomaly.shape == (END, 3)
    assert np.array_equal(on, result.anomaly > 1)
    assert not result.anomaly[:1000].any()
    assert on[2500].tolist() == [False, True, False]
    starts = (on[1:] & ~on[:-1]).sum(axis=0).tolist()
    assert starts == [part["alarms"] for part in f.metrics["parts"]] == [0, 1, 2]
    assert f.metrics["alarms"] == 3
    assert f.metrics["alarm"] is False


def test_lone_samples_get_the_anomaly_of_a_block():
    rows, f = two_faults()[:1300], monitor(PARTS)
    expected = monitor(PARTS).process(rows).anomaly
    assert same_bits(np.concatenate([f.process(row).anomaly for row in rows]), expected)
    assert f.metrics["alarm"] is True
    assert f.process([]).anomaly.shape == (0, 3)


def test_where_a_batch_ends_changes_no_anomaly_around_alarms_and_gaps():
    rows, f, whole = tones(END) + 0.3 * noise(END) * (1 + 3 * DURING), monitor(), monitor()
    rows[::211] = np.nan
    expected = whole.process(rows).anomaly
    assert 0.2 < (expected > 1).mean() < 0.6
    pieces = np.split(rows, np.cumsum(np.arange(1, 99)))
    assert same_bits(np.concatenate([f.process(piece).anomaly for piece in pieces]), expected)
    assert f.snapshot()["state"][0]["charts.sums"] == whole.snapshot()["state"][0]["charts.sums"]


def test_the_output_is_the_forecast_of_predict_which_has_no_anomaly():
    rows = tones(1200)
    rows[600:] += 50  # After a jump, `predict` holds the last sample for a while.
    predicted = Filter(signal="vector").process(rows)
    assert same_bits(monitor().process(rows), predicted)
    assert predicted.anomaly is None


def test_sensitivity_scales_the_anomaly_and_can_change_in_mid_stream():
    rows, f = noise(END) + 0.15 * DURING, monitor()
    usual = monitor().process(rows).anomaly
    assert usual.max() < 1
    f.process(rows[:3000])
    f.update(sensitivity=8)
    assert f.process(rows[3000:3001]).anomaly == 8 * usual[3000]
    f.process(rows[3001:3500])
    assert f.metrics["alarm"]
    f.update(sensitivity=0.1)
    f.process(rows[3500:3600])
    assert not f.metrics["alarm"]


def test_a_reset_learns_the_new_behaviour():
    f = monitor(baseline=300)
    f.process(np.vstack([noise(300), noise(100, seed=1) + 9]))
    assert f.metrics["alarm"]
    f.reset()
    assert (f.metrics["alarm"], f.metrics["alarms"], f.metrics["baseline_left"]) == (False, 0, 300)
    assert not f.process(noise(2000, seed=2) + 9).flags.any()
    assert f.process(noise(100)).flags[-1] == ALARM


def test_missing_rows_neither_count_for_the_baseline_nor_end_an_alarm():
    f, gap = monitor(baseline=300), np.full((500, 3), np.nan)
    f.process(np.vstack([noise(100), gap]))
    assert f.metrics["baseline_left"] == 200
    last = f.process(np.vstack([noise(200, seed=1), noise(100, seed=2) + 9])).anomaly[-1]
    result = f.process(gap)
    assert (result.flags == ALARM | MISSING).all()
    assert (result.anomaly == last).all()


def test_a_late_packet_does_not_interrupt_an_alarm():
    t, f = np.arange(END, dtype=float), monitor(time_unit="s")
    t[[3000, 3001]] = 3001, 3000
    rows = noise(END) + 5 * DURING
    assert f.process(rows, t=t).anomaly[3001] > 1
    assert f.metrics["late_packets"] == 1
    assert len(alarms(rows, t=t, time_unit="s")) == f.metrics["alarms"] == 1


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"horizon": 2}, "horizon"),
        ({"lookahead": 3}, "lookahead"),
        ({"smoothness": 2}, "smoothness"),
        ({"baseline": 9}, "baseline"),
        ({"sensitivity": 0}, "sensitivity"),
        ({"mode": "predict", "baseline": 400}, "baseline"),
        ({"mode": "denoise", "sensitivity": 2}, "sensitivity"),
    ],
)
def test_a_setting_without_meaning_is_refused_by_name(settings, name):
    with pytest.raises(ValueError, match=name):
        Filter(**{"mode": "monitor"} | settings)
