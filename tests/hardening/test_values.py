"""Values that their columns should not hold are named, and clean ones pass in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import is_classifier

import hhcore as hh
from hhcore._core.residue import find_residue
from hhcore._core.screening import screen_column
from hhcore.exceptions import CollinearityError, LimitError, RoundingWarning, SuspectValuesWarning

from helpers.estimators import cases
from helpers.surveys import survey_path

SEEDS = st.integers(0, 10**6)
TRIPS = hh.simulate.vacations(500, random_state=0).data
# A role, and clean values for it.
COLUMNS = {
    "share": ("share", lambda rng, n: rng.beta(1, 4, n) * (rng.random(n) < 0.6)),
    "percent": ("share", lambda rng, n: 100 * rng.beta(1, 9, n)),
    "factor": ("factor", lambda rng, n: rng.normal(0.4, 0.3, n).clip(0, 1)),
    "money": ("expenditure", lambda rng, n: rng.lognormal(9, 0.7, n).round()),
    "thousands": ("expenditure", lambda rng, n: rng.lognormal(2.5, 0.6, n)),
    "logs": ("log_expenditure", lambda rng, n: rng.normal(9, 0.7, n)),
    "centred logs": ("log_expenditure", lambda rng, n: rng.normal(0, 0.5, n)),
    "amount": ("outcome", lambda rng, n: rng.lognormal(-1.5, 1, n) * (rng.random(n) < 0.5)),
    "age": ("control", lambda rng, n: rng.integers(18, 100, n).astype(float)),
    "centred count": ("control", lambda rng, n: rng.integers(-9, 10, n).astype(float)),
    "effect code": ("control", lambda rng, n: rng.integers(-1, 2, n).astype(float)),
}


def doubts(action):
    """Return the texts of the warnings about values that an action gives before it ends."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(w.message) for w in caught if issubclass(w.category, SuspectValuesWarning)]


def doubt_of(role, values):
    return " ".join(doubts(lambda: screen_column("v", role, np.asarray(values, dtype=float))))


@pytest.mark.parametrize("kind", COLUMNS)
@given(seed=SEEDS, n=st.sampled_from([100, 1000]))
def test_clean_columns_pass(kind, seed, n):
    role, draw = COLUMNS[kind]
    assert not doubt_of(role, draw(np.random.default_rng(seed), n))


@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        ("share", [-1, -9, -99, 9, 9.99, 99, 999]),
        ("percent", [-9, -99, 999, 999.9]),
        ("factor", [-1, -8, -99, 9, 97, 888]),
        ("money", [-1, -9999, 9999, 99998, 999999, 9999999.99, 2**31 - 1]),
        ("logs", [-9, -99, 99, 999999]),
        ("age", [-9, -99, 998, 999]),
    ],
)
@given(seed=SEEDS, count=st.integers(8, 300), data=st.data())
def test_a_code_is_named_with_its_count(kind, codes, seed, count, data):
    (role, draw), code = COLUMNS[kind], data.draw(st.sampled_from(codes))
    values = draw(np.random.default_rng(seed), 500)
    values[:count] = code
    assert f"'v' is {code} in {np.sum(values == code)} rows" in doubt_of(role, values)


@pytest.mark.parametrize(
    ("kind", "wrong", "message"),
    [
        ("share", [-9, -8, -7], "is -9 or -8 or -7 in 3 rows"),
        ("share", [-99, 999], "is -99 or 999 in 2 rows"),
        ("money", [np.float32(99999999)], "is 100000000 in 1 row"),
        ("logs", [np.log(999999)] * 2, "is the log of 999999 in 2 rows"),
        ("logs", [0.0] * 4, "in 4 rows it stands for an amount thousands of times"),
        ("share", [1.4], "outside 0 to 1 in 1 row"),
        ("factor", [35, 61, 12], "outside 0 to 1 in 3 rows, as far as 61"),
        ("factor", [2, 2], "outside 0 to 1 in 2 rows"),
    ],
)
def test_other_impossible_values(kind, wrong, message):
    role, draw = COLUMNS[kind]
    assert message in doubt_of(role, np.append(draw(np.random.default_rng(0), 400), wrong))


