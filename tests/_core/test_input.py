"""The input rules, for every estimator of a linear system."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hhcore as hh
from hhcore.exceptions import AddingUpWarning, CollinearityError, IdentificationError, LimitError

from helpers.surveys import small_couples, uk_budget

X, Y, ROLES, _ = small_couples(1)
WEIGHTS, GROUPS = 1.0 + np.arange(500) % 4, np.arange(500) // 2
MODELS = {
    "system": lambda factor="wife_share", **roles: hh.SystemGMM(**(ROLES | roles)),
    "spline": lambda factor="wife_share", **roles: hh.SplineGMM(factor, 4, **(ROLES | roles)),
    "kernel": lambda factor="wife_share", **roles: hh.PartiallyLinearGMM(
        factor, "silverman", **(ROLES | roles)
    ),
}


@pytest.fixture(params=MODELS)
def make(request):
    return MODELS[request.param]


def outcome(model):
    """Numbers that no change of storage, order or units may move."""
    numbers = [
        (model.params_ / model.std_errors_).to_numpy()[1:].ravel(),
        [model.j_test_.statistic],
    ]
    if isinstance(model, hh.SplineGMM):
        numbers.append(model.rank(n_boot=0).table["criterion"])
    return np.concatenate(numbers)


@pytest.mark.parametrize(
    "dtype", ["int64", "int16", "float32", "Int64", "Float64", "int64[pyarrow]", "object"]
)
def test_storage_types(make, dtype):
    whole = (1000 * X).round()
    stored = whole.astype(dtype).assign(control_2=X["control_2"].astype(bool))
    expected = outcome(make().fit(whole, Y))
    assert_allclose(outcome(make().fit(stored, Y.astype("double[pyarrow]"))), expected, 1e-9, 1e-9)


def test_lists_strided_and_read_only_arrays(make):
    expected = outcome(make().fit(X, Y))
    strided = np.repeat(X.to_numpy(), 2, axis=1)[:, ::2]
    strided.flags.writeable = False
    for values in (X.to_numpy().tolist(), strided, np.asfortranarray(X)):
        model = make(0, endog=[1, 2], instruments=[3, 4, -1]).fit(values, Y.to_numpy().tolist())
        assert_allclose(outcome(model), expected, 1e-9, 1e-9)


def test_the_callers_data_is_neither_changed_nor_shared(make):
    arrays = [X.to_numpy().copy(), Y.to_numpy().copy(), WEIGHTS.copy(), GROUPS.copy()]
    model = make(0, endog=[1, 2], instruments=[3, 4, 7]).fit(*arrays)
    for array, original in zip(arrays, [X, Y, WEIGHTS, GROUPS], strict=True):
        assert np.array_equal(array, original)
    before = outcome(model)
    for array in arrays:
        array[:] = 0
    assert np.array_equal(outcome(model), before)


@given(seed=st.integers(0, 10**6))
def test_row_order_and_units(make, seed):
    rng = np.random.default_rng(seed)
    order = rng.permutation(500)
    x_units, y_units = 10.0 ** rng.integers(-9, 10, 8), 10.0 ** rng.integers(-6, 7, 3)
    moved = make().fit(
        ((X + rng.integers(0, 2000, 8)) * x_units).iloc[order],
        (Y * y_units).iloc[order],
        sample_weight=1e7 * WEIGHTS[order],
        groups=[f"village {g}" for g in GROUPS[order]],
    )
    assert_allclose(outcome(moved), outcome(make().fit(X, Y, WEIGHTS, GROUPS)), 1e-6, 1e-7)


def test_row_order_does_not_move_the_default_bootstrap():
    tables = [
        MODELS["spline"]().fit(X[::step], Y[::step]).rank(n_boot=39, random_state=0).table
        for step in (1, -1)
    ]
    assert_allclose(tables[0]["pvalue"], tables[1]["pvalue"])


@pytest.mark.parametrize("raw", [2000.0 + np.arange(500) % 21, np.exp(11 + np.sin(np.arange(500)))])
def test_a_cubic_in_calendar_year_or_raw_income(make, raw):
    def predictions(t):
        wide = X.assign(a=t, b=t**2, c=t**3)
        return make().fit(wide, Y).predict(wide)

    assert_allclose(predictions(raw), predictions((raw - raw.mean()) / raw.std()), atol=1e-8)


def test_weights_and_clusters_by_name_and_zero_weights(make):
    weights = WEIGHTS * (np.arange(500) >= 30)
    wide = X.assign(w=weights, village=GROUPS.astype(str))
    named = make().fit(wide, Y, sample_weight="w", groups="village")
    direct = make().fit(X[30:], Y[30:], WEIGHTS[30:], GROUPS[30:])
    assert_allclose(outcome(named), outcome(direct), 1e-9, 1e-9)
    assert_allclose(named.predict(X.iloc[:, ::-1]), direct.predict(X))
    assert named.n_obs_ == 470
    assert "30 rows of weight zero" in str(named.summary())


@pytest.mark.filterwarnings("ignore::hhcore.exceptions.SuspectValuesWarning")
def test_an_outlier_and_a_zero_interquartile_range(make):
    odd = X.assign(rare=1.0 * (np.arange(500) % 10 == 0))
    odd.loc[0, "wife_share"] = 60
    assert np.isfinite(outcome(make().fit(odd, Y))).all()


def spoil(frame, column, value, count=2):
    return frame.assign(**{column: frame[column].mask(np.arange(len(frame)) < count, value)})


BAD_DATA = [
    ({"X": spoil(X, "ly", np.nan)}, r"X has missing values \(NaN\) in 'ly' \(2 rows\)"),
    ({"X": spoil(X.astype("Float64"), "ly", pd.NA)}, r"missing values .* 'ly'"),
    ({"y": spoil(Y, "food", np.nan, 1)}, r"y has missing .* 'food' \(1 row\)"),
    ({"y": np.ma.masked_greater(Y.to_numpy(), 0.3)}, "y has missing"),
    ({"X": spoil(X, "lx", -np.inf)}, "infinite values in 'lx'"),
    ({"X": spoil(X, "lx", 1e200)}, "beyond 1e.70 in 'lx'"),
    ({"y": Y[::-1]}, "indexes of X and y disagree"),
    ({"sample_weight": pd.Series(WEIGHTS)[::-1]}, "indexes of X and sample_weight"),
    ({"groups": pd.Series(GROUPS)[::-1]}, "indexes of X and groups"),
    ({"y": Y.to_numpy()[1:]}, "y has 499 rows but X has 500"),
    ({"sample_weight": WEIGHTS - 2}, "negative in 125 rows"),
    ({"sample_weight": 0 * WEIGHTS}, "zero in every row"),
    ({"sample_weight": np.where(GROUPS, 1, np.nan)}, "sample_weight has missing"),
    ({"sample_weight": "ly"}, "'ly' appears in instruments and sample_weight"),
    ({"groups": [None, *GROUPS[1:]]}, "groups is missing in 1 row"),
    ({"groups": 0 * GROUPS}, "single cluster"),
    ({"X": X.assign(region="north")}, r"'region' of X holds .* C\(region\)"),
    ({"X": X.assign(food=Y["food"])}, "'food' is in both X and y"),
    ({"X": X.rename(columns={"control_2": "control_1"})}, "several columns named 'control_1'"),
    ({"X": X.to_numpy()}, "X has no column names"),
    ({"X": X[:0], "y": Y[:0]}, "empty"),
    ({"X": X[:6], "y": Y[:6]}, "Too few rows"),
]


@pytest.mark.parametrize(("change", "message"), BAD_DATA)
def test_bad_data_is_named_and_leaves_the_last_fit(make, change, message):
    model = make().fit(X, Y)
    before = model.params_
    with pytest.raises(ValueError, match=message):
        model.fit(**({"X": X, "y": Y} | change))
    assert model.params_.equals(before)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"one": 1}, "Constant in the rows used: 'one'"),
        ({"tenth": 0.1}, "Constant in the rows used: 'tenth'"),
        ({"none": 0}, "Constant in the rows used: 'none'"),
        ({"other": 1 - X["control_2"]}, "'other' is collinear with 'control_2' and the intercept"),
        ({"mix": 1e9 * X["control_1"] - 1e8 * X["control_2"]}, "with 'control_1', 'control_2'"),
        ({"ly2": 3 * X["ly"]}, "'ly2' is collinear with 'ly'"),
        ({"lx2": X["lx"] + X["control_1"]}, "'lx2' is collinear with 'control_1', 'lx'"),
    ],
)
def test_collinear_columns_are_named(make, columns, message):
    with pytest.raises(CollinearityError, match=message):
        make().fit(X.assign(**columns), Y)


def test_bad_roles(make):
    with pytest.raises(IdentificationError, match=r"'lx', 'lx2' need at least 2.*has 1: 'ly'"):
        make(instruments="ly").fit(X, Y)
    with pytest.raises(ValueError, match="'lx' appears in endog and instruments"):
        make(instruments=["lx", "ly"]).fit(X, Y)
    with pytest.raises(ValueError, match="Did you mean 'control_1'"):
        make(endog="control1").fit(X, Y)
    with pytest.raises(ValueError, match="position 9"):
        make(endog=9).fit(X, Y)
    with pytest.raises(CollinearityError, match="'opera'"):
        make().fit(X, Y.assign(opera=0))


def test_an_irrelevant_instrument_and_an_oversized_system():
    design = pd.DataFrame({"x": np.tile([1.0, -1], 20), "z": np.tile([1.0, 1, -1, -1], 10)})
    with pytest.raises(IdentificationError, match="do not identify 'x'"):
        hh.SystemGMM("x", "z").fit(design, np.arange(40))
    wide = np.random.default_rng(0).normal(size=(120, 200))
    with pytest.raises(LimitError, match="limit is 8,000"):
        hh.SystemGMM().fit(wide[:, :100], wide[:, 100:])


@pytest.mark.parametrize("total", [1, 100])
def test_a_whole_budget_drops_one_equation_and_recovers_it(make, total):
    shares = total * Y.assign(rest=1 - Y.sum(axis=1))
    with pytest.warns(AddingUpWarning, match="'rest' was dropped"):
        model = make().fit(X, shares)
    with pytest.warns(AddingUpWarning, match="'food' was dropped"):
        other = make().fit(X, shares.iloc[:, ::-1])
    assert_allclose(model.params_, other.params_[shares.columns], rtol=1e-7)
    assert_allclose(model.cov_, other.cov_.loc[model.cov_.index, model.cov_.index], 1e-6, 1e-13)
    assert_allclose(model.predict(X).sum(axis=1), total)
    assert_allclose(model.residuals_, shares - model.predict(X), atol=1e-11)
    assert model.j_test_.df == 3
    assert "adding-up" in str(model.summary())


def test_rounded_shares_count_as_a_whole_budget():
    formula = "food + fuel + clothing + alcohol + transport + other ~ lx | ly + ly2"
    with pytest.warns(AddingUpWarning):
        assert hh.SystemGMM(formula=formula).fit(uk_budget()).j_test_.df == 5
