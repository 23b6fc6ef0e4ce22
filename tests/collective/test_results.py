import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import hhcore as hh
from hhcore.exceptions import ExtrapolationWarning

from helpers.collective import fitted, small_households

matplotlib.use("agg")

X, Y, ROLES = small_households(3000)
COUPLES = X[X["household_type"] == "couple"]


@pytest.fixture(scope="module")
def model():
    return fitted(X, Y, ROLES)


def by_hand(params, sex):
    terms = ["income_share", "low_income_share", "woman_age", "man_age"]
    hers = params["share: Intercept"] + sum(params[f"share: {t}"] * COUPLES[t] for t in terms)
    slope = params[f"log_scale_{sex}: {sex}_age"]
    scale = np.exp(params[f"log_scale_{sex}: Intercept"] + slope * COUPLES[f"{sex}_age"])
    share = hers if sex == "woman" else 1 - hers
    return {
        "resource_shares": share,
        "scale_economies": scale,
        "indifference_scales": scale / share,
    }


@pytest.mark.parametrize("name", ["resource_shares", "scale_economies", "indifference_scales"])
@pytest.mark.parametrize("sex", ["woman", "man"])
def test_measures_and_their_errors_follow_from_the_coefficients(model, name, sex):
    table, params = getattr(model, name)(X), model.params_.iloc[:9]
    pd.testing.assert_series_equal(table[sex], by_hand(params, sex)[name], check_names=False)
    slopes = [
        (by_hand(params + step, sex)[name] - by_hand(params - step, sex)[name]) / 2e-7
        for step in 1e-7 * np.eye(9)
    ]
    variances = np.einsum("an,ab,bn->n", slopes, model.cov_.iloc[:9, :9], slopes)
    np.testing.assert_allclose(table[f"{sex}_std_error"], np.sqrt(variances), rtol=1e-5)


def test_equivalent_expenditure_and_poverty(model):
    adults, budgets = model.equivalent_expenditure(), np.exp(X["lx"])
    assert len(adults) == len(X) + len(COUPLES)
    np.testing.assert_allclose(adults["own"].groupby("household").sum(), budgets)
    wives = adults.xs("woman", level="adult").loc[COUPLES.index]
    expected = budgets[COUPLES.index] / by_hand(model.params_, "woman")["indifference_scales"]
    np.testing.assert_allclose(wives["equivalent"], expected)

    rates = model.poverty_rates(0.6, n_draws=199, random_state=0)
    assert rates.loc["women in couples", "equivalent"] == pytest.approx((expected < 0.6).mean())
    assert rates.loc["all adults", "per_capita"] == pytest.approx(
        (adults["per_capita"] < 0.6).mean()
    )
    assert rates["own"].between(rates["own_lower"], rates["own_upper"]).all()
    widths = rates["own_upper"] - rates["own_lower"]
    assert widths["women in couples"] > 2 * widths["single women"]
    pd.testing.assert_frame_equal(
        rates, model.poverty_rates(0.6, n_draws=199, random_state=0, n_jobs=2)
    )


def test_poverty_weights_count_households(model):
    counts = np.random.default_rng(0).integers(1, 4, len(X))
    pd.testing.assert_frame_equal(
        model.poverty_rates(0.6, X, counts, n_draws=0),
        model.poverty_rates(0.6, X.loc[X.index.repeat(counts)], n_draws=0),
    )


def test_trimming_is_within_types_and_poverty_then_needs_everyone():
    ranks = X.groupby("household_type")["lx"].rank(pct=True)
    kept, trimmed = ranks.between(0.05, 0.95), fitted(X, Y, ROLES | {"trim": 0.05})
    assert trimmed.loglik_ == pytest.approx(fitted(X[kept], Y[kept], ROLES).loglik_)
    with pytest.raises(ValueError, match="trimmed of its poorest"):
        trimmed.poverty_rates(0.6)


def test_shares_stay_inside_their_range_for_new_couples(model):
    with pytest.warns(ExtrapolationWarning, match="outside"):
        shares = model.resource_shares(COUPLES.assign(income_share=1e3))
    assert shares["woman"].between(0, 1, inclusive="neither").all()
    with pytest.raises(ValueError, match="no couple"):
        model.resource_shares(X[:5])


def test_crude_shares(model):
    groups = Y["clothing_women"].groupby(X["household_type"])
    means, squares = groups.mean(), (groups.std(ddof=0) / groups.mean()) ** 2 / groups.size()
    ratio = means["couple"] / means["single_woman"]
    error = ratio * np.sqrt(squares["couple"] + squares["single_woman"])
    np.testing.assert_allclose(model.crude_shares().loc["woman"], [ratio, error])


def test_the_restriction_test_sees_couples_with_curves_of_their_own(model):
    bend = 0.15 * (X["lx"] - 0.3) ** 2 * (X["household_type"] == "couple")
    bent = fitted(X, Y.assign(rent=Y["rent"] + bend, other=Y["other"] - bend), ROLES)
    assert model.restriction_test().pvalue > 0.01
    assert bent.restriction_test().pvalue < 1e-4
    assert "The model is rejected" in str(bent.summary())


def test_the_rank_test_sees_men_and_women_with_the_same_curves():
    rng = np.random.default_rng(0)
    shares = 0.25 + np.outer(X["lx"], [0.05, -0.03, 0.02]) + 0.03 * rng.normal(size=(len(X), 3))
    y = pd.DataFrame(shares).assign(other=1 - shares.sum(axis=1))
    alike = fitted(X, y, ROLES | {"woman_good": None, "man_good": None})
    assert alike.rank_tests()["slopes"].pvalue > 0.05


def test_plots_show_the_curves_and_the_profile(model):
    panels = model.plot_curves().axes
    assert [axes.get_title() for axes in panels] == list(Y.columns)
    couple = model.engel_curves().loc["couple"]
    np.testing.assert_allclose(panels[0].lines[2].get_ydata(), couple["food_in"])
    reference = pd.DataFrame(0.0, range(50), X.columns).assign(
        household_type="couple", lx=couple.index
    )
    np.testing.assert_allclose(model.predict(reference), couple)
    profile = model.profile("scale_woman")
    np.testing.assert_allclose(
        profile.plot().axes[0].lines[0].get_ydata(), profile.table["statistic"]
    )
    assert 0.5 - 1e-12 <= profile.lower <= profile.estimate <= profile.upper <= 1
    pyplot.close("all")


def test_the_generator_has_the_papers_moments():
    survey = hh.simulate.singles_and_couples(60_000, random_state=0)
    means = survey.data.groupby("household_type")[["food_in", "clothing_women", "lx"]].mean()
    table_1 = [[0.193, 0.054, 0.338], [0.160, 0.0, -0.069], [0.164, 0.087, -0.188]]
    np.testing.assert_allclose(means, table_1, atol=0.015)
    np.testing.assert_allclose(survey.y.sum(axis=1), 1)
