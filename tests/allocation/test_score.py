"""The score bootstrap: against a slow version, its level, and what must not matter."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import hhcore as hh
from hhcore._inference.hypotheses import is_close
from hhcore._linear import scores
from hhcore.allocation._score import ScoreDistances
from hhcore.allocation._shapes import Shape
from hhcore.exceptions import TooFewClustersError

from helpers import textbook
from helpers.surveys import IV, real_couples, small_couples

SHAPES = ("flat-slope", "flat-slope-flat", "slope-slope")


def fitted(X, y, roles=IV, n_splines=5, **keywords):
    return hh.SplineGMM("wife_share", n_splines, **roles).fit(X, y, **keywords)


def slow_distances(X, y, roles, knots, weights, groups):
    """Return the shapes' distances in the sample, and after refitting under every set of signs."""
    x, z = textbook.matrices(X, **roles, factor="wife_share", knots=knots)
    root, y = np.sqrt(weights / weights.mean())[:, None], y.to_numpy()
    x, z, y = root * x, root * z, root * y
    projected = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    A = np.linalg.pinv(projected)[-5:]
    residuals = y - x @ np.linalg.pinv(projected) @ y
    left = np.linalg.inv((A * root.T) @ (A * root.T).T)
    right = np.linalg.inv(residuals.T @ residuals / len(y))

    def closest(shape, outcomes):
        found = []
        for joins in itertools.combinations(range(1, 5), shape.count("-")):
            r = textbook.ties(shape, joins, 5)
            slopes = r @ np.linalg.solve(r.T @ left @ r, r.T @ left @ A @ outcomes)
            gap = A @ outcomes - slopes
            found.append((np.trace(gap.T @ left @ gap @ right), slopes, r))
        return min(found, key=lambda entry: entry[0])

    _, slopes, r = closest(SHAPES[0], y)
    rest = y - x[:, -5:] @ slopes
    errors = rest - x[:, :-5] @ np.linalg.pinv(projected[:, :-5]) @ rest
    null = np.c_[projected[:, :-5], projected[:, -5:] @ r]
    widened = errors + 0.75 * (null @ np.linalg.pinv(null) * (groups[:, None] == groups)) @ errors
    every = [np.array(s)[groups, None] for s in itertools.product([-1, 1], repeat=groups.max() + 1)]
    samples = [y, *(y - errors + signs * (widened if np.ptp(signs) else errors) for signs in every)]
    return np.array([[closest(shape, outcomes)[0] for shape in SHAPES] for outcomes in samples])


@pytest.mark.parametrize("spare", [0, 1])
def test_draws_are_those_of_refitting_under_every_set_of_signs(vector_path, spare):
    X, y, roles, keywords = small_couples(spare, "weights", n=200)
    groups = np.random.default_rng(0).choice(6, 200, p=np.arange(1, 7) / 21)
    model = fitted(X, y, roles, **keywords, groups=groups)
    expected = slow_distances(X, y, roles, model.knots_, keywords["sample_weight"], groups)
    sample, draw = ScoreDistances(model._fit).under(tuple(map(Shape.parse, SHAPES)))
    assert_allclose(sample, expected[0], rtol=1e-7)
    gaps = np.abs(draw(np.random.default_rng(0), 1500)[:, None] / expected[1:] - 1).max(axis=2)
    assert gaps.min(axis=0).max() < 1e-7
    assert gaps.min(axis=1).max() < 1e-7


def clustered(seed, n_clusters, effect=0.0):
    """Skewed shares whose errors and factor are both correlated within unequal clusters."""
    survey = hh.simulate.couples(
        600, "flat", n_goods=3, n_controls=1, skewness=4, random_state=seed
    )
    rng = np.random.default_rng([seed, 1])
    sizes = np.geomspace(1, 5, n_clusters)
    groups = rng.choice(n_clusters, 600, p=sizes / sizes.sum())
    shocks = rng.standard_normal((n_clusters, 4))[groups]
    factor = stats.norm.cdf(0.6 * shocks[:, 0] + 0.8 * rng.standard_normal(600))
    y = survey.y + survey.y.std().to_numpy() * (0.6 * shocks[:, 1:] + effect * factor[:, None])
    design = {"groups": groups, "sample_weight": rng.uniform(0.5, 3, 600)}
    return survey.X.assign(wife_share=factor), y, design


@pytest.mark.parametrize("n_clusters", [12, 40])
def test_the_level_holds_where_ignoring_the_clusters_fails(n_clusters):
    pvalues = []
    for seed in range(200):
        X, y, design = clustered(seed, n_clusters)
        models = [fitted(X, y, **design), fitted(X, y)]
        pvalues.append([m.test_shape("flat", n_boot=99, random_state=seed).pvalue for m in models])
    with_clusters, without = np.mean(np.array(pvalues) <= 0.1, axis=0)
    assert 0.04 <= with_clusters <= 0.15
    assert without > 0.4


def test_a_dozen_clusters_find_a_clear_slope():
    samples = [clustered(seed, 12, effect=2) for seed in range(20)]
    tests = [fitted(X, y, **design).test_shape("flat", random_state=0) for X, y, design in samples]
    assert np.mean([test.pvalue <= 0.05 for test in tests]) >= 0.8


