import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hhcore as hh
from hhcore._inference.resampling import Resampler, pair_counts, seed_entropy
from hhcore.exceptions import (
    AddingUpWarning,
    CollinearityError,
    IdentificationError,
    ResamplingWarning,
)

from helpers import dense, textbook
from helpers.surveys import IV, reference, small_couples, uk_budget


def slow_fit(model, X, y, roles, weights=None, groups=None, rows=slice(None)):
    """Robinson's steps by dense sums on some rows, with the full sample's local bandwidths."""
    factor, table = X["wife_share"].to_numpy(), pd.concat([y, X.drop(columns="wife_share")], axis=1)
    means = {}
    for name, column in table.items():
        h = dense.adapted(factor, factor, model.bandwidth_[name], model.adapt, weights)
        w = None if weights is None else weights[rows]
        means[name] = dense.fit(factor[rows], column.to_numpy()[rows], factor, h, model.degree, w)
    means = pd.DataFrame(means)
    deviations = (table - means).iloc[rows]
    x, z = (m[:, 1:] for m in textbook.matrices(deviations.drop(columns=y.columns), **roles))
    system = textbook.System(x, z, deviations[y.columns], w, groups)
    coef = system.gmm.reshape(y.shape[1], -1).T
    curves = means[y.columns].to_numpy() - means[model.params_.index].to_numpy() @ coef
    if model.recipe == "residual":
        partial = (y - X[model.params_.index].to_numpy() @ coef).to_numpy()
        for j, bandwidth in enumerate(model.curve_bandwidth_):
            h = dense.adapted(factor, factor, bandwidth, model.adapt, weights)
            curves[:, j] = dense.fit(factor[rows], partial[rows, j], factor, h, model.degree, w)
    return system, coef, curves - np.average(curves, axis=0, weights=weights)


def test_against_r():
    peer, data = reference("peers")["robinson"], uk_budget()
    model = hh.PartiallyLinearGMM("lx", 0.2, 0, formula="food ~ age + children").fit(data)
    assert_allclose(model.params_, list(peer["coef"].values()), rtol=1e-10)


@pytest.mark.parametrize(
    ("spare", "design", "degree"), [(0, "plain", 0), (1, "weights and clusters", 1)]
)
@pytest.mark.parametrize("recipe", ["residual", "published"])
def test_against_dense_steps(spare, design, degree, recipe):
    X, y, roles, keywords = small_couples(spare, design, n=300)
    model = hh.PartiallyLinearGMM("wife_share", **roles, degree=degree, recipe=recipe)
    model.fit(X, y, **keywords)
    weights = keywords.get("sample_weight")
    system, coef, curves = slow_fit(model, X, y, roles, weights, keywords.get("groups"))
    groups = keywords.get("groups") if recipe == "residual" else None
    alone = hh.KernelRegression(degree=degree).fit(X["wife_share"], X["ly"], weights, groups)
    assert model.bandwidth_["ly"] == pytest.approx(alone.bandwidth_, rel=1e-4)
    assert_allclose(model.params_, coef, rtol=1e-7)
    assert_allclose(model.cov_, system.sandwich(np.linalg.inv(system.S)), rtol=1e-6, atol=1e-14)
    assert_allclose(model.curve(X["wife_share"]), curves, atol=1e-10)
    assert_allclose(model.predict(X), y - model.residuals_, atol=1e-12)
    restored = pickle.loads(pickle.dumps(model))
    assert_allclose(restored.predict(X[:5]), (X @ model.coef_.T + model.intercept_ + curves)[:5])
    assert np.isfinite(model.predict(X.assign(wife_share=1e6))).all()


@pytest.mark.parametrize(("spare", "design"), [(0, "plain"), (1, "weights"), (1, "clusters")])
@pytest.mark.parametrize("recipe", ["residual", "published"])
def test_a_draw_repeats_every_step_on_a_resample(spare, design, recipe):
    X, y, roles, keywords = small_couples(spare, design, n=300, n_goods=2)
    model = hh.PartiallyLinearGMM("wife_share", **roles, recipe=recipe).fit(X, y, **keywords)
    resampler = Resampler.from_options(0, None, False)
    coefs, curves = model._curves.resample(X["wife_share"].to_numpy(), 2, resampler)
    rng = np.random.default_rng(np.random.SeedSequence(seed_entropy(0), spawn_key=(0,)))
    times = pair_counts(rng, 2, 300, model._fit.basis.clusters)[1].astype(int)
    rows, groups = np.repeat(np.arange(300), times), None
    if "groups" in keywords:  # each copy of a cluster is a cluster of its own
        groups = keywords["groups"][rows] + 1000 * np.concatenate([np.arange(t) for t in times])
    _, coef, expected = slow_fit(model, X, y, roles, keywords.get("sample_weight"), groups, rows)
    assert_allclose(coefs[1][[2, 3, 0, 1]], coef, rtol=1e-6)
    assert_allclose(curves[1], expected, atol=1e-9)


