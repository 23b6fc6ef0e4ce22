import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import hhcore as hh
from hhcore import exceptions as named

from helpers import limited
from helpers.surveys import CENSORED_CASES, as_choice, censored_case, reference


def choices(n=400, seed=0, link=stats.norm.cdf):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    return X, rng.random(n) < link(X @ [1.0, 0.5, -0.5])


@pytest.mark.parametrize("name", CENSORED_CASES)
def test_the_probit_against_r_and_statsmodels(name):
    formula, data, case = censored_case(name)
    model = hh.Probit(formula=as_choice(formula)).fit(data)
    expected = reference("censored_errors").get(f"{name}_probit", case["probit"]["coef"])
    np.testing.assert_allclose(model.params_, expected, rtol=1e-7)
    assert model.loglik_ == pytest.approx(case["probit"]["loglik"], abs=1e-9)
    X, y = model._fit.equation.sample.X, model._fit.equation.y
    peer = sm.Probit(y, limited.with_ones(X)).fit(disp=False, tol=1e-11)
    np.testing.assert_allclose(model.std_errors_, peer.bse, rtol=1e-7)
    effects, margins = hh.Probit().fit(X, y).marginal_effects(), peer.get_margeff()
    np.testing.assert_allclose(effects.effect, margins.margeff, rtol=1e-6)
    np.testing.assert_allclose(effects.std_error, margins.margeff_se, rtol=1e-6)


def test_other_probit_errors():
    formula, data, _ = censored_case("mroz")
    model = hh.Probit(formula=as_choice(formula), cov_type="expected").fit(data)
    np.testing.assert_allclose(
        model.std_errors_, reference("censored_errors")["probit_expected"], 1e-7
    )
    X, y = choices()
    peer = sm.Probit(y, limited.with_ones(X)).fit(disp=False, cov_type="HC0")
    np.testing.assert_allclose(hh.Probit(cov_type="robust").fit(X, y).cov_, peer.cov_params(), 1e-6)


@pytest.mark.parametrize("estimator", [hh.Probit(), hh.KleinSpady()], ids=repr)
def test_any_two_labels(estimator):
    X, y = choices()
    expected = estimator.fit(X, y).predict(X)
    assert expected.dtype == bool
    for labels in (["no", "yes"], [-1, 1], [1.0, 2.0]):
        for given in (
            np.array(labels)[y * 1],
            pd.Series(np.array(labels)[y * 1], dtype="category"),
        ):
            np.testing.assert_array_equal(
                estimator.fit(X, given).predict(X), np.array(labels)[expected * 1]
            )
    with pytest.raises(ValueError, match=r"missing values \(NaN\) in 'y' \(1 row\)"):
        estimator.fit(X, pd.array([None, *y[1:]], dtype="boolean"))
    with pytest.raises(ValueError, match=r"fit y > 0"):
        estimator.fit(X, y * X[:, 0] ** 2)
    with pytest.raises(named.IdentificationError, match="only one class"):
        estimator.fit(X, np.ones(400))


@pytest.mark.parametrize("estimator", [hh.Probit(), hh.KleinSpady()], ids=repr)
@pytest.mark.parametrize("is_complete", [False, True])
@pytest.mark.filterwarnings("ignore::hhcore.exceptions.ConvergenceWarning")
def test_separation(estimator, is_complete):
    X, y = choices()
    X = pd.DataFrame(X).assign(tell=y if is_complete else y & (X[:, 1] > 1))
    with pytest.warns(named.SeparationWarning, match="'tell'"):
        estimator.fit(X, y)
    assert not estimator.converged_
    assert np.isfinite(estimator.predict_proba(X)).all()
    assert not estimator.std_errors_.isna().any()


