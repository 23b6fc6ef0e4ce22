import numpy as np
import pytest
from numpy.testing import assert_allclose

import hhcore as hh
from hhcore._inference.resampling import Resampler

from helpers import dense
from helpers.surveys import IV, real_couples, small_couples


def both(X, y, n_splines=6, keywords=None, **options):
    models = (
        hh.PartiallyLinearGMM("wife_share", **IV, **options),
        hh.SplineGMM("wife_share", n_splines, **IV),
    )
    return [model.fit(X, y, **(keywords or {})) for model in models]


def test_the_published_distance_is_equation_14():
    X, y, _, keywords = small_couples(design="weights")
    kernel, spline = both(X, y, keywords=keywords)
    factor, w = X["wife_share"].to_numpy(), keywords["sample_weight"]
    _, draws = kernel._curves.resample(factor, 39, Resampler.from_options(0, None, False))
    variances, curves = draws.var(axis=0, ddof=1), kernel.curve(factor).to_numpy()
    distance = np.average((curves - spline.curve(factor)) ** 2 / variances, axis=0, weights=w)
    null = np.average((draws - curves) ** 2 / variances, axis=1, weights=w)
    found = kernel.goodness_of_fit(spline, 39, "published", random_state=0)
    assert_allclose(found.table["statistic"], [*distance, distance.mean()])
    assert found.pvalue == (1 + np.sum(null.mean(axis=1) >= distance.mean())) / 40
    assert isinstance(found, hh.TestResult)


@pytest.mark.parametrize("degree", [0, 1])
def test_the_calibrated_distance_compares_two_smoothed_curves(degree):
    X, y, _, _ = small_couples(n=400)
    widths = dict(zip(y, [0.08, 0.05, 0.08], strict=True))
    kernel, spline = both(X, y, bandwidth=0.08, curve_bandwidth=widths, adapt=0, degree=degree)
    fit = spline.restrict("flat")
    factor, residuals = X["wife_share"].to_numpy(), (y - fit.predict(X)).to_numpy()
    x, z = (np.c_[np.ones(400), X[[*names, "control_1", "control_2"]]] for names in IV.values())
    widened = residuals * (1 + (1 - 7 / 400) * np.diag(z @ np.linalg.pinv(z)))[:, None]

    def expected(n_points, errors):
        points = np.quantile(factor, (np.arange(n_points) + 0.5) / n_points, method="inverted_cdf")
        for j, width in enumerate(widths.values()):
            smoother = dense.operators(factor, points, width)[degree].astype(float)
            smoother -= smoother.mean(axis=0)
            influence = smoother - smoother @ x @ np.linalg.solve(z.T @ x, z.T)
            yield np.mean((smoother @ residuals[:, j]) ** 2 / (influence**2 @ errors[:, j] ** 2))

    found = kernel.goodness_of_fit(fit, random_state=0).table["statistic"]
    assert_allclose(found[:3], list(expected(50, widened)), rtol=1e-3)
    found = kernel.goodness_of_fit(fit, 999, bootstrap="wild", random_state=0).table["statistic"]
    assert_allclose(found[:3], list(expected(100, residuals)), rtol=0.15)


def test_a_spline_that_fits_every_value_of_the_factor_is_never_rejected():
    X, y, _, _ = small_couples()
    X["wife_share"] = np.arange(500) % 3 / 2
    kernel, spline = both(X, y, 2, bandwidth=0.3)
    found = kernel.goodness_of_fit(spline, random_state=0)
    assert (found.statistic, found.pvalue) == (0, 1)


def test_the_analysis_runs_with_a_dummy_for_each_of_a_few_clusters():
    X, y, roles, _ = small_couples(1)
    groups = np.arange(500) % 12
    X = X.assign(**{f"region_{k}": 1.0 * (groups == k) for k in range(1, 12)})
    roles = roles | {"factor": "wife_share", "groups": groups}
    with pytest.warns(hh.exceptions.WeakIdentificationWarning, match="rest on single clusters"):
        found = hh.analyse_allocation(X, y, n_splines=3, n_boot=99, random_state=0, **roles)
    assert found.ranking.table.loc["flat", "status"] == "rejected"
    assert found.spline_choice.table["pvalue"].notna().all()
    assert found.spline_choice.table["published"].isna().all()
    assert "There is no published test" in str(found.spline_choice)


