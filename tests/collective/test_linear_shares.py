import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS

import hhcore as hh
from hhcore.exceptions import IdentificationError, WeakIdentificationWarning

SURVEY = hh.simulate.families(random_state=0)
X, Y = SURVEY.X, SURVEY.y


@pytest.mark.parametrize("clustered", [False, True])
def test_shares_are_ratios_of_least_squares_slopes(clustered):
    rng = np.random.default_rng(0)
    weights, groups = rng.uniform(1, 3, len(X)), rng.integers(200, size=len(X))
    model = hh.LinearResourceShares("lx").fit(X, Y, weights, groups if clustered else None)
    errors = (
        {"cov_type": "cluster", "cov_kwds": {"groups": groups, "use_correction": False}}
        if clustered
        else {"cov_type": "HC0"}
    )

    def slope(outcome):
        fit = sm.WLS(outcome, sm.add_constant(X), weights).fit(**errors)
        return fit.params["lx"], fit.bse["lx"]

    total, spread = slope(Y.sum(axis=1))
    assert model.pretest_.statistic == pytest.approx((total / spread) ** 2)
    for good, limits in model.fieller_intervals(0.9).iterrows():
        share = slope(Y[good])[0] / total
        assert model.params_[good] == pytest.approx(share)
        assert model.std_errors_[good] == pytest.approx(
            slope(Y[good] - share * Y.sum(axis=1))[1] / total
        )
        for limit in limits:
            gap, error = slope(Y[good] - limit * Y.sum(axis=1))
            assert abs(gap / error) == pytest.approx(1.644854)


def test_instruments_and_formulas():
    data = SURVEY.data.assign(ly=X["lx"] + np.random.default_rng(0).normal(0, 0.3, len(X)))
    slopes = np.array(
        [
            IV2SLS.from_formula(f"{good} ~ 1 + education + [lx ~ ly]", data).fit().params["lx"]
            for good in Y
        ]
    )
    by_role = hh.LinearResourceShares("lx", instruments="ly").fit(
        data[["lx", "ly", "education"]], Y
    )
    formula = f"{' + '.join(Y)} ~ lx + education | ly + education"
    by_formula = hh.LinearResourceShares("lx", formula=formula).fit(data)
    np.testing.assert_allclose(by_role.params_, slopes / slopes.sum())
    pd.testing.assert_series_equal(by_formula.std_errors_, by_role.std_errors_)
    np.testing.assert_allclose(by_formula.predict(data), by_role.predict(data))


def test_each_familys_shares_are_recovered():
    survey = hh.simulate.families(200_000, random_state=1)
    table = survey.X.assign(men=1, women=1)
    model = hh.LinearResourceShares("lx", "education", counts=["men", "women", "n_children"])
    shares = model.fit(table, survey.y).resource_shares()
    errors = shares.filter(like="_std_error").to_numpy()
    assert errors.max() < 0.01
    assert (np.abs(shares[Y.columns] - survey.shares) < 3.5 * errors).all(axis=None)
    each = model.resource_shares(table[:5], per_person=True)["clothing_children"]
    np.testing.assert_allclose(each * table["n_children"][:5], shares["clothing_children"][:5])
    assert "100% of households" in str(model.summary())


def test_flat_curves_fail_the_pretest():
    survey = hh.simulate.families(slope=0, random_state=0)
    with pytest.warns(WeakIdentificationWarning, match="may add up to zero"):
        model = hh.LinearResourceShares("lx").fit(survey.X, survey.y)
    assert np.isinf(model.fieller_intervals()).all(axis=None)
    assert "They mean nothing" in " ".join(model.summary().notes)


def test_a_slope_of_the_other_sign_is_pointed_out():
    with pytest.warns(WeakIdentificationWarning, match="'clothing_men' is not positive"):
        hh.LinearResourceShares("lx").fit(
            X, Y.assign(clothing_men=Y["clothing_men"] - 0.02 * X["lx"])
        )


def test_fiellers_intervals_are_free_of_units():
    survey = hh.simulate.families(random_state=0)
    limits = [
        hh.LinearResourceShares("lx").fit(survey.X * unit, survey.y).fieller_intervals()
        for unit in (1, 1e-90)
    ]
    np.testing.assert_allclose(*limits)


def test_bad_input():
    model = hh.LinearResourceShares("lx")
    with pytest.raises(ValueError, match="at least two types"):
        model.fit(X, Y["clothing_men"])
    with (
        pytest.raises(IdentificationError, match="only the assignable"),
        pytest.warns(UserWarning, match="sum|add"),
    ):
        model.fit(X, Y.assign(other=1 - Y.sum(axis=1)))
    with pytest.raises(ValueError, match="needs the model's counts"):
        model.fit(X, Y).resource_shares(per_person=True)
    with pytest.raises(ValueError, match="'men' is not positive in 3,000 rows"):
        model.set_params(counts=["men", "women", "n_children"]).fit(X.assign(men=0, women=1), Y)