@given(seed=SEEDS, typical=st.sampled_from([1, 15, 300, 2e4, 5e7]))
def test_money_given_as_logs_in_any_currency(seed, typical):
    money = typical * np.random.default_rng(seed).lognormal(0, 0.6, 1000)
    assert "looks like money" in doubt_of("log_expenditure", money)


@given(seed=SEEDS, typical=st.sampled_from([100, 2e4, 5e7]))
def test_logs_given_as_money(seed, typical):
    logs = np.random.default_rng(seed).normal(np.log(typical), 0.6, 1000)
    assert "looks like a log already" in doubt_of("expenditure", logs)
    assert "the log of a log" in doubt_of("log_expenditure", np.log(logs))


@pytest.mark.parametrize(
    "name",
    [
        "be_hbs1995_tobacco",
        "ca_famex_singles_prices",
        "mx_enigh2010_couples",
        "uk_fes1980_budget",
        "us_ce2015_singles_couples",
        "us_ce2015_vacation",
        "us_psid1975_mroz",
    ],
)
def test_real_surveys_pass(name):
    roles = {"share": "share", "total_": "expenditure", "log_e": "log_expenditure"}
    roles |= {"log_price": "log_prices", "household_income": "income", "": "outcome"}
    for column, values in pd.read_csv(survey_path(name)).select_dtypes("number").items():
        role = next(role for start, role in roles.items() if column.startswith(start))
        assert not doubt_of(role, values), column


@pytest.mark.parametrize(
    ("name", "column"),
    [("mx_enigh2010_couples", "survey_weight"), ("ca_famex_singles_prices", "weight")],
)
def test_real_weights_pass(name, column):
    data = pd.read_csv(survey_path(name))
    model = hh.SystemGMM(formula="share_food_home ~ share_transport")
    assert not doubts(lambda: model.fit(data, sample_weight=column))


def test_every_estimator_says_each_doubt_once_and_notes_it(case):
    X = case.X.assign(**{case.column: case.X[case.column].mask(case.X.index < 3, -9)})
    weights = pd.Series(np.where(X.index == 5, 500.0, 1.0), name="pw")
    for change, message in [
        ({"X": X}, f"'{case.column}' is -9 in 3 rows"),
        ({"sample_weight": weights}, f"'pw', 500, is {500 / weights.sum():.1%} of their total"),
    ]:
        models = []
        (said,) = doubts(lambda: models.append(case.fit(**change)))  # noqa: B023
        assert message in said
        notes = models[0]._caveats() if hasattr(models[0], "profile") else models[0].summary().notes
        assert said in notes


@pytest.mark.parametrize("name", [n for n, c in cases().items() if not is_classifier(c.estimator)])
def test_a_code_in_the_outcome(name):
    case = cases()[name]
    y = pd.DataFrame(case.y).copy()
    y.iloc[:2, 0] = 999
    with warnings.catch_warnings():
        warnings.simplefilter("error", SuspectValuesWarning)
        with pytest.raises(SuspectValuesWarning, match=f"'{y.columns[0]}' is 999 in 2 rows"):
            case.fit(y=y.squeeze())


def test_a_code_inside_a_term_is_named_by_its_column():
    data = TRIPS.assign(total=TRIPS["total_expenditure"].mask(TRIPS.index < 4, 999999))
    model = hh.TwoPartModel(formula="vacation ~ np.log(total) + I(np.log(total)**2)")
    (said,) = doubts(lambda: model.fit(data))
    assert said.startswith("'total' is 999999 in 4 rows")


@pytest.mark.parametrize(
    "name", ["IndirectUtilityDemand", "CollectiveEngel", "LinearResourceShares"]
)
def test_models_of_log_expenditure_notice_money(name):
    case = cases()[name]
    with pytest.raises(SuspectValuesWarning, match=r"'lx' should be the log .* looks like money"):
        case.fit(X=case.X.assign(lx=900 * np.exp(case.X["lx"])))


