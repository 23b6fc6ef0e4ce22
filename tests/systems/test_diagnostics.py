import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from scipy import stats

import hhcore as hh
from hhcore.exceptions import WeakInstrumentWarning

from helpers import textbook
from helpers.surveys import reference, small_couples, uk_budget

FOOD = "food ~ lx + age + children | ly + ly2 + age + children"


@pytest.fixture(scope="module")
def system():
    X, y, roles, _ = small_couples(1)
    model = hh.SystemGMM(**roles, method="2sls").fit(X, y)
    x, z = textbook.matrices(X, **roles)
    return model.diagnostics(), X, y.to_numpy(), x, z, model.residuals_.to_numpy()


def test_instrument_tests_match_r():
    peer = reference("peers")["iv"]
    found = hh.SystemGMM(formula=FOOD, method="2sls").fit(uk_budget()).diagnostics()
    assert_allclose(found.first_stage_f["lx"].statistic, peer["first_stage_f"], rtol=1e-9)
    assert_allclose(found.conditional_f["lx"].statistic, peer["first_stage_f"], rtol=1e-9)
    for test in (found.endogeneity, found.endogeneity_pooled, found.endogeneity_by_good["food"]):
        assert_allclose(test.statistic, peer["wu_hausman_f"], rtol=1e-8)
        assert test.df == (1, 1514)
    assert_allclose(found.sargan["food"].statistic, peer["sargan"], rtol=1e-7)


def test_residual_tests_match_r():
    peer = reference("peers")["ols_diagnostics"]
    found = hh.SystemGMM(formula="food ~ lx + age + children").fit(uk_budget()).diagnostics()
    for name in ("breusch_pagan", "koenker", "jarque_bera"):
        assert_allclose(getattr(found, name).statistic, peer[name], rtol=1e-9)
    normality = found.shapiro_francia["food"]
    assert_allclose(normality.statistic, peer["shapiro_francia_w"], rtol=1e-12)
    assert_allclose(normality.pvalue, reference("survey_design")["shapiro_francia_pvalue"], 1e-7)


@pytest.mark.parametrize("key", ["first_stage_f_hc1", "first_stage_f_cluster"])
def test_robust_first_stage_matches_r(key):
    row = np.arange(1519)
    groups = row % 40 if "cluster" in key else None
    model = hh.SystemGMM(formula=FOOD).fit(uk_budget(), sample_weight=1 + row % 7, groups=groups)
    found = model.diagnostics().first_stage_f["lx"].statistic
    assert_allclose(found, reference("survey_design")[key], rtol=1e-8)
    with pytest.raises(ValueError, match="robust=False"):
        model.diagnostics(robust=False)


def test_conditional_f_follows_its_definition(system):
    found, X, _, _, z, _ = system
    controls = sm.add_constant(X[["wife_share", "control_1", "control_2"]])
    for name, other in (("lx", "lx2"), ("lx2", "lx")):
        rest = IV2SLS(X[name], controls, X[other], X[["ly", "ly2", "z0"]]).fit().resids
        expected = textbook.f_statistic(controls.to_numpy(), z, rest.to_numpy()) * 3 / 2
        assert_allclose(found.conditional_f[name].statistic, expected, rtol=1e-8)
        assert found.conditional_f[name].df == (2, 493)


def test_strong_plain_fs_can_hide_a_failure_of_identification():
    z1, z2, a, b, e = np.random.default_rng(0).normal(size=(5, 2000))
    X = pd.DataFrame({"a": z1 + z2 + a, "b": z1 + z2 + b, "z1": z1, "z2": z2})
    with pytest.warns(WeakInstrumentWarning, match="for 'a'"):
        model = hh.SystemGMM(["a", "b"], ["z1", "z2"]).fit(X, X["a"].to_numpy() + e)
    found = model.diagnostics()
    assert min(test.statistic for test in found.first_stage_f.values()) > 1000
    assert max(test.statistic for test in found.conditional_f.values()) < 5
    assert "Weak instruments" in str(model.summary())


def test_joint_endogeneity_follows_the_augmented_regression(system):
    found, X, y, x, z, _ = system
    augmented = np.column_stack([x, textbook.residual_on(z, X[["lx", "lx2"]].to_numpy())])
    stacked = [np.kron(np.eye(3), matrix) for matrix in (x, augmented)]
    assert_allclose(found.endogeneity_pooled.statistic, textbook.f_statistic(*stacked, y.T.ravel()))
    before, after = (textbook.residual_on(matrix, y) for matrix in (x, augmented))
    hotelling = np.trace(np.linalg.solve(after.T @ after, before.T @ before)) - 3
    assert_allclose(found.endogeneity.statistic, hotelling * (500 - 8) / 6)