@pytest.mark.parametrize("design", ["plain", "weights and clusters", "weights, 20 regions"])
def test_the_calibrated_test_holds_its_level_and_has_power(design):
    pvalues = []
    for seed in range(100):
        X, y, _, keywords = small_couples(design=design, n=600, n_goods=3, seed=seed)
        keywords |= {"groups": np.arange(600) % 20} if "regions" in design else {}
        kernel, spline = both(X, y, 12, keywords)
        fits = spline.restrict("slope"), spline, spline.restrict("flat")
        pvalues.append([kernel.goodness_of_fit(f, 39, random_state=seed).pvalue for f in fits])
    line, rich, flat = np.mean(np.array(pvalues) <= 0.05, axis=0)
    assert max(line, rich) <= 0.08
    assert flat > 0.5


def test_tables_repeat_the_single_tests():
    X, y, _, _ = small_couples(n=1500, shape="slope-slope", seed=1)
    kernel, spline = both(X, y)
    options = {"n_boot": 39, "random_state": 0}
    choice = kernel.admissible_splines([1, 2, 6, 20], **options)
    for method, column in (("calibrated", "statistic"), ("published", "published")):
        alone = kernel.goodness_of_fit(spline, method=method, **options)
        assert choice.table.loc[6, column] == pytest.approx(alone.statistic)
    assert choice.admissible == [2, 6, 20]
    assert 20 not in choice.admissible_as_published
    assert "2, 6, 20 by the calibrated test" in str(choice)

    ranking = spline.rank(n_boot=0)
    found = kernel.compare_shapes(ranking, [0.1, 0.5], ["slope", "slope-slope"], **options)
    fit = spline.restrict("slope-slope", ranking.table.loc["slope-slope", "joins"])
    alone = both(X, y, adapt=0.1)[0].goodness_of_fit(fit, method="published", **options)
    assert_allclose(found.by_good.loc[(0.1, "slope-slope")], alone.table["statistic"][:3])
    assert set(found.closest) == {"slope-slope"}
    assert "slope-slope at adapt 0.1" in str(found)


def test_a_kernel_fit_without_variance():
    X, y, _, _ = small_couples()
    kernel, spline = both(X, y, bandwidth=np.inf)
    options = {"n_boot": 19, "method": "published", "random_state": 0}
    assert kernel.goodness_of_fit(spline.restrict("flat"), **options).pvalue == 1
    found = kernel.goodness_of_fit(spline, **options)
    assert found.statistic == np.inf
    assert "infinite" in found.note
    with pytest.raises(ValueError, match="finite bandwidth"):
        kernel.goodness_of_fit(spline)


def test_a_spline_from_another_sample_is_refused():
    X, y, _, keywords = small_couples(design="weights")
    kernel = both(X, y)[0]
    for other, message in (
        (both(X[1:], y[1:])[1], "outcomes"),
        (both(X, y, keywords=keywords)[1], "weights"),
        (kernel, "fitted SplineGMM"),
    ):
        with pytest.raises(ValueError, match=message):
            kernel.goodness_of_fit(other)


def test_the_whole_analysis_finds_the_truth_and_agrees_with_its_steps():
    survey = hh.simulate.couples(
        3000, "flat-slope", effect=2, n_goods=3, n_controls=1, random_state=0
    )
    options = {"random_state": 0}
    found = hh.analyse_allocation(
        survey.X, survey.y, factor="wife_share", n_splines=8, compare_splines=[4], **IV, **options
    )
    assert found.verdict.label == "collective with caring husband"
    assert found.robust
    assert list(found.sensitivity.rankings) == [4, 8]
    kernel, spline = both(survey.X, survey.y, 8)
    assert found.ranking.table.equals(spline.rank(**options).table)
    assert_allclose(found.bands.table, kernel.bootstrap(**options).table, atol=1e-12)
    assert "does not reject flat-slope" in " ".join(found.summary().findings)


@pytest.mark.filterwarnings("ignore::hhcore.exceptions.MergedKnotsWarning")
@pytest.mark.parametrize("name", ["us_ce2015", "mx_enigh2010"])
def test_the_whole_analysis_on_both_surveys(name):
    X, y, data = real_couples(f"{name}_couples")
    found = hh.analyse_allocation(
        X,
        y,
        factor="woman_income_share",
        sample_weight=data.get("survey_weight"),
        groups=data.get("state"),
        n_boot=59,
        random_state=0,
        n_jobs=2,
        **IV,
    )
    assert found.n_splines == max(found.spline_choice.admissible)
    assert found.ranking.table.loc["flat", "status"] == "rejected"
    assert np.isfinite(found.bands.table).all(axis=None)
    assert "nan" not in str(found).split()
