import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import hhcore as hh
from hhcore._linear.null_errors import error_sampler, error_scales

from helpers.surveys import IV, real_couples


def fitted(n=4000, **keywords):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 2))
    y = (rng.exponential(size=(n, 2)) - 1) * np.exp(0.5 * X)
    fit = hh.SystemGMM().fit(X, y, **keywords)._fit
    return X, fit.basis, fit.first.residuals


def test_scales_are_a_weighted_poisson_regression():
    weights = np.random.default_rng(1).uniform(0.5, 2, 4000)
    X, basis, residuals = fitted(sample_weight=weights)
    sizes = np.abs(basis.unweighted(residuals))[:, 0]
    family = sm.families.Poisson()
    peer = sm.GLM(sizes, sm.add_constant(X), family, var_weights=weights).fit()
    assert_allclose(basis.unweighted(error_scales(basis, residuals))[:, 0], peer.mu, rtol=0.01)


def test_residual_draws_keep_skewness_and_heteroskedasticity():
    X, basis, residuals = fitted()
    draw = error_sampler(basis, residuals, "residual")(np.random.default_rng(0)) / np.exp(0.5 * X)
    assert_allclose(stats.skew(draw), 2, atol=0.35)
    assert draw[X[:, 0] > 0, 0].std() == pytest.approx(draw[X[:, 0] < 0, 0].std(), rel=0.12)


def test_wild_draws_flip_whole_clusters():
    groups = np.arange(4000) % 50
    _, basis, residuals = fitted(groups=groups)
    signs = error_sampler(basis, residuals, "wild")(np.random.default_rng(0)) / residuals
    assert set(signs.ravel()) == {-1, 1}
    assert all(np.ptp(signs[groups == g]) == 0 for g in range(50))


def test_an_outlying_regressor_does_not_get_a_huge_scale():
    X, y, _ = real_couples("us_ce2015_couples", "man_earnings > 0 and woman_earnings > 0")
    fit = hh.SystemGMM(**IV).fit(X, y)._fit
    draw = error_sampler(fit.basis, fit.first.residuals, "residual")
    rng = np.random.default_rng(0)
    spread = np.sqrt(np.mean([draw(rng) ** 2 for _ in range(200)], axis=(0, 1)))
    assert_allclose(spread, fit.first.residuals.std(axis=0), rtol=0.15)
