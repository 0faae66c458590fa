import numpy as np
import pytest
import quaternion

from benchmarks.model_accuracy import compare
from quatstream import DivergedError, Filter
from quatstream.analysis import analyze, simulate
from quatstream.analysis.experiment import COVARIANCE, MODELLED, NOISE_VARIANCE
from tests.twins import paper as reference

UNCOVERED = ["qlms", "iqlms", "wl-qlms"]


def random_covariance(size, seed=0):
    mixing = np.random.default_rng(seed).standard_normal((size, 2 * size))
    return mixing @ mixing.T / (2 * size)


def random_system(rows):
    return np.random.default_rng(1).uniform(-1, 1, (rows, 4))


def decibels(power):
    return 10 * np.log10(power)


def test_bounds_of_the_papers_experiment():
    eigenvalues = np.linalg.eigvalsh(COVARIANCE)
    assert [eigenvalues.sum(), *eigenvalues[[0, -1]]] == pytest.approx([17.36, 0.4612, 2.1713], rel=1e-3)
    for algorithm in MODELLED:
        bounds = analyze(COVARIANCE, algorithm=algorithm).max_step
        found = [bounds.mean, bounds.paper, bounds.paper_eigenvalue, bounds.exact]
        assert found == pytest.approx([1.228, 0.02560, 0.03614, 0.1306], rel=1e-3)


@pytest.mark.parametrize(
    ("step", "exact", "small_step", "fourth_order"),
    [
        (0.008, -42.56, -42.83, -41.77),
        (0.02, -38.14, -38.85, -35.45),
        (0.03, -35.97, -37.09, -29.77),
        (0.08, -28.73, -32.83, None),
    ],
)
def test_steady_emse_of_the_papers_experiment(step, exact, small_step, fourth_order):
    emse = analyze(COVARIANCE, step_size=step, noise_variance=NOISE_VARIANCE).emse
    expected = [
        level and pytest.approx(10 ** (level / 10), rel=0.005) for level in (exact, small_step, fourth_order)
    ]
    assert [emse.exact, emse.small_step, emse.fourth_order] == expected


def test_small_step_model_gives_the_papers_closed_forms():
    found = analyze(COVARIANCE, algorithm="rc-wl-qlms", step_size=1e-3, noise_variance=0.5)
    factor = (2 * 0.5 + 0.25) * 1e-3 * 0.5
    assert [found.emse.small_step, found.msd.small_step] == pytest.approx([factor * 17.36, factor * 16])


@pytest.mark.parametrize("model", ["small_step", "fourth_order", "exact"])
def test_curves_follow_the_recursions_sample_by_sample(model):
    covariance, system, step, noise = random_covariance(8), random_system(8), 0.04, 0.01
    asked = {"algorithm": "rc-wl-qlms", "step_size": step, "noise_variance": noise, "true_weights": system}
    found = analyze(covariance, curve_length=2000, curve_points=2001, **asked)
    eigenvalues, vectors = np.linalg.eigh(covariance)
    s, m = (system.T @ vectors) ** 2, step * np.array([[0.25], [0.75], [0.75], [0.75]])
    a, emse, msd = m * eigenvalues, [], []
    for _ in range(2001):
        excess = s @ eigenvalues
        emse.append(excess.sum())
        msd.append(s.sum())
        fed_back = {"small_step": 0, "fourth_order": excess.sum(), "exact": excess[:, None]}[model]
        s = (1 - 2 * a + 2 * a**2 * (model != "small_step")) * s + m * a * (fed_back + noise)
    assert getattr(found.curves.emse, model) == pytest.approx(emse, rel=1e-9)
    assert getattr(found.curves.msd, model) == pytest.approx(msd, rel=1e-9)
    if model == "exact":
        assert found.samples_to_converge == np.argmax(np.array(emse) <= 2 * found.emse.exact)


def test_tiny_step_takes_proportionally_longer():
    times = [
        analyze(COVARIANCE, step_size=step, noise_variance=1e-15 / step).samples_to_converge
        for step in (1e-6, 1e-11)
    ]
    assert times[1] / times[0] == pytest.approx(1e5, rel=1e-4)


@pytest.mark.parametrize("algorithm", MODELLED)
@pytest.mark.parametrize(("share", "runs"), [(0.01, 60), (0.2, 100), (0.6, 600)])
def test_exact_model_matches_simulation(algorithm, share, runs):
    step = share * analyze(COVARIANCE, algorithm=algorithm).max_step.exact
    found = compare(algorithm, step, runs, points=16)
    assert found.steady_db < 0.3
    assert found.curve_db < 0.5


@pytest.mark.parametrize(
    ("covariance", "weights", "settings"),
    [
        (random_covariance(8), 8, {"algorithm": "wl-iqlms"}),
        (random_covariance(8), 8, {"algorithm": "4ch-lms", "order": "xyzw"}),
        (random_covariance(8), 8, {"gradient": {"g": 1, "h": 0.5}}),
        (random_covariance(9), 12, {"algorithm": "rc-wl-qlms", "signal": "vector"}),
        (random_covariance(9), 12, {"algorithm": "wl-iqlms", "signal": "vector"}),
        (np.kron(np.ones((2, 2)), random_covariance(4)), 8, {}),
    ],
)
def test_exact_model_covers_other_gradients_3d_and_singular_input(covariance, weights, settings):
    asked = {"noise_variance": 0.01, "true_weights": random_system(weights), "curve_points": 7, **settings}
    found = analyze(covariance, **asked)
    measured = simulate(covariance, found.curves.at, runs=300, step_size=found.step_size, **asked)
    assert decibels(measured.emse / found.curves.emse.exact) == pytest.approx(0, abs=0.5)
    assert decibels(measured.msd / found.curves.msd.exact) == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize("algorithm", reference.GRADIENTS)
