"""The bias-corrected bands of kernel regression."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import hhcore as hh
from hhcore.exceptions import WeakIdentificationWarning
from hhcore.smoothing import _corrected

from helpers import dense
from helpers.surveys import survey_path

# R's nprobust 1.0.0: lprobust(share_food, log_expenditure, kernel="gau", h=0.2, b=0.2, vce="hc0")
LPROBUST = pd.DataFrame(
    {
        "fit": [0.270063643467, 0.229526046339, 0.170413280415, 0.116450767477],
        "corrected": [0.271163230983, 0.230873054305, 0.169504886779, 0.117202186353],
        "robust_error": [0.00755234284297, 0.00373255375768, 0.00345176126637, 0.0048935926078],
    },
    index=[4.75, 5.25, 5.75, 6.25],
)


def wave(n=300, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    return x, np.sin(2 * x) + 0.5 * rng.normal(size=n), rng.uniform(0.5, 2, n)


def holds(lower, values, upper):
    return np.asarray((lower <= values) & (values <= upper))


def test_against_lprobust():
    data = pd.read_csv(survey_path("uk_fes1995_engel"))
    model = hh.KernelRegression(0.2, 1).fit(data["log_expenditure"], data["share_food"])
    found = model.intervals(LPROBUST.index)
    assert_allclose(found.estimate, LPROBUST["fit"], rtol=1e-10)
    assert_allclose(found.corrected, LPROBUST["corrected"], rtol=1e-10)
    # The jackknife divides each of HC0's residuals by one less its leverage.
    assert holds(1, found.std_errors / LPROBUST["robust_error"], 1.02).all()
    assert holds(1, (found.upper - found.lower) / (3.92 * LPROBUST["robust_error"]), 1.1).all()


@pytest.mark.parametrize("n_clusters", [None, 12])
@pytest.mark.parametrize("adapt", [0, 0.2])
def test_errors_are_the_jackknife_of_a_local_quadratic(n_clusters, adapt):
    x, y, w = wave(120)
    units = np.arange(120) if n_clusters is None else np.arange(120) ** 2 // 1200
    at = np.array([0.9, -1.0, 0.0, 0.9])
    model = hh.KernelRegression(0.3, adapt=adapt).fit(x, y, w, n_clusters and units)
    widths, found = dense.adapted(x, at, 0.3, adapt, w), model.intervals(at)
    whole = dense.quadratic_operator(x, at, widths, w) @ y
    without = [dense.quadratic_operator(x, at, widths, w * (units != g)) @ y for g in set(units)]
    assert_allclose(found.corrected, whole, rtol=1e-9)
    assert_allclose(found.std_errors, np.linalg.norm(whole - without, axis=0), rtol=1e-8)
    assert_allclose(found.estimate, model.predict(at))


def test_equal_clusters_give_students_interval_for_their_means():
    rng = np.random.default_rng(0)
    means, groups = rng.normal(size=12), np.repeat(np.arange(12), 41)
    x = np.tile(np.linspace(0, 1, 41), 12)
    found = hh.KernelRegression(0.1).fit(x, means[groups] + x, groups=groups).intervals([0.5])
    margin = stats.t.ppf(0.975, 11) * stats.sem(means) * np.sqrt(12 / 11)
    assert found.upper[0.5] == pytest.approx(means.mean() + 0.5 + margin, rel=1e-6)


def test_the_uniform_band_of_independent_points_is_sidaks():
    x = np.linspace(0, 1, 20_000)
    y = np.random.default_rng(0).normal(size=20_000)
    model = hh.KernelRegression(0.01).fit(x, y)
    found = model.bootstrap(20_000, np.linspace(0.05, 0.95, 10), random_state=0)
    ratio = (found.uniform_upper - found.uniform_lower) / (found.upper - found.lower)
    assert_allclose(ratio, stats.norm.ppf((1 + 0.95**0.1) / 2) / 1.96, rtol=0.015)
    alone = model.bootstrap(20_000, [0.5], random_state=0)
    assert_allclose(alone.uniform_upper, alone.upper, rtol=0.03)


def test_merging_units_and_points_to_save_memory_hardly_moves_the_band(monkeypatch):
    x, y, w = wave(3000)
    model, at = hh.KernelRegression().fit(x, y, w), np.linspace(-2, 2, 120)
    whole = model.bootstrap(9999, at, random_state=0)
    monkeypatch.setattr(_corrected, "MOST_JOINT_POINTS", 80)
    monkeypatch.setattr(_corrected, "_MOST_JOINT_VALUES", 40_000)
    merged = model.bootstrap(9999, at, random_state=0)
    assert merged.upper.equals(whole.upper)
    assert_allclose(*(b.uniform_upper - b.uniform_lower for b in (merged, whole)), rtol=0.03)


@pytest.mark.parametrize("degree", [0, 1])
def test_an_infinite_bandwidth_gives_a_band_around_the_true_curve(degree):
    x, y, _ = wave(2000)
    at = np.linspace(-1.5, 1.5, 20)
    found = hh.KernelRegression(np.inf, degree).fit(x, y).bootstrap(points=at, random_state=0)
    assert_allclose(found.corrected, np.sin(2 * at), atol=0.15)
    assert holds(found.lower, found.estimate, found.upper).all()
    assert (found.std_errors > 1.5 * 0.5 / np.sqrt(2000)).all()


@pytest.mark.parametrize("n_clusters", [None, 25])
def test_default_bands_cover_a_bent_curve_with_skewed_errors(n_clusters):
    at, pointwise, uniform = np.linspace(0.15, 0.65, 15), [], []
    for seed in range(120):
        rng = np.random.default_rng(seed)
        x, groups = rng.beta(5, 8, 600), n_clusters and rng.integers(n_clusters, size=600)
        y = np.sin(8 * x) + (rng.gamma(2, size=600) - 2) / np.sqrt(2)
        y += 0.4 * rng.normal(size=25)[groups] if n_clusters else 0
        model = hh.KernelRegression().fit(x, y, rng.uniform(0.5, 2, 600), groups)
        found = model.bootstrap(499, at, random_state=seed)
        pointwise.append(holds(found.lower, np.sin(8 * at), found.upper).mean())
        uniform.append(holds(found.uniform_lower, np.sin(8 * at), found.uniform_upper).all())
    assert 0.93 < np.mean(pointwise) < 0.98
    assert np.mean(uniform) >= 0.92


def test_a_window_without_buyers_does_not_give_a_band_of_no_width():
    x = np.linspace(0, 1, 2000)
    y = (np.random.default_rng(0).random(2000) < 0.02) * (np.abs(x - 0.5) > 0.05)
    found = hh.KernelRegression(0.008).fit(x, y).intervals([0.5])
    assert found.std_errors[0.5] < 1e-4
    assert found.upper[0.5] > 0.02


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans())
def test_order_units_threads_and_clustered_copies_change_nothing(seed, clustered):
    (x, y, w), rng = wave(seed=seed), np.random.default_rng(seed)
    x, groups = np.maximum(x, -1), np.arange(300) % (30 if clustered else 300)
    rows, unit = rng.permutation(np.repeat(np.arange(300), 4)), 10 ** rng.uniform(-8, 8)
    at, model = np.linspace(-1, 2, 9), hh.KernelRegression(adapt=0.5)
    base = model.fit(x, y, w, groups if clustered else None).bootstrap(4001, at, random_state=0)
    model.fit(unit * (x[rows] + 50), y[rows] / unit, 1e4 * w[rows], -groups[rows])
    moved = model.bootstrap(4001, unit * (at[::-1] + 50), random_state=0, n_jobs=2)
    assert_allclose(unit * moved.table[::-1], base.table, atol=1e-5)


@pytest.mark.parametrize(
    "x", [[0, 1] * 30, [0, 1, 2] * 20, [0] * 59 + [1], [*range(59), 1.2345e9], [0, 1], [0, 1, 5]]
)
@pytest.mark.parametrize("noise", [0, 1])
def test_thin_samples_and_far_points_give_ordered_limits(x, noise):
    x = np.array(x, dtype=float)
    y = 2 + noise * np.random.default_rng(0).normal(size=len(x))
    found = hh.KernelRegression().fit(x, y).bootstrap(99, [-1e60, 0, 0.5, 1, 1e9], random_state=0)
    table = found.table[["uniform_lower", "lower", "estimate", "upper", "uniform_upper"]]
    assert np.isfinite(found.table).all(axis=None)
    assert (np.diff(table) >= 0).all()


def test_each_value_of_a_discrete_regressor_gets_the_interval_of_its_mean():
    x, y = np.repeat([0.0, 1.0, 2.0], 200), np.random.default_rng(0).normal(size=600)
    found = hh.KernelRegression().fit(x, y).intervals([0, 1, 2])
    assert_allclose(found.corrected, y.reshape(3, -1).mean(axis=1))
    assert_allclose(found.std_errors, stats.sem(y.reshape(3, -1), axis=1), rtol=0.005)


@pytest.mark.parametrize("method", ["robust", "pairs"])
def test_very_few_clusters_are_warned_of(method):
    x, y, _ = wave()
    model = hh.KernelRegression().fit(x, y, groups=np.arange(300) % 2)
    with pytest.warns(WeakIdentificationWarning, match="only 2 clusters"):
        model.bootstrap(19, method=method, random_state=0)
    assert "only 2 clusters" in model.summary().notes[0]


def test_unknown_methods_are_refused():
    model = hh.KernelRegression().fit(*wave()[:2])
    for call in (model.intervals, model.bootstrap):
        with pytest.raises(ValueError, match=r"method must be.*'robust'"):
            call(method="wild")
