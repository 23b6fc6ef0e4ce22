import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hhcore as hh

from helpers.surveys import IV


def test_a_large_sample_recovers_the_truth_and_has_the_promised_errors():
    survey = hh.simulate.couples(
        60_000, "flat-slope-slope", [0.2, 0.7], n_controls=3, random_state=0
    )
    assert_allclose(np.quantile(survey.X["wife_share"], [0.2, 0.7]), survey.join_values, atol=0.003)
    model = hh.SplineGMM("wife_share", knots=survey.join_values, **IV).fit(survey.X, survey.y)
    scores = (model.params_[1:] - np.vstack([survey.coef, survey.slopes])) / model.std_errors_[1:]
    assert scores.abs().max(axis=None) < 3.5
    points = [0.1, 0.4, 0.6]
    errors = (model.curve(points) - survey.curve(points)) / model.curve_std_errors(points)
    assert errors.abs().max(axis=None) < 3.5
    found = model.diagnostics()
    assert (
        max(t.pvalue for t in (found.endogeneity, found.koenker, found.diagonal_covariance)) < 1e-9
    )
    # The normal error in spending dilutes the gamma draws' skewness, most of all for food.
    link = np.array([-0.4, -0.2, 0.3, 0.3, 0.2, 0.1])
    unscaled = 2 / np.sqrt(3) * ((1 - link**2 - 0.45**2) ** 1.5 + 0.45**3)
    assert_allclose(stats.skew(model.residuals_), unscaled, rtol=0.12)


def test_size_seed_and_mass_point():
    survey = hh.simulate.couples(random_state=1)
    assert (survey.X.shape, survey.y.shape) == ((2029, 33), (2029, 6))
    assert survey.data.equals(hh.simulate.couples(random_state=1).data)
    zeros = hh.simulate.couples(zero_share=0.3, n_goods=8, n_controls=0, random_state=1)
    assert (zeros.X["wife_share"] == 0).mean() == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {"n": 0},
        {"shape": "hump"},
        {"joins": [0.5]},
        {"effect": [1, 2]},
        {"zero_share": 1},
        {"skewness": 0},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=rf"\b{next(iter(options))}\b"):
        hh.simulate.couples(**options)