@pytest.mark.filterwarnings("ignore::hhcore.exceptions.MergedKnotsWarning")
def test_the_level_holds_on_real_spending_in_small_clusters():
    X, y, data = real_couples("mx_enigh2010_couples")
    design = {"sample_weight": data["survey_weight"], "groups": np.arange(len(y)) // 5}
    pvalues = []
    for seed in range(100):
        share = np.random.default_rng(seed).permutation(X["woman_income_share"])
        model = hh.SplineGMM("woman_income_share", **IV)
        model.fit(X.assign(woman_income_share=share), y, **design)
        pvalues.append(model.test_shape("flat", n_boot=39, random_state=seed).pvalue)
    assert 0.04 <= np.mean(np.array(pvalues) <= 0.1) <= 0.17


def every_pvalue(model, **options):
    ranking = model.rank(n_boot=99, test_all=True, random_state=0, **options)
    return ranking.bootstrap_pvalues.assign(spline=ranking.table["spline_pvalue"])


@pytest.mark.parametrize("most_signs", [4096, 50])
@given(st.integers(0, 10**6), st.sampled_from(["weights", "weights and clusters"]))
def test_order_units_labels_and_clustered_copies_do_not_matter(
    monkeypatch, most_signs, seed, design
):
    monkeypatch.setattr(scores, "MOST_SIGNS", most_signs)
    X, y, _, keywords = small_couples(0, design, n=150, n_goods=2, seed=seed)
    rows = np.random.default_rng(seed).permutation(np.tile(np.arange(150), 4))
    groups = keywords.get("groups", np.arange(150))
    other = fitted(
        X.iloc[rows, ::-1].reset_index(drop=True),
        y.to_numpy()[rows, ::-1] * [3, 0.5],
        n_splines=2,
        sample_weight=70 * keywords["sample_weight"][rows],
        groups=-groups[rows],
    )
    expected = every_pvalue(fitted(X, y, n_splines=2, **keywords))
    pd.testing.assert_frame_equal(every_pvalue(other), expected)


def test_shared_signs_give_nearly_the_pvalues_of_separate_ones(monkeypatch):
    X, y, _, _ = small_couples(n=3000)
    model = fitted(X, y)
    separate = model.test_shape("slope", n_boot=9999, random_state=0).pvalue
    monkeypatch.setattr(scores, "MOST_SIGNS", 1000)
    shared = model.test_shape("slope", n_boot=9999, random_state=0).pvalue
    assert shared != separate
    assert shared == pytest.approx(separate, abs=0.04)


def test_all_estimators_rank_with_ten_clusters_and_agree_on_the_tests():
    X, y, roles, keywords = small_couples(1, "weights")
    model = fitted(X, y, roles, **keywords, groups=np.arange(500) % 10)
    for estimator in ("min_distance", "fixed_weight_gmm"):
        pd.testing.assert_frame_equal(every_pvalue(model, estimator=estimator), every_pvalue(model))
    assert "same for every estimator" in model.test_shape("flat", None, "min_distance").note


def test_too_few_clusters_are_refused_and_few_are_noted():
    X, y, _, _ = small_couples()
    with pytest.raises(TooFewClustersError, match=r"at least 6 clusters.*there are 5"):
        fitted(X, y, groups=np.arange(500) % 5).rank()
    notes = fitted(X, y, groups=np.arange(500) % 8).rank(random_state=0).summary().notes
    assert any("8 clusters the tests have little power" in note for note in notes)
    notes = (
        fitted(X, y, groups=np.maximum(np.arange(500), 450)).rank(random_state=0).summary().notes
    )
    assert any("50 clusters differ so much in size that they count as 1.2" in n for n in notes)


def test_six_clusters_allow_no_pvalue_below_two_in_sixty_four():
    survey = hh.simulate.couples(600, effect=9, n_goods=2, n_controls=0, random_state=0)
    model = fitted(survey.X, survey.y, groups=np.arange(600) % 6)
    test = model.test_shape("flat", n_boot=19_999, random_state=0)
    assert test.pvalue == pytest.approx(2 / 64, abs=0.004)


def test_default_draws_grow_only_near_the_level():
    X, y, _, _ = small_couples(seed=1)
    model = fitted(X, y)
    clear = model.rank(random_state=0)
    assert clear.n_draws[clear.n_draws > 0].to_dict() == {"flat": 999, "slope": 999}
    assert clear.close_calls == ()
    level = model.test_shape("slope", n_boot=99_999, random_state=1).pvalue
    near = model.rank(level=level, random_state=0)
    assert near.n_draws["slope"] == 19_999
    assert "slope" in near.close_calls
    assert "the random draws" in near.summary().findings[0]
    assert model.rank(n_boot=499, level=level, random_state=0).n_draws["slope"] == 499
    assert near.table.equals(model.rank(level=level, random_state=0, n_jobs=2).table)


@given(st.sampled_from([19, 199, 999, 4999]), st.floats(0, 0.2))
def test_a_close_call_is_one_that_new_draws_could_reverse(n_draws, share):
    beyond = round(share * n_draws)
    pvalue = (beyond + 1) / (n_draws + 1)
    rejects = stats.betabinom.cdf(
        (n_draws + 1) // 20 - 1, n_draws, beyond + 0.5, n_draws - beyond + 0.5
    )
    assert is_close(pvalue, n_draws, 0.05) == ((1 - rejects if pvalue <= 0.05 else rejects) >= 0.01)
