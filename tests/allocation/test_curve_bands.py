"""The curves of the partially linear model, their bandwidths and their corrected bands."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hhcore as hh
from hhcore.exceptions import AddingUpWarning, SparseDataWarning, WeakIdentificationWarning

from helpers.surveys import IV, small_couples, survey_path

POINTS = np.linspace(0.15, 0.65, 11)


def test_mexican_food_falls_with_the_wifes_share_as_the_splines_say():
    data = pd.read_csv(survey_path("mx_enigh2010_couples"))
    lx, ly = np.log(data["total_expenditure"]), np.log(data["household_income"])
    X = data[["woman_income_share", "man_age", "woman_age", "n_children"]]
    X = X.assign(lx=lx, lx2=lx**2, ly=ly, ly2=ly**2)
    arguments = X, data["share_food_home"], data["survey_weight"], data["state"]
    kernel = hh.PartiallyLinearGMM("woman_income_share", **IV).fit(*arguments)
    spline = hh.SplineGMM("woman_income_share", knots=[0.001, 0.3, 0.6, 0.9], **IV).fit(*arguments)
    bands = kernel.bootstrap(points=[0, 1], random_state=0)
    assert np.diff(bands.estimate)[0] < -0.015
    assert np.diff(bands.corrected) == pytest.approx(np.diff(spline.curve([0, 1])), abs=0.01)
    gaps = (kernel.params_ - spline.params_[kernel.params_.index]) / kernel.std_errors_
    assert gaps.abs().max() < 0.4


@pytest.mark.parametrize("design", ["plain", "weights and clusters"])
def test_a_curve_is_the_kernel_regression_of_its_partial_residual(design):
    X, y, roles, keywords = small_couples(1, design)
    model = hh.PartiallyLinearGMM("wife_share", **roles, trim=0.02).fit(X, y, **keywords)
    partial = y - X.to_numpy() @ model.coef_.T
    alone = hh.KernelRegression(adapt=0.5, trim=0.02).fit(X["wife_share"], partial, **keywords)
    assert_allclose(model.curve_bandwidth_, alone.bandwidth_, rtol=1e-6)
    assert_allclose(model.curve_cv_, alone.cv_curve_, rtol=1e-8)
    assert_allclose(model.curve(POINTS) + model.intercept_, alone.predict(POINTS), atol=1e-8)
    assert_allclose(model._curves.partial_residuals(), partial - model.intercept_, atol=1e-12)
    centre = np.average(partial, axis=0, weights=keywords.get("sample_weight"))
    corrected = model.bootstrap(19, POINTS, random_state=0).corrected
    assert_allclose(corrected + centre, alone.intervals(POINTS).corrected, atol=1e-8)


def test_given_bandwidths_reproduce_a_fit_and_apply_to_the_curves():
    X, y, roles, _ = small_couples()
    model = hh.PartiallyLinearGMM("wife_share", **roles).fit(X, y)
    again = hh.PartiallyLinearGMM("wife_share", dict(model.bandwidth_), **roles).fit(X, y)
    assert again.params_.equals(model.params_)
    assert again.curve_bandwidth_.equals(model.bandwidth_[y.columns])
    assert again.curve_cv_ is None
    for option in (model.curve_bandwidth_, "cv"):
        again.set_params(curve_bandwidth=option).fit(X, y)
        assert_allclose(again.predict(X), model.predict(X))


def test_the_recipes_agree_at_a_common_bandwidth():
    X, y, roles, keywords = small_couples(1, "weights")
    one, two = (
        hh.PartiallyLinearGMM("wife_share", 0.05, **roles, recipe=recipe)
        .fit(X, y, **keywords)
        .bootstrap(19, random_state=0)
        for recipe in ("residual", "published")
    )
    assert_allclose(one.table, two.table, atol=1e-9)


def test_errors_match_a_jackknife_of_the_whole_fit():
    X, y, roles, keywords = small_couples(1, "weights", n=1500, n_goods=2)
    # A regressor that follows the factor makes the coefficients' error most of the curve's.
    X["control_1"] = X["wife_share"] + 0.03 * X["control_1"]
    weights, groups, at = np.asarray(keywords["sample_weight"]), np.arange(1500) % 30, [0.25, 0.5]
    model = hh.PartiallyLinearGMM("wife_share", 0.05, 0, **roles, degree=1, method="2sls")
    bands, draws = model.fit(X, y, weights, groups).bootstrap(19, at, random_state=0), []
    for kept in groups != np.arange(30)[:, None]:
        model.fit(X[kept], y[kept], weights[kept])
        partial = (y - X.to_numpy() @ model.coef_.T)[kept]
        alone = hh.KernelRegression(0.05).fit(X["wife_share"][kept], partial, weights[kept])
        draws.append(alone.intervals(at).corrected - np.average(partial, 0, weights[kept]))
    expected = np.linalg.norm(np.array(draws) - bands.corrected.to_numpy(), axis=0)
    assert_allclose(bands.std_errors, expected, rtol=0.05)
    assert (bands.std_errors.to_numpy() > 1.5 * alone.intervals(at).std_errors.to_numpy()).all()


@pytest.mark.parametrize("method", ["gmm", "2sls"])
def test_the_coefficients_errors_are_the_sandwich_with_a_leverage_correction(method):
    X, y, roles, _ = small_couples(1)
    model = hh.PartiallyLinearGMM("wife_share", **roles, method=method)
    bands = model.fit(X, y, groups=np.arange(500) % 100).bootstrap(19, random_state=0)
    assert_allclose(bands.param_std_errors, model.std_errors_ * 100 / 99, rtol=1e-8)
    assert (bands.param_upper - model.params_ > 1.98 * bands.param_std_errors).all(axis=None)


def test_clustered_copies_and_the_order_of_goods_change_nothing():
    X, y, roles, keywords = small_couples(1, "weights")
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(500), 4))
    once = hh.PartiallyLinearGMM("wife_share", **roles).fit(X, y, **keywords)
    copied = hh.PartiallyLinearGMM("wife_share", **roles)
    copied.fit(X.iloc[rows], y.iloc[rows, ::-1], np.asarray(keywords["sample_weight"])[rows], rows)
    one, two = (model.bootstrap(points=POINTS, random_state=0) for model in (once, copied))
    assert_allclose(two.table.loc[one.table.index], one.table, atol=1e-7)
    assert_allclose(two.param_upper[y.columns], one.param_upper, rtol=1e-5)


def test_the_good_that_completes_a_budget_gets_its_own_band():
    X, y, roles, _ = small_couples()
    shares, model = y.assign(rest=1 - y.sum(axis=1)), hh.PartiallyLinearGMM("wife_share", 0.05)
    alone = model.set_params(**roles).fit(X, shares["rest"]).bootstrap(random_state=0)
    with pytest.warns(AddingUpWarning):
        found = model.fit(X, shares).bootstrap(random_state=0)
    assert_allclose(found.table.loc["rest"], alone.table, atol=1e-8)
    with pytest.warns(AddingUpWarning):
        found = model.set_params(bandwidth="cv").fit(X, shares).bootstrap(random_state=0)
    alone = model.fit(X, shares["rest"]).bootstrap(random_state=0)
    assert_allclose(found.std_errors["rest"], alone.std_errors, rtol=0.05)


def test_default_bands_cover_faint_and_strong_curves():
    pointwise, uniform = [], []
    for seed in range(50):
        survey = hh.simulate.couples(800, "flat", n_goods=3, n_controls=0, random_state=seed)
        factor, sizes = survey.X["wife_share"].to_numpy(), np.array([0.03, 0.004, 0.0])
        truth = np.outer(np.sin(8 * POINTS) - np.sin(8 * factor).mean(), sizes)
        model = hh.PartiallyLinearGMM("wife_share", **IV)
        model.fit(survey.X, survey.y + np.outer(np.sin(8 * factor), sizes))
        bands = model.bootstrap(499, POINTS, random_state=seed)
        pointwise.append((bands.lower <= truth) & (truth <= bands.upper))
        uniform.append(((bands.uniform_lower <= truth) & (truth <= bands.uniform_upper)).all())
    assert 0.93 < np.mean(pointwise) < 0.98
    assert np.mean(uniform) >= 0.92


def test_few_clusters_and_duplicate_rows_are_warned_of():
    X, y, roles, _ = small_couples()
    model = hh.PartiallyLinearGMM("wife_share", **roles).fit(X, y, groups=np.arange(500) % 5)
    with pytest.warns(WeakIdentificationWarning, match="only 5 clusters"):
        model.bootstrap(random_state=0)
    rows = np.arange(1000) % 500
    with pytest.warns(SparseDataWarning, match="Duplicate rows"):
        model.fit(X.iloc[rows], y.iloc[rows])
    assert any("Duplicate rows" in note for note in model.summary().notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recipe": "paper"}, "recipe must be"),
        ({"recipe": "published", "curve_bandwidth": 0.1}, "has no curve_bandwidth"),
        ({"curve_bandwidth": -1}, "curve_bandwidth must be"),
        ({"curve_bandwidth": {"lx": 1}}, "curve_bandwidth must name exactly"),
        ({"bandwidth": 0.1, "curve_bandwidth": 0.1, "trim": 0.1}, "trim applies"),
    ],
)
def test_bad_options(options, message):
    X, y, roles, _ = small_couples()
    with pytest.raises(ValueError, match=message):
        hh.PartiallyLinearGMM("wife_share", **roles, **options).fit(X, y)


def test_the_published_recipe_has_the_released_predictions():
    survey = hh.simulate.couples(300, n_goods=2, n_controls=1, random_state=0)
    model = hh.PartiallyLinearGMM("wife_share", **IV, recipe="published").fit(survey.X, survey.y)
    frozen = json.loads((Path(__file__).parents[1] / "released" / "numbers.json").read_text())
    expected = frozen["PartiallyLinearGMM, cv"]["predictions"]
    assert_allclose(model.predict(survey.X.iloc[::50]).ravel(), expected, rtol=1e-7)
    assert any("wrong sign" in note for note in model.summary().notes)