@pytest.mark.parametrize("groups", [None, np.arange(1500) // 3])
def test_horowitzs_band(groups):
    right = hh.Probit().fit(*choices(1500), groups=groups).horowitz_test(random_state=0)
    model = hh.Probit().fit(*choices(1500, link=lambda v: 0.2 + 0.6 * (v > 0)), groups=groups)
    wrong = model.horowitz_test(random_state=0)
    for result, holds in ((right, True), (wrong, False)):
        band = result.band
        assert band.probit.between(band.lower, band.upper).all() == holds == (result.pvalue > 0.05)
    assert wrong.band.estimate.iloc[[8, -9]].tolist() == pytest.approx([0.2, 0.8], abs=0.06)
    saturated = hh.Probit().fit(choices()[0][:, :1] > 0, choices()[1]).horowitz_test()
    assert not saturated.applicable


def test_calibration_cells_are_weighted_means():
    (X, y), weights = choices(), np.random.default_rng(1).uniform(1, 3, 400)
    model = hh.Probit().fit(X, y, weights)
    chance, table = model.predict_proba(X)[:, 1], model.calibration([0.3, 0.6])
    inside = (chance >= 0.3) & (chance < 0.6)
    means = [np.average(values[inside], weights=weights[inside]) for values in (chance, y)]
    assert table.loc[0.4].tolist()[:3] == pytest.approx([inside.sum(), *means])
    assert table.households.sum() == 400


@pytest.mark.parametrize("is_searched", [False, True])
def test_klein_spady_reaches_rs_likelihood(is_searched):
    data, case = censored_case("alcohol")[1], reference("censored")["klein_spady"]
    model = hh.KleinSpady("cv" if is_searched else case["bandwidth"], kernel_order=2)
    model.fit(data[case["columns"]], data.share_alcohol > 0)
    assert -model.loglik_ / len(data) <= case["minus_mean_loglik"]
    np.testing.assert_allclose(
        [*model.coef_, model.bandwidth_], [*case["coef"], case["bandwidth"]], 2e-3
    )


@pytest.mark.parametrize(("order", "bandwidth", "trim"), [(2, 0.5, 0), (4, 0.9, 0), (4, 0.9, 0.05)])
def test_klein_spady_against_the_dense_formulas(order, bandwidth, trim):
    X, y = choices(250)
    model = hh.KleinSpady(bandwidth, order, trim=trim).fit(X, y)
    index = hh.Probit().fit(X, y).predict_index(X)
    kept = (index >= np.quantile(index, trim)) & (index <= np.quantile(index, 1 - trim))

    def chances(free, at=None):
        index = X @ [1, *free] / bandwidth
        return limited.single_index_probabilities(index, y * 1, np.ones(250), order, at)

    def loss(free):
        return -np.log(np.where(y, chances(free), 1 - chances(free)))[kept].sum()

    free = model.coef_[1:]
    assert model.loglik_ == pytest.approx(-loss(free), rel=1e-10)
    assert optimize.minimize(loss, free + 0.02).x == pytest.approx(free, abs=1e-4)
    slopes = limited.jacobian(chances, free, [1e-6] * 2)[kept] / 1e-6
    information = slopes.T / (chances(free) * (1 - chances(free)))[kept] @ slopes
    np.testing.assert_allclose(model.cov_.iloc[1:, 1:], np.linalg.inv(information), rtol=1e-5)
    at = model.predict_index(2 * X[:20])
    np.testing.assert_allclose(
        model.predict_proba(2 * X[:20])[:, 1], chances(free, at / bandwidth), 1e-8
    )
    np.testing.assert_allclose(model.link(at), chances(free, at / bandwidth), 1e-8)


def test_klein_spady_finds_a_link_that_is_not_normal():
    def link(v):
        return 0.1 + 0.7 * stats.norm.cdf(v / 0.7) * (1 - 0.3 * stats.norm.cdf(v - 1.5))

    X, y = choices(8000, link=link)
    model = hh.KleinSpady(n_starts=1).fit(X, y)
    assert (np.abs(model.params_ - [1, 0.5, -0.5]) <= 3 * model.std_errors_).all()
    points = np.linspace(-2, 2, 9)
    np.testing.assert_allclose(model.link(points), link(points), atol=0.04)


def test_the_normalisation_changes_only_the_scale():
    X, y = choices()
    first, last = hh.KleinSpady().fit(X, y), hh.KleinSpady(normalize=2).fit(X, y)
    np.testing.assert_allclose(last.coef_, first.coef_ / first.coef_[2])
    np.testing.assert_allclose(last.predict_proba(X), first.predict_proba(X))
    assert last.std_errors_.iloc[0] == pytest.approx(
        first.std_errors_.iloc[2] / first.coef_[2] ** 2
    )
    fixed = hh.KleinSpady(last.bandwidth_, normalize=2).fit(X, y)
    np.testing.assert_allclose(fixed.coef_, last.coef_, rtol=0.25)
    dummy_first = np.column_stack([X[:, 1] > 0, X[:, 0]])
    assert hh.KleinSpady().fit(dummy_first, y).normalized_ == "x1"
    with pytest.warns(named.WeakIdentificationWarning, match="only 2 values"):
        hh.KleinSpady(normalize=0).fit(dummy_first, y)
    with pytest.warns(named.WeakIdentificationWarning, match="z of only"):
        hh.KleinSpady().fit(np.column_stack([choices(seed=1)[0][:, 0], X]), y)


def test_one_outlier_does_not_move_klein_spady():
    X, y = choices(1000)
    clean = hh.KleinSpady(trim=0.01).fit(X, y)
    X[0] = 1e3 * (2 * y[0] - 1), 0, 0
    model = hh.KleinSpady(trim=0.01).fit(X, y)
    assert (np.abs(model.params_ - clean.params_) <= clean.std_errors_).all()
    np.testing.assert_allclose(
        model.predict_proba(X[1:50]), clean.predict_proba(X[1:50]), atol=0.05
    )
    assert (model.predict_proba(1e50 * X[:5]) > 0).all()
