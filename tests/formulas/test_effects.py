"""Marginal effects and elasticities through terms that jump, bend or end."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hhcore as hh
from hhcore.exceptions import FormulaWarning, NegativeSpendingWarning


@pytest.mark.parametrize(
    ("term", "row"),
    [
        ("has", "has"),
        ("I(has == 1)", "has"),
        ("I(kids > 0)", "kids"),
        ("C(kids > 0)", "kids"),
        ("np.where(kids >= 1, 1, 0)", "kids"),
        ("I(many > lx)", "I(many > lx)"),
    ],
)
def test_an_indicator_has_the_discrete_change(data, term, row):
    data = data.assign(has=data.kids > 0, dummy=1 * (data.kids > 0))
    data["many"] = data.lx + np.where(data.has, 0.3, -0.3)
    expected = smf.probit("buys ~ age + dummy", data).fit(disp=False).get_margeff(dummy=True)
    found = hh.Probit(formula=f"buys ~ age + {term}").fit(data).marginal_effects()
    assert list(found.index) == ["age", row]
    assert_allclose(found.effect, expected.margeff, rtol=1e-5)
    assert_allclose(found.std_error, expected.margeff_se, rtol=1e-5)


def test_zeros_and_ones_get_it_as_booleans_or_on_request(data):
    peer = smf.probit("buys ~ lx + female", data).fit(disp=False)
    X = data[["lx", "female"]]
    numbers, booleans = (hh.Probit().fit(x, data.buys) for x in (X, X.astype({"female": bool})))
    assert_allclose(numbers.marginal_effects().effect, peer.get_margeff().margeff, rtol=1e-6)
    for found in (booleans.marginal_effects(), numbers.marginal_effects(discrete=True)):
        assert_allclose(found.effect, peer.get_margeff(dummy=True).margeff, rtol=1e-6)


@pytest.mark.parametrize(
    ("typed", "row", "name", "low", "high"),
    [
        ("I(kids == 1) + I(kids == 2)", "kids[2]", "kids", 0, 2),
        ("C(np.digitize(age, [30, 50]))", "age[50 to 79]", "age", 20, 60),
        ("I(lx * (age > 50))", "age", "age", 20, 60),
        ("I(female == 1) + female:lx", "female", "female", 0, 1),
        ("urban * lx", "urban", "urban", False, True),
        ("C(kids) + kids:lx", "kids[3]", "kids", 0, 3),
    ],
)
def test_a_difference_is_that_of_the_predictions(data, typed, row, name, low, high):
    model = hh.Tobit(formula=f"w ~ {typed}").fit(data)
    after, before = (model.predict(data.assign(**{name: value})) for value in (high, low))
    found = model.marginal_effects()
    assert found.effect[row] == pytest.approx(np.mean(after - before))
    assert (found.std_error > 0).all()


@pytest.mark.parametrize(
    ("term", "slope"),
    [
        ("I(kids**1.5)", lambda k: 1.5 * np.sqrt(k)),
        ("I((3 - kids)**2.5)", lambda k: -2.5 * (3 - k) ** 1.5),
        ("I(kids * (kids >= 2))", lambda k: k >= 2),
        ("np.where(kids > 0, log(kids), 0)", lambda k: (k > 0) / np.maximum(k, 1)),
    ],
)
def test_a_slope_where_a_term_ends_or_jumps(data, term, slope):
    model = hh.Tobit(formula=f"w ~ {term}").fit(data)
    expected = model.params_.iloc[1] * slope(data.kids).mean()
    assert model.marginal_effects("latent").effect["kids"] == pytest.approx(expected, rel=1e-3)


def test_a_spline_has_the_slope_of_its_cubic(data):
    model = hh.Tobit(formula="w ~ age + age^2 + age^3").fit(data)
    spline = hh.Tobit(formula="w ~ bs(age, df=3)").fit(data).marginal_effects("latent")
    expected = np.polyval(np.polyder(model.params_.to_numpy()[3::-1]), data.age).mean()
    assert spline.effect["age"] == pytest.approx(expected, rel=1e-5)
    cubic, spline = (
        hh.Tobit(formula=f"w ~ {term}").fit(data).elasticities("total", n_draws=0).table
        for term in ("poly(log(total), 3)", "bs(log(total), df=3)")
    )
    assert_allclose(spline, cubic, rtol=1e-5)


def test_a_jump_beside_a_slope_gets_its_own_row(data):
    model = hh.Tobit(formula="w ~ age + I(age >= 65)").fit(data)
    effects = model.marginal_effects("latent").effect
    assert_allclose(effects[["age", "I(age >= 65)"]], model.params_[1:3])


def test_effects_that_do_not_exist_are_named(data):
    model = hh.Tobit(formula="w ~ sqrt(kids)").fit(data)
    with pytest.warns(FormulaWarning, match=f"infinite in {(data.kids == 0).sum()} rows"):
        found = model.marginal_effects("latent").effect["kids"]
    assert found == pytest.approx(model.coef_[0] * np.mean(0.5 / np.sqrt(data.kids[data.kids > 0])))
    with pytest.warns(FormulaWarning, match="'total' has no marginal effect"):
        assert hh.Tobit(formula="w ~ np.round(total)").fit(data).marginal_effects().empty


def test_a_threshold_at_a_round_budget_puts_no_spike_in_an_elasticity(data):
    data["total"] = data.total.round(-3)
    model = hh.Tobit(formula="w ~ log(total) + I(total >= 8000)").fit(data)
    with pytest.warns(FormulaWarning, match="change in jumps"):
        found = model.elasticities("total", n_draws=0).table.estimate["EL2"]
    spending = data.total @ model.predict(data, "latent")
    assert found == pytest.approx(1 + model.coef_[0] * data.total.sum() / spending)


def test_negative_spending_is_reported(data):
    data["spent"] = (data.w > 0) * np.exp(3 * (data.lx - 9))
    expected = (smf.ols("spent ~ lx", data[data.w > 0]).fit().predict(data) < 0).sum()
    message = f"negative for {expected} of 400 households"
    model = hh.TwoPartModel(amount=hh.SystemGMM(), formula="spent ~ lx")
    with pytest.warns(NegativeSpendingWarning, match=message):
        model.fit(data)
    assert message in " ".join(model.summary().notes)
    with pytest.warns(NegativeSpendingWarning, match=message):
        model.predict(data)
    with pytest.warns(NegativeSpendingWarning, match=message):
        model.elasticities(log_expenditure="lx", outcome="amount", n_draws=0)
    with pytest.warns(NegativeSpendingWarning, match="in some scenario"):
        found = model.counterfactuals(log_expenditure="lx", outcome="amount")
    assert "negative" in str(found)


def test_negative_latent_spending_is_noted(data):
    model = hh.Tobit(formula="w ~ lx").fit(data)
    notes = model.elasticities(log_expenditure="lx", n_draws=0).summary().notes
    assert f"negative for {(model.predict(data, 'latent') < 0).sum()} of 400" in notes[0]
