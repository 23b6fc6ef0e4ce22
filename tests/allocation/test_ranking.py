import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hhcore as hh
from hhcore._inference.resampling import seed_entropy
from hhcore.exceptions import LimitError, MergedKnotsWarning

from helpers import textbook
from helpers.surveys import IV, real_couples, reference, small_couples


def simulated(shape, n=3000, n_splines=6, seed=0, **truth):
    survey = hh.simulate.couples(n, shape, n_goods=3, n_controls=1, random_state=seed, **truth)
    return hh.SplineGMM("wife_share", n_splines, **IV).fit(survey.X, survey.y)


@pytest.mark.parametrize("estimator", ["gmm", "min_distance", "fixed_weight_gmm"])
def test_the_reference_ranking(vector_path, estimator):
    spec = reference("ranking")
    X, y, _ = real_couples(spec["data"], spec["rows"])
    ranking = hh.SplineGMM(spec["factor"], **IV).fit(X, y).rank(estimator=estimator, n_boot=0)
    expected = spec[estimator.removeprefix("fixed_weight_")]
    assert list(ranking.table.index) == list(expected)
    for shape, best in expected.items():
        assert ranking.table.loc[shape, "criterion"] == pytest.approx(best["criterion"], abs=1e-8)
        assert list(ranking.table.loc[shape, "joins"]) == best["joins"]


@pytest.mark.parametrize(
    ("name", "weighted", "n_splines"),
    [("us_ce2015", False, 17), ("mx_enigh2010", False, 12), ("mx_enigh2010", True, 12)],
)
def test_all_rows_of_both_surveys(name, weighted, n_splines):
    X, y, data = real_couples(f"{name}_couples")
    weights = data["survey_weight"].to_numpy() if weighted else None
    with pytest.warns(MergedKnotsWarning, match=f"merged into {n_splines}"):
        model = hh.SplineGMM("woman_income_share", **IV).fit(X, y, sample_weight=weights)
    ranking = model.rank(n_boot=39, random_state=0)
    assert ranking.table.loc["flat", "status"] == "rejected"
    tame = X - X.mean() * (X.columns != "woman_income_share")
    x, z = textbook.matrices(tame, **IV, factor="woman_income_share", knots=model.knots_)
    ties = textbook.ties(ranking.selected, ranking.selected_fit.joins, n_splines)
    expected = textbook.System(x, z, y, weights).restricted(ties, "gmm")[2]
    assert_allclose(ranking.selected_fit.criterion, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("shape", "effect", "label"),
    [
        ("flat", 1.0, "unitary"),
        ("slope", 1.0, "collective"),
        ("slope-slope", [0.5, 4], "collective"),
        ("flat-slope", 2.0, "collective with caring husband"),
        ("slope-flat", 2.0, "collective with caring wife"),
        ("flat-slope-flat", 1.0, "collective with caring husband and wife"),
        ("slope-flat-slope", 4.0, "bargaining with a Warr region"),
        ("slope-slope", 2.0, "non-cooperative"),
        ("slope-flat-slope", [4, -4], "non-cooperative with a Warr region"),
    ],
)
def test_a_clear_truth_is_selected_and_named(shape, effect, label):
    ranking = simulated(shape, effect=effect).rank(n_boot=99, level=0.01, random_state=0)
    assert ranking.selected == shape
    assert ranking.verdict.label == label
    assert ranking.verdict.text.lower().startswith(label.lower())
    assert bool(ranking.verdict.reversals) == label.startswith("non-cooperative")


def test_wild_pvalues_are_those_of_refitting_each_draw():
    X, y, roles, keywords = small_couples(0, "weights and clusters")
    shapes = ["slope", "slope-slope", "flat-slope-flat"]
    model = hh.SplineGMM("wife_share", 5, **roles)
    null = model.fit(X, y, **keywords).restrict("slope").predict(X)
    found = model.rank(shapes, n_boot=39, bootstrap="wild", random_state=3)
    codes = pd.factorize(keywords["groups"], sort=True)[0]
    criteria = [found.table["criterion"]]
    for draw in range(39):
        rng = np.random.default_rng(np.random.SeedSequence(seed_entropy(3), spawn_key=(draw,)))
        signs = 2 * rng.integers(2, size=codes.max() + 1) - 1
        model.fit(X, null + signs[codes, None] * (y - null), **keywords)
        criteria.append(model.rank(shapes, n_boot=0).table["criterion"])
    gains = np.array(criteria)[:, :1] - np.array(criteria)[:, 1:]
    expected = np.where(gains[0] > 0, np.mean(gains >= gains[0], axis=0), 1)
    assert_allclose(found.bootstrap_pvalues.loc["slope", shapes[1:]], expected)