def test_robust_endogeneity_matches_statsmodels():
    X, y, roles, keywords = small_couples(0, "weights and clusters")
    found = hh.SystemGMM(**roles).fit(X, y, **keywords).diagnostics().endogeneity_by_good["food"]
    x, z = textbook.matrices(X, **roles)
    w = keywords["sample_weight"]
    extra = [sm.WLS(X[name], z, w).fit().resid for name in roles["endog"]]
    peer = sm.WLS(y["food"], np.column_stack([x, *extra]), w)
    test = peer.fit(cov_type="cluster", cov_kwds={"groups": keywords["groups"]}).f_test(
        np.eye(8)[6:]
    )
    assert_allclose([found.statistic, found.pvalue], [test.fvalue, test.pvalue], rtol=1e-7)


def test_joint_heteroskedasticity_is_the_stacked_regression(system):
    found, _, _, _, z, e = system
    squares = (e**2).T.ravel()
    explained = sm.OLS(squares, np.kron(np.eye(3), z)).fit().ess
    assert_allclose(found.breusch_pagan.statistic, explained / (2 * squares.mean() ** 2))
    assert_allclose(found.koenker.statistic, explained / squares.var())
    assert found.koenker.df == 3 * 7 - 1
    peer = sm.stats.het_breuschpagan(e[:, 0], z)
    test = found.koenker_by_good["food"]
    assert_allclose([test.statistic, test.pvalue], peer[:2], rtol=1e-8)


def test_covariance_tests_are_ratios_of_normal_likelihoods(system):
    found, *_, e = system
    cov = e.T @ e / len(e)
    full, diagonal, scalar = (
        stats.multivariate_normal(cov=matrix).logpdf(e).sum()
        for matrix in (cov, np.diag(np.diag(cov)), np.eye(3) * np.trace(cov) / 3)
    )
    assert_allclose(found.equal_variances.statistic, 2 * (diagonal - scalar))
    assert_allclose(found.diagonal_covariance.statistic, 2 * (full - diagonal))
    assert (found.equal_variances.df, found.diagonal_covariance.df) == (2, 3)


def test_normality_tests_match_scipy(system):
    found, *_, e = system
    for test, peer in (
        (found.jarque_bera, stats.jarque_bera(e.ravel())),
        (found.jarque_bera_by_good["food"], stats.jarque_bera(e[:, 0])),
        (found.skewness_kurtosis["food"], stats.normaltest(e[:, 0])),
    ):
        assert_allclose([test.statistic, test.pvalue], peer, rtol=1e-7)


def test_weighted_and_clustered_tests_hold_their_level():
    rng = np.random.default_rng(0)
    pvalues = []
    for _ in range(150):
        X, y = rng.normal(size=(600, 2)), rng.normal(size=(600, 2))
        model = hh.SystemGMM().fit(X, y, sample_weight=np.exp(0.6 * X[:, 0]))
        weighted = model.diagnostics()
        twins = np.repeat(np.arange(600), 2)
        clustered = model.fit(X[twins], y[twins], groups=twins).diagnostics()
        tests = [weighted.breusch_pagan, weighted.koenker, weighted.equal_variances]
        tests += [weighted.diagonal_covariance, weighted.jarque_bera, clustered.koenker]
        pvalues.append([test.pvalue for test in tests])
    assert np.all(np.mean(np.array(pvalues) < 0.05, axis=0) < 0.11)
    assert_allclose(np.mean(pvalues, axis=0), 0.5, atol=0.1)


def test_a_test_that_does_not_apply_says_why():
    X, y, roles, _ = small_couples(1)
    found = hh.SystemGMM(**roles, method="2sls").fit(X, y, groups=np.arange(500) % 5).diagnostics()
    table = found.table
    assert table["statistic"].isna().sum() > 10
    assert (table.loc[table["statistic"].isna(), "note"].str.len() > 20).all()
    assert "more than 20 clusters; there are 5" in found.koenker.note
    assert "more than 6 clusters" in found.endogeneity.note
    assert found.first_stage_f["lx"].df == (3, 4)
    assert "Not computed" in str(found)


def test_an_exact_fit_has_nothing_to_test():
    X = np.random.default_rng(0).normal(size=(50, 2))
    with pytest.raises(ValueError, match="exactly"):
        hh.SystemGMM().fit(X, X @ [1.0, 2.0]).diagnostics()
