"""The rules of docs/input.md that hold for every estimator."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from helpers.checks import own_errors_only
from helpers.estimators import numbers, predictions


def stored_as(X, dtype):
    return X.astype(dict.fromkeys(X.select_dtypes("number"), dtype))


@pytest.mark.parametrize("dtype", ["float32", "Float64", "double[pyarrow]", "object"])
def test_storage_changes_nothing(case, dtype):
    X = stored_as(stored_as(case.X, "float32"), "float64")
    stored = stored_as(X, dtype)
    assert_allclose(numbers(case.fit(X=stored), stored), numbers(case.fit(X=X), X), 1e-7, 1e-10)


def test_lists_and_strided_read_only_arrays(case):
    def by_position(value):
        if isinstance(value, list):
            return list(map(by_position, value))
        names = [list(table) for table in (case.X, pd.DataFrame(case.y))]
        return next((own.index(value) for own in names if value in own), value)

    expected, roles = predictions(case.fit(), case.X), case.estimator.get_params()
    model = type(case.estimator)(**{name: by_position(value) for name, value in roles.items()})
    strided, y = np.repeat(case.X.to_numpy(), 2, axis=1)[:, ::2], case.y.to_numpy().copy()
    strided.flags.writeable = y.flags.writeable = False
    for X, outcomes in ((strided, y), (strided.tolist(), y.tolist())):
        assert_allclose(predictions(model.fit(X, outcomes), X), expected, 1e-7, 1e-10)


def test_row_order_and_the_scale_of_weights_change_nothing(case):
    rng = np.random.default_rng(0)
    weights, order = rng.uniform(1, 3, len(case.X)), rng.permutation(len(case.X))
    moved = case.fit(X=case.X.iloc[order], y=case.y.iloc[order], sample_weight=50 * weights[order])
    expected = numbers(case.fit(sample_weight=weights), case.X)
    assert_allclose(numbers(moved, case.X), expected, 1e-5, 1e-8, equal_nan=False)
    assert not np.allclose(predictions(moved, case.X), predictions(case.fit(), case.X))


def test_the_callers_data_is_neither_changed_nor_kept(case):
    X, y, weights = case.X.copy(), case.y.copy(), np.ones(len(case.X))
    model = case.fit(X=X, y=y, sample_weight=weights)
    assert (X.equals(case.X), y.equals(case.y), weights.min()) == (True, True, 1)
    before = numbers(model, case.X)
    X.loc[:, case.column], y.iloc[:], weights[:] = 0.0, y.iloc[0], 0
    assert_array_equal(numbers(model, case.X), before)


def test_bad_input_is_named_and_the_last_fit_survives(case):
    model, (_, X, y, name) = case.fit(), case
    before, ones = numbers(model, X), np.ones(len(X))

    def spoilt(value):
        return X.assign(**{name: X[name].mask(X.index < 2, value)})

    for change, message in [
        ({"X": spoilt(np.nan)}, rf"missing values \(NaN\) in '{name}' \(2 rows\)"),
        ({"X": spoilt(np.inf)}, f"infinite values in '{name}'"),
        ({"X": spoilt(1e300)}, f"beyond 1e.70 in '{name}'"),
        ({"X": X.assign(**{name: X[name] / 1e158})}, f"'{name}' are below 1e-150"),
        ({"X": X.assign(**{name: "many"})}, f"'{name}' of X holds"),
        ({"X": X.assign(**{name: 1.0})}, f"(?i)constant|{name}"),
        ({"X": X[:0], "y": y[:0]}, "empty"),
        ({"X": X[:1], "y": y[:1]}, "n_samples=1|one class|no household of type|every row"),
        ({"y": y[::-1]}, "indexes of X and y disagree"),
        ({"y": y.to_numpy()[1:]}, "rows but X has"),
        ({"sample_weight": -ones}, "negative"),
        ({"sample_weight": 0 * ones}, "zero in every row"),
        ({"groups": ones}, "single cluster"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(**{"X": X, "y": y} | change)
    assert_array_equal(numbers(model, X), before)
    for value in (np.nan, np.inf):
        with pytest.raises(ValueError, match=name):
            model.predict(spoilt(value))


@settings(max_examples=25)
@example(seed=0, n=150, kind="plain")
@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([1, 2, 3, 5, 12, 40, 150]),
    kind=st.sampled_from(["plain", "tied", "repeated", "huge", "minute", "outlier", "weights"]),
)
@pytest.mark.filterwarnings("ignore::hhcore.exceptions.HHCoreWarning")
def test_odd_samples_give_numbers_or_a_clear_error(case, seed, n, kind):
    rng = np.random.default_rng(seed)
    rows = rng.choice(len(case.X), n, replace=False)
    rows = np.repeat(rows[: n // 4 + 1], 4) if kind == "repeated" else rows
    X, y = (part.iloc[rows].reset_index(drop=True) for part in (case.X, case.y))
    values = X[case.column]
    X[case.column] = {
        "tied": (2 * values).round(),
        "huge": values * 10.0 ** rng.integers(10, 60),
        "minute": values / 10.0 ** rng.integers(10, 200),
        "outlier": values.mask(X.index == 0, 10.0 ** rng.integers(2, 30)),
    }.get(kind, values)
    weights = np.exp(8 * rng.standard_normal(n)) if kind == "weights" else None
    must_fit = n == 150 and kind == "plain"
    with nullcontext() if must_fit else own_errors_only():
        model = case.fit(X=X, y=y, sample_weight=weights)
        assert np.isfinite(predictions(model, X)).all()
        assert not np.isnan(numbers(model, X)).any()
        if not hasattr(model, "profile"):  # whose summary is slow where nothing is identified
            assert "nan" not in str(model.summary())
