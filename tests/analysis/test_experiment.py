import numpy as np
import pytest

from quatstream.analysis import analyze
from quatstream.analysis.experiment import (
    COVARIANCE,
    EQUAL_STEPS,
    MODELLED,
    NOISE_VARIANCE,
    PAPER_STEPS,
    run_experiment,
)

FAST = ["wl-iqlms", "rc-wl-iqlms", "4ch-lms"]
SLOW = ["wl-qlms", "rc-wl-qlms"]


@pytest.fixture(scope="module")
def outcome():
    return run_experiment(runs=20, speedup=40)


def steady_db(trace, quantity="emse"):
    return 10 * np.log10(trace.steady(getattr(trace.measured, quantity)))


@pytest.mark.parametrize("quantity", ["emse", "msd"])
def test_widely_linear_filters_settle_below_qlms(outcome, quantity):
    highest = max(steady_db(outcome.paper[name], quantity) for name in FAST + SLOW)
    assert highest < steady_db(outcome.paper["qlms"], quantity) - 20


def test_three_equivalent_filters_coincide(outcome):
    for name in FAST[1:]:
        np.testing.assert_allclose(outcome.paper[name].measured, outcome.paper[FAST[0]].measured, rtol=1e-8)


def test_corrected_steps_give_equal_steady_states(outcome):
    assert np.ptp([steady_db(outcome.equal[name]) for name in FAST + SLOW]) < 0.3


def test_with_equal_steady_states_the_i_gradient_gets_there_first(outcome):
    level = 2 * 10 ** (steady_db(outcome.equal["rc-wl-iqlms"]) / 10)
    times = {name: trace.reaches(level) for name, trace in outcome.equal.items()}
    assert 1.5 * max(times[name] for name in FAST) < min(times[name] for name in SLOW)
    assert times["qlms"] is None
    slow, fast = (outcome.equal[name].reaches(1e-3) for name in MODELLED)
    assert slow / fast == pytest.approx(1.6, abs=0.1)


def test_the_papers_steps_do_not_give_equal_steady_states():
    def predicted_db(algorithm, steps):
        found = analyze(
            COVARIANCE, algorithm=algorithm, step_size=steps[algorithm], noise_variance=NOISE_VARIANCE
        )
        return 10 * np.log10(found.emse.small_step)

    assert [predicted_db(name, PAPER_STEPS) for name in MODELLED] == pytest.approx([-67.6, -62.8], abs=0.05)
    assert predicted_db("rc-wl-qlms", EQUAL_STEPS) == pytest.approx(predicted_db("rc-wl-iqlms", EQUAL_STEPS))


def test_the_slowest_filter_has_settled_where_the_model_says(outcome):
    trace = outcome.paper["rc-wl-qlms"]
    assert steady_db(trace) == pytest.approx(10 * np.log10(trace.exact.emse.steady), abs=0.3)
