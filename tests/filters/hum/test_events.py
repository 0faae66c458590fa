"""Steps, gaps, uneven times, and hum that comes and goes."""

import numpy as np
import pytest

from quatstream.protocol.rows import MISSING
from tests.filters.hum.signals import RATE, SETTLED, TRUTH, T, cleaned, hum, notch, rms
from tests.signals import noise, same_bits


@pytest.mark.parametrize("setting", [50, "auto"])
@pytest.mark.parametrize("size", [1, 30, 1e4])
def test_steps_and_spikes_pass_without_ringing(setting, size):
    truth = TRUTH + size * (T > 6.003) + size * (np.arange(len(T)) == 4507)
    assert np.abs(cleaned(truth + hum(), hum=setting) - truth)[SETTLED].max() < 0.25


@pytest.mark.parametrize("length", [1, 7, 53, 253])
def test_the_hum_is_still_known_after_a_gap(length):
    rows, gap = TRUTH + hum(), np.s_[3000 : 3000 + length]
    rows[gap] = np.nan
    result = notch().process(rows)
    assert (result.flags[gap] == MISSING).all()
    assert (result.output[gap] == result.output[2999]).all()
    assert np.abs(result.output[:, 0] - TRUTH)[gap.stop :].max() < 0.3
    sent = ~np.isnan(rows)
    assert np.abs(cleaned(rows[sent], T[sent], time_unit="s") - TRUTH[sent])[3000:].max() < 0.3


@pytest.mark.parametrize("gap", [20.004, 600.001, 600.007, 600.013])
def test_after_a_very_long_gap_no_tone_of_the_wrong_phase_is_added(gap):
    t = T + gap * (T >= 6)
    error = cleaned(TRUTH + hum(t=t), t, time_unit="s") - TRUTH
    assert rms(error[3000:3020]) < 1.1 * rms(hum())
    assert rms(error[3500:]) < 0.15


def uneven_times():
    """When the samples were taken, and how they were stamped."""
    rng = np.random.default_rng(0)
    jittered, walk = (
        T + rng.uniform(-0.2, 0.2, len(T)) / RATE,
        np.cumsum(rng.uniform(0.7, 1.3, len(T))) / RATE,
    )
    lossy = np.cumsum(rng.geometric(0.75, len(T))) / RATE
    return {
        "since 1970": (T, T + 1.7e9),
        "taken with jitter": (jittered, jittered),
        "taken at random": (walk, walk),
        "stamped with jitter": (T, jittered),
        "stamped in bursts": (T, np.ceil(T * 50 + 1e-6) / 50),
        "with losses": (lossy, lossy),
    }


@pytest.mark.parametrize("name", uneven_times())
def test_rows_with_times(name):
    taken, stamped = uneven_times()[name]
    f = notch(time_unit="s")
    assert rms((f.process(TRUTH + hum(t=taken), t=stamped).output[:, 0] - TRUTH)[SETTLED]) < 0.1
    assert f.metrics["hum_hz"] == pytest.approx(50, abs=0.15)


@pytest.mark.parametrize(("before", "after"), [(0, 1), (1, 0), (1, 2), (1, -1)])
def test_hum_that_starts_stops_or_jumps_is_followed_within_a_second(before, after):
    f = notch()
    error = f.process(TRUTH + hum() * np.where(T < 6, before, after)).output[:, 0] - TRUTH
    assert rms(error[3500:]) < 0.15
    assert (f.metrics["hum_hz"] is None) == (after == 0)


def test_a_stream_may_start_in_silence():
    assert rms((cleaned((TRUTH + hum()) * (T > 4)) - TRUTH)[3000:]) < 0.1


def test_frozen_it_follows_the_phase_but_not_the_size():
    assert same_bits(cleaned(TRUTH + hum(), adapt=False), TRUTH + hum())
    f = notch()
    f.process((TRUTH + hum())[:3000])
    f.update(adapt=False)
    left = f.process((TRUTH + 1.2 * hum())[3000:]).output[:, 0] - TRUTH[3000:]
    assert rms(left - 0.2 * hum()[3000:]) < 0.5


@pytest.mark.parametrize("setting", ["mains", "auto"])
def test_lone_samples_get_the_rows_of_a_block_while_the_time_axis_changes(setting):
    rows, stamps = TRUTH + hum(), T + 0.1 / RATE * noise(len(T), 1)[:, 0]
    rows[::97] = np.nan
    f = notch(hum=setting, time_unit="s")
    lone = [f.process([row], t=[stamp]).output[0, 0] for row, stamp in zip(rows, stamps, strict=True)]
    assert f.snapshot()["state"][0]["time_base.is_even"] == [1]
    assert same_bits(np.array(lone), cleaned(rows, stamps, hum=setting, time_unit="s"))