def test_units_are_checked_where_a_method_gives_the_role():
    model = hh.Tobit(formula="vacation ~ lx").fit(TRIPS)
    with pytest.warns(SuspectValuesWarning, match="'lx' should be money"):
        model.elasticities("lx", kind="observed", n_draws=0)
    with pytest.warns(SuspectValuesWarning, match="never exceeds 1"):
        model.counterfactuals(log_expenditure="lx", outcome="amount")


def remainder(exact, dtype, seed=0):
    """Compute a share as one less ten others."""
    others = np.random.default_rng(seed).dirichlet(np.ones(10), len(exact)) * (1 - exact)[:, None]
    return (1 - others.astype(dtype).sum(axis=1)).astype(float)


@given(
    seed=SEEDS, dtype=st.sampled_from(["float64", "float32"]), unit=st.sampled_from([1, 1e-9, 1e4])
)
def test_residue_is_found_in_any_unit_and_small_purchases_are_kept(seed, dtype, unit):
    rng = np.random.default_rng(seed)
    exact = (0.001 + rng.exponential(0.04, 600)) * (rng.random(600) < 0.4)
    computed = unit * remainder(exact, dtype, seed)
    assert_array_equal(find_residue(computed), (exact == 0) & (computed != 0))
    assert find_residue(unit * rng.normal(0, 1, 600).clip(0)) is None
    assert find_residue(unit * rng.lognormal(0, 4, 600)) is None
    assert find_residue(np.append(unit * exact, 1e12 * unit)) is None


@pytest.mark.parametrize("kind", [hh.Tobit, hh.CLAD, hh.TwoPartModel])
@pytest.mark.filterwarnings("ignore::hhcore.exceptions.HHCoreWarning")
def test_residue_gives_the_fit_to_the_exact_share(kind):
    data = TRIPS.assign(rest=remainder(TRIPS["vacation"].to_numpy(), "float64"))
    count = ((data["rest"] != 0) & (data["vacation"] == 0)).sum()
    with pytest.warns(RoundingWarning, match=f"'rest' is within .* of 0 in {count} rows"):
        found = kind(formula="rest ~ lx + age").fit(data)
    assert_allclose(found.params_, kind(formula="vacation ~ lx + age").fit(data).params_, 1e-6)


def test_residue_in_a_formulas_own_test_of_buying():
    data = TRIPS.assign(rest=remainder(TRIPS["vacation"].to_numpy(), "float64"))
    with pytest.warns(SuspectValuesWarning, match="'rest' is within .* count as purchases"):
        hh.Probit(formula="I(rest > 0) ~ lx").fit(data)


def test_a_test_says_when_it_could_not_have_rejected():
    model = hh.Tobit(formula="vacation ~ lx").fit(TRIPS)
    few, enough = (model.normality_test(n_boot=n, random_state=0) for n in (18, 19))
    assert (few.can_reject(), enough.can_reject(), enough.can_reject(0.01)) == (False, True, False)
    assert "cannot reject at the 5% level" in str(few)
    assert "cannot reject" in " ".join(model.diagnostics(n_boot=4).summary().notes)
    clustered = model.fit(TRIPS, groups=np.arange(500) % 3).normality_test("skewness", n_boot=0)
    assert not clustered.applicable  # its statistic is at most 3, and the critical value 3.84


def test_tests_past_the_limit_on_moments_are_refused_or_listed(monkeypatch):
    model = hh.Probit(formula="I(vacation > 0) ~ lx + age + education + log_size + lx2").fit(TRIPS)
    monkeypatch.setattr("hhcore._limited.moments.MAX_MOMENTS", 4)
    with pytest.raises(LimitError, match="5 moments"):
        model.heteroskedasticity_test("regressors")
    assert "limit is 4" in model.diagnostics(n_boot=0)["Heteroskedasticity in cross-products"].note


def test_messages_name_the_real_cause():
    with pytest.raises(ValueError, match=r"'age' is not one.* 'lx'\.$"):
        hh.Tobit(formula="vacation ~ lx").fit(TRIPS).cell_test("age")
    case = cases()["CollectiveEngel"]
    with pytest.raises(CollinearityError, match="set man_good='clothing_men'"):
        hh.CollectiveEngel(**case.estimator.get_params() | {"man_good": None}).fit(case.X, case.y)