def test_the_default_bootstrap_holds_its_level_where_others_do_not():
    rejected = []
    for seed in range(150):
        model = simulated("slope", 500, 10, seed, skewness=4)
        tests = [
            model.test_shape("slope", n_boot=19, bootstrap=scheme, random_state=seed).pvalue
            for scheme in ("auto", "wild")
        ]
        rejected.append([*tests, model.rank(n_boot=0).table.loc["slope", "pvalue"]])
    default, wild, chi2 = np.mean(np.array(rejected) <= 0.05, axis=0)
    assert default <= 0.08 < wild < chi2


def test_shapes_after_the_selected_one_are_untested_unless_asked_for():
    model = simulated("slope", 600, effect=2)
    short, full = (model.rank(n_boot=39, test_all=flag, random_state=0) for flag in (False, True))
    assert short.table["status"].value_counts()["untested"] == 10
    assert short.table["pvalue"].notna().sum() == 2
    assert full.table["pvalue"].notna().sum() == 12
    assert full.selected == short.selected == "slope"
    assert_allclose(full.table["pvalue"][:2], short.table["pvalue"][:2])
    assert full.bootstrap_pvalues.isna().equals(full.chi2_pvalues.isna())
    single = model.test_shape("slope-flat", n_boot=39, random_state=0)
    assert single.pvalue == full.table.loc["slope-flat", "pvalue"]


def test_without_draws_the_chi_square_tests_select():
    ranking = simulated("flat-slope-flat").rank(n_boot=0)
    table = ranking.table.sort_values(["n_params", "criterion"])
    assert_allclose(ranking.table["pvalue"], ranking.chi2_pvalues.min(axis=1))
    assert ranking.selected == table.index[~(table["pvalue"] <= 0.05)][0]
    assert ranking.bootstrap_pvalues.isna().all(axis=None)
    assert "Bootstrap before you conclude" in " ".join(ranking.summary().notes)


def test_a_shape_that_wins_by_default_says_so():
    model = simulated("slope-slope", effect=3)
    ranking = model.rank(["flat", "flat-slope"], n_boot=39, random_state=0)
    assert ranking.selected == "flat-slope"
    findings = " ".join(ranking.summary().findings)
    assert "without a test" in findings
    assert "unrestricted spline fits significantly better" in findings
    assert not model.test_shape("slope", ["flat"]).applicable


@pytest.mark.parametrize("estimator", ["gmm", "min_distance", "fixed_weight_gmm"])
def test_results_depend_on_the_seed_and_not_on_threads(estimator):
    X, y, roles, _ = small_couples(1)
    model = hh.SplineGMM("wife_share", 5, **roles).fit(X, y)

    def pvalues(seed=0, n_jobs=None):
        ranking = model.rank(estimator=estimator, n_boot=39, random_state=seed, n_jobs=n_jobs)
        return ranking.bootstrap_pvalues

    with ThreadPoolExecutor(2) as pool:
        assert all(found.equals(pvalues()) for found in pool.map(pvalues, [0, 0], [2, 3]))
    assert not pvalues(1).equals(pvalues())


def test_ranking_by_splines_equals_separate_fits():
    found = simulated("flat-slope").rank_by_splines([3, 8], n_boot=39, random_state=0)
    for count in (3, 8):
        alone = simulated("flat-slope", n_splines=count).rank(n_boot=39, random_state=0)
        pd.testing.assert_frame_equal(found.rankings[count].table, alone.table)
        assert found.table.loc[count, "verdict"] == alone.verdict.label
    assert "Left out for having more segments" in str(found.rankings[3])
    assert "number of splines" in str(found)


def test_a_ranking_survives_pickling():
    ranking = simulated("flat-slope", 600).rank(n_boot=19, random_state=0)
    assert str(pickle.loads(pickle.dumps(ranking))) == str(ranking)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shapes": []}, "at least one shape"),
        ({"shapes": ["flat", "flat"]}, "each once"),
        ({"shapes": ["flat-flat"]}, "two flat segments"),
        ({"shapes": ["-".join(["slope"] * 7)]}, "more segments than the 6 splines"),
        ({"estimator": "bl"}, "estimator must be"),
        ({"n_boot": -1}, "n_boot must be"),
        ({"n_boot": 9}, "at least 19 draws"),
        ({"level": 5}, "between 0 and 1"),
        ({"bootstrap": "pairs"}, "bootstrap must be"),
        ({"bootstrap": "residual"}, "break up the clusters"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"random_state": "x"}, "random_state must be"),
    ],
)
def test_bad_options(options, message):
    X, y, roles, keywords = small_couples(0, "clusters")
    with pytest.raises(ValueError, match=message):
        hh.SplineGMM("wife_share", 6, **roles).fit(X, y, **keywords).rank(**options)


def test_too_many_join_combinations_are_refused():
    with pytest.raises(LimitError, match=r"limit is 5,000,000\. Use fewer splines"):
        simulated("slope", n_splines=100).rank()
