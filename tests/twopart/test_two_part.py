import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor

import hhcore as hh

from helpers import limited


@pytest.fixture(scope="module")
def survey():
    return hh.simulate.vacations(900, "two_part", scale="exponential", random_state=0)


@pytest.mark.parametrize("columns", [slice(None), slice(2, 5)], ids=["continuous", "tied"])
def test_robinsons_regression_by_the_papers_equations(survey, columns):
    X, y = survey.X[survey.y > 0].iloc[:, columns], survey.y[survey.y > 0].to_numpy()
    model, x = hh.KNNWeightedLS(40).fit(X, y), limited.with_ones(X)
    ols, points = np.linalg.lstsq(x, y, None)[0], (X / X.std()).to_numpy()
    variances = limited.neighbour_weights(points, points, 40, leave_out=True) @ (y - x @ ols) ** 2
    cov, bread = np.linalg.inv(x.T / variances @ x), np.linalg.inv(x.T @ x)
    coef, ols_cov = cov @ (x.T @ (y / variances)), bread @ (x.T * variances @ x) @ bread
    np.testing.assert_allclose(model.variances_, variances, rtol=1e-10)
    np.testing.assert_allclose(model.params_, coef, rtol=1e-8)
    np.testing.assert_allclose(model.cov_, cov, rtol=1e-7)
    np.testing.assert_allclose(model.ols_params_, ols, rtol=1e-8)
    np.testing.assert_allclose(model.ols_std_errors_, np.sqrt(np.diag(ols_cov)), rtol=1e-8)
    statistic = (ols - coef) @ np.linalg.solve(ols_cov - cov, ols - coef)
    result = model.hausman_test(n_boot=59, random_state=0)
    assert (result.statistic, result.df) == (pytest.approx(statistic, rel=1e-6), x.shape[1])
    robust = hh.KNNWeightedLS(40, cov_type="robust").fit(X, y)
    np.testing.assert_allclose(
        robust.std_errors_, sm.WLS(y, x, 1 / variances).fit(cov_type="HC0").bse, 1e-7
    )


def test_the_number_of_neighbours_follows_the_heteroskedasticity():
    rng = np.random.default_rng(0)
    X, noise = rng.uniform(-1, 1, (1000, 2)), rng.normal(size=1000)
    constant = hh.KNNWeightedLS().fit(X, noise)
    varying = hh.KNNWeightedLS().fit(X, noise * np.exp(2 * np.sin(4 * X[:, 0])))
    assert varying.n_neighbors_ < constant.n_neighbors_ / 3
    assert (varying.std_errors_ < 0.5 * varying.ols_std_errors_).all()
    curved = hh.KNNWeightedLS().fit(X, X[:, 0] ** 2 + 0.3 * noise * np.exp(X[:, 0]))
    assert curved.hausman_test(n_boot=49, random_state=0).pvalue == 0.02
    with pytest.raises(ValueError, match="only 999 others"):
        hh.KNNWeightedLS(1000).fit(X, noise)


def test_the_model_multiplies_its_parts(survey):
    X, y, weights = survey.X, survey.y, np.random.default_rng(0).uniform(1, 3, 900)
    model = hh.TwoPartModel().fit(X, y, weights)
    chance = hh.Probit().fit(X, y > 0, weights).predict_proba(X)[:, 1]
    amount = hh.KNNWeightedLS().fit(X[y > 0], y[y > 0], weights[y > 0]).predict(X)
    for kind, expected in {
        "probability": chance,
        "positive": amount,
        "observed": chance * amount,
    }.items():
        np.testing.assert_allclose(model.predict(X, kind), expected)
    assert model.amount_.variances_.index.equals(y.index[y > 0])
    assert [table.title for table in model.summary().tables] == ["Participation", "Amount"]


@pytest.mark.parametrize("form", ["arrays", "frame", "formula"])
@pytest.mark.parametrize("amount", [LinearRegression(), hh.SystemGMM()], ids=repr)
def test_any_estimators_can_be_the_parts(survey, form, amount):
    X, y = survey.X[["lx", "age"]], survey.y
    chooser = LogisticRegression(C=1e6)
    expected = chooser.fit(X, y > 0).predict_proba(X)[:, 1] * LinearRegression().fit(
        X[y > 0], y[y > 0]
    ).predict(X)
    model = hh.TwoPartModel(
        chooser, amount, formula="vacation ~ lx + age" if form == "formula" else None
    )
    given = {"arrays": (X.to_numpy(), y.to_numpy()), "frame": (X, y), "formula": (survey.data,)}[
        form
    ]
    np.testing.assert_allclose(model.fit(*given).predict(given[0]), expected, rtol=1e-3)
    name = 0 if form == "arrays" else "lx"
    table = model.elasticities(log_expenditure=name, n_draws=19, random_state=0).table
    assert (table.lower < table.estimate).all()
    assert (table.estimate < table.upper).all()
    assert model.summary().facts["Participation"] == "LogisticRegression"


