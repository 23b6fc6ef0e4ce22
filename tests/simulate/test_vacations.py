import numpy as np
import pytest

import hhcore as hh


def test_the_families_resemble_the_papers_table_a1():
    survey = hh.simulate.vacations(50_000, "two_part", random_state=0)
    np.testing.assert_allclose(survey.X.mean().iloc[:5], [10.37, 1.10, 7.09, 2.31, 3.86], rtol=0.02)
    np.testing.assert_allclose(survey.X.std().iloc[:5], [0.36, 0.37, 3.18, 1.06, 1.74], rtol=0.06)
    assert (survey.y == 0).mean() == pytest.approx(0.37, abs=0.02)


@pytest.mark.parametrize("scale", ["constant", "exponential", "random_coefficients"])
def test_tobit_recovers_the_censored_truth(scale):
    survey = hh.simulate.vacations(40_000, scale=scale, errors="ruud", random_state=0)
    model = hh.Tobit(scale, "ruud").fit(survey.X, survey.y)
    truth = {**survey.coef, "gamma1": -0.15, "gamma2": 0.02}
    assert all(
        abs(model.params_[t] - value) < 3.5 * model.std_errors_[t] for t, value in truth.items()
    )
    assert np.median(np.abs(model.sigma_ / survey.sigma - 1)) < 0.02


def test_the_parts_recover_theirs():
    survey = hh.simulate.vacations(20_000, "two_part", scale="exponential", random_state=0)
    model = hh.TwoPartModel(amount=hh.KNNWeightedLS(200)).fit(survey.X, survey.y)
    for part, truth in (
        (model.participation_, survey.participation_coef),
        (model.amount_, survey.coef),
    ):
        assert (np.abs(part.params_ - truth) < 3.5 * part.std_errors_).all()
    assert np.corrcoef(model.amount_.variances_, survey.sigma[survey.y > 0] ** 2)[0, 1] > 0.8


def test_options_that_do_not_apply_are_refused():
    with pytest.raises(ValueError, match="needs model='two_part'"):
        hh.simulate.vacations(selectivity=0.5)
    with pytest.raises(ValueError, match="scale must be one of"):
        hh.simulate.vacations(model="two_part", scale="random_coefficients")