def test_simulated_errors_are_those_that_a_filter_makes(algorithm):
    """With no learning yet, the EMSE is the power of the system's output, and the MSD its squared norm."""
    covariance, system = random_covariance(4), random_system(1 if algorithm in ("qlms", "iqlms") else 4)
    asked = {"algorithm": algorithm, "step_size": 0.01, "true_weights": system}
    measured = simulate(covariance, [0], runs=1, noise_variance=0, **asked)
    rows = 2 * np.linalg.cholesky(covariance).T
    frozen = Filter(mode="identify", taps=1, adapt=False, **asked)
    frozen.process(np.tile(rows, (5000, 1)), np.zeros((20_000, 4)))
    assert measured.emse[0] == pytest.approx(frozen.metrics["emse"], rel=0.01)
    assert measured.msd[0] == pytest.approx(frozen.metrics["msd"])


def test_simulation_repeats_with_its_seed():
    asked = {"step_size": 0.01, "noise_variance": 0.1, "true_weights": random_system(4), "runs": 5}
    first, again, other = (simulate(np.eye(4), [10, 9000], seed=seed, **asked) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_unstable_step_has_no_steady_state():
    asked = {"step_size": 0.3, "noise_variance": 0.1, "true_weights": random_system(16)}
    found = analyze(COVARIANCE, **asked)
    assert (found.stable, found.emse.exact, found.emse.small_step, found.curves) == (False, None, None, None)
    assert "unstable" in " ".join(found.notes)
    with pytest.raises(DivergedError):
        simulate(COVARIANCE, [5000], runs=1, **asked)


@pytest.mark.parametrize("algorithm", [*UNCOVERED, "wl-iqlms"])
@pytest.mark.parametrize("gradient", [None, {"g": 1, "h": 0.4}])
def test_mean_bound_and_spread_are_those_of_the_literal_mean_update(algorithm, gradient):
    rows = np.random.default_rng(0).standard_normal((40, 8)) @ random_covariance(8)
    samples = reference.quaternions(rows, 4)
    u = np.array([reference.regressor(algorithm, samples, n, 1) for n in range(len(rows))])
    g, h = gradient.values() if gradient else reference.GRADIENTS[algorithm]
    columns = []
    for unit in np.eye(4 * u.shape[1]):
        error = np.sum(quaternion.from_float_array(unit.reshape(-1, 4)).conj() * u, axis=1, keepdims=True)
        p = u * error.conj()
        columns.append(quaternion.as_float_array(g * p + h * p.conj()).mean(axis=0).ravel())
    modes = np.linalg.eigvals(np.array(columns)).real
    x = rows.reshape(-1, 2, 4).swapaxes(1, 2).reshape(-1, 8)
    found = analyze(x.T @ x / len(x), algorithm=algorithm, gradient=gradient)
    assert found.max_step.mean == pytest.approx(2 / modes.max())
    assert found.eigenvalue_spread == pytest.approx(modes.max() / modes.min())


@pytest.mark.parametrize("algorithm", ["qlms", "wl-qlms", "rc-wl-qlms"])
@pytest.mark.parametrize("covariance", [COVARIANCE, random_covariance(12)])
def test_h_of_zero_gives_the_least_spread(algorithm, covariance):
    spreads = [
        analyze(covariance, algorithm=algorithm, gradient={"g": 1, "h": h}).eigenvalue_spread
        for h in (0, -0.9, -0.5, -0.05, 0.05, 0.5, 0.9)
    ]
    assert spreads[0] < min(spreads[1:])


def test_real_regressor_spread_grows_by_the_ratio_of_the_gains():
    spreads = [analyze(COVARIANCE, algorithm=algorithm).eigenvalue_spread for algorithm in MODELLED]
    assert spreads == pytest.approx([3 * 2.1713 / 0.4612, 2.1713 / 0.4612], rel=1e-3)


@pytest.mark.parametrize("algorithm", [*UNCOVERED, "rc-wl-qrls"])
def test_algorithm_without_a_model_gets_a_note_and_no_number(algorithm):
    found = analyze(COVARIANCE, algorithm=algorithm, step_size=1e-3, noise_variance=0.1)
    figures = [found.max_step.paper, found.max_step.exact, found.stable, found.misadjustment, found.curves]
    assert {*figures, *dict(found.emse).values(), *dict(found.msd).values()} == {None}
    assert any(algorithm in note and "cover" in note for note in found.notes)


@pytest.mark.parametrize("algorithm", reference.GRADIENTS)
def test_recommended_step_gives_the_wanted_misadjustment(algorithm):
    step = analyze(COVARIANCE, algorithm=algorithm, misadjustment=0.05).recommended_step
    system = np.zeros((4 if algorithm in ("qlms", "iqlms") else 16, 4))
    asked = {"algorithm": algorithm, "step_size": step, "noise_variance": 1, "true_weights": system}
    measured = simulate(COVARIANCE, range(2000, 6000, 400), runs=30, **asked)
    assert measured.emse.mean() / 4 == pytest.approx(0.05, rel=0.1)


def test_recommended_step_keeps_a_margin_and_says_so():
    found = analyze(COVARIANCE, misadjustment=10)
    assert found.recommended_step == pytest.approx(found.max_step.exact / 3)
    assert "a third of the exact bound" in " ".join(found.notes)