def test_a_large_sample_recovers_the_truth():
    survey = hh.simulate.couples(20_000, "slope-slope", n_goods=2, n_controls=2, random_state=0)
    model = hh.PartiallyLinearGMM("wife_share", degree=1, recipe="published", **IV)
    model.fit(survey.X, survey.y)
    assert ((model.params_ - survey.coef) / model.std_errors_).abs().max(axis=None) < 3
    points = np.linspace(0.15, 0.65, 11)
    assert_allclose(model.curve(points), survey.curve(points), atol=0.003)
    bands = (
        model.set_params(recipe="residual")
        .fit(survey.X, survey.y)
        .bootstrap(points=points, random_state=0)
    )
    for curve in (bands.estimate, bands.corrected):
        assert ((curve - survey.curve(points)).abs() < 3 * bands.std_errors).all(axis=None)
    assert bands.std_errors.max(axis=None) < 0.003


@pytest.mark.parametrize("method", ["robust", "pairs"])
def test_bootstrap_errors_agree_with_the_sandwich_for_any_threads(method):
    X, y, roles, _ = small_couples(n=1500)
    model = hh.PartiallyLinearGMM("wife_share", **roles).fit(X, y)
    bands = model.bootstrap(300, method=method, random_state=0)
    assert_allclose(bands.param_std_errors, model.std_errors_, rtol=0.2)
    assert ((bands.param_lower < model.params_) & (model.params_ < bands.param_upper)).all(
        axis=None
    )
    assert_allclose(bands.estimate, model.curve(bands.estimate.index))
    assert bands.table.equals(model.bootstrap(300, method=method, random_state=0, n_jobs=2).table)


@pytest.mark.parametrize("common", [0, 1])
def test_resamples_that_miss_a_rare_category_are_counted(common):
    X, y, roles, _ = small_couples()
    model = hh.PartiallyLinearGMM("wife_share", 0.1, **roles)
    model.fit(X.assign(rare=(np.arange(500) < 2) != common), y)
    with pytest.warns(ResamplingWarning, match="of 199 resamples"):
        bands = model.bootstrap(199, method="pairs", random_state=0)
    assert bands.n_boot == pytest.approx(199 * (1 - np.exp(-2)), abs=15)
    with pytest.raises(IdentificationError, match="'rare'"):
        model.fit(X.assign(rare=np.arange(500) < 1), y).bootstrap(
            99, method="pairs", random_state=0
        )


@pytest.mark.parametrize("columns", [slice(None), ["wife_share"]])
def test_a_whole_budget_with_and_without_regressors(columns):
    X, y, _, _ = small_couples()
    X, shares = X.loc[:, columns], y.assign(rest=1 - y.sum(axis=1))
    with pytest.warns(AddingUpWarning):
        model = hh.PartiallyLinearGMM("wife_share", 0.1).fit(X, shares)
    assert_allclose(model.predict(X).sum(axis=1), 1)
    assert_allclose(model.predict(X), shares - model.residuals_)
    assert_allclose(
        model.predict(X),
        X @ model.coef_.T + model.intercept_ + model.curve(X["wife_share"]).to_numpy(),
    )
    assert model.bootstrap(19, random_state=0).lower.shape == (50, 4)


def test_functions_of_the_factor_and_collinear_columns_are_refused():
    X, y, roles, _ = small_couples()
    model = hh.PartiallyLinearGMM("wife_share", **roles)
    with pytest.raises(IdentificationError, match="Nothing is left of 'square'"):
        model.fit(X.assign(square=X["wife_share"] ** 2), y)
    with pytest.raises(CollinearityError, match="'sum' is collinear"):
        model.fit(X.assign(sum=X["control_1"] + X["control_2"]), y)