def test_simulated_intervals_agree_with_the_bootstrap(survey):
    X, y = survey.X[["lx", "age"]], survey.y
    spreads = [
        hh.TwoPartModel(*parts)
        .fit(X, y)
        .elasticities(log_expenditure="lx", n_draws=150, random_state=0)
        .draws.std()
        for parts in [(None, None), (hh.KleinSpady(), LinearRegression())]
    ]
    np.testing.assert_allclose(*spreads, rtol=0.35)


def test_each_part_may_have_its_own_formula(survey):
    data = survey.data.set_axis(np.arange(900) // 2).rename(columns={"vacation": "on holiday"})
    data.iloc[:7, data.columns.get_loc("age")] = np.nan
    parts = (
        hh.KleinSpady(formula="`on holiday` ~ lx + age"),
        hh.KNNWeightedLS(formula="`on holiday` ~ lx + C(education)"),
    )
    with pytest.warns(hh.exceptions.MissingValuesWarning, match="Dropped 7 of 900") as caught:
        model = hh.TwoPartModel(*parts).fit(data, groups=data.index)
    assert len(caught) == 1
    kept = data.iloc[7:]
    assert model.amount_.n_obs_ == (kept["on holiday"] > 0).sum()
    expected = model.participation_.predict_proba(kept)[:, 1] * model.amount_.predict(kept)
    np.testing.assert_allclose(model.predict(kept), expected)


def test_selectivity():
    survey = hh.simulate.vacations(20_000, "two_part", selectivity=0.7, random_state=0)
    data, buys = survey.data, survey.y > 0
    chooser = hh.Probit(
        formula="I(vacation > 0) ~ lx + log_size + age + education + urbanisation + age_education"
    )
    spender = hh.SystemGMM(formula="vacation ~ lx + log_size + age + urbanisation")
    model = hh.TwoPartModel(chooser, spender).fit(data)
    index = model.participation_.predict_index(data[buys])
    x = data.loc[buys, ["lx", "log_size", "age", "urbanisation"]].assign(
        mills=stats.norm.pdf(index) / stats.norm.cdf(index)
    )
    peer = sm.OLS(survey.y[buys], limited.with_ones(x)).fit(cov_type="HC0")
    assert model.selectivity_test().statistic == pytest.approx(peer.tvalues.iloc[-1] ** 2)
    assert model.selectivity_test().pvalue < 0.001
    one_dummy = hh.TwoPartModel(amount=hh.SystemGMM(), formula="vacation ~ I(age > 6)").fit(data)
    assert "collinear" in one_dummy.selectivity_test().note


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"participation": LinearRegression()},
            "participation must be an estimator with predict_proba",
        ),
        ({"amount": hh.KNNWeightedLS}, "amount must be an estimator"),
        (
            {"amount": KNeighborsRegressor(), "formula": "vacation ~ lx"},
            "cannot take sample_weight",
        ),
        ({"participation": hh.Probit(formula="vacation ~ lx")}, "Only one part has a formula"),
        (
            {"participation": hh.Probit(formula="age ~ lx"), "formula": "vacation ~ lx"},
            "positive in just",
        ),
        ({"formula": "vacation ~ lx | age"}, r"takes no \|"),
        ({"formula": "I(-vacation) ~ lx"}, "is negative in"),
        ({"formula": "vacation ~ lx + flag"}, "Among households with a positive outcome: Constant"),
    ],
)
@pytest.mark.filterwarnings("ignore::hhcore.exceptions.SeparationWarning")
def test_bad_options_are_named(survey, options, message):
    data = survey.data.assign(flag=(survey.y == 0) & (survey.X.age > 9))
    with pytest.raises(ValueError, match=message):
        hh.TwoPartModel(**options).fit(data, sample_weight=pd.Series(2.0, data.index))
