"""What every model of a good with zeros owes its input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone, is_classifier

import hhcore as hh
from hhcore import exceptions as named

ESTIMATORS = [
    hh.Tobit(),
    hh.Tobit("exponential", "ruud"),
    hh.CLAD(),
    hh.NeweyPowell(),
    hh.Probit(),
    hh.KleinSpady(),
    hh.KNNWeightedLS(),
    hh.TwoPartModel(),
]
pytestmark = [
    pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr),
    pytest.mark.filterwarnings("ignore::hhcore.exceptions.BoundaryWarning"),
]


def sample(estimator, seed=0):
    survey = hh.simulate.vacations(500, errors="ruud", random_state=seed)
    return survey.X.drop(columns="lx2"), survey.y > 0 if is_classifier(estimator) else survey.y


def predictions(model, X):
    return model.predict_proba(X) if is_classifier(model) else model.predict(X)


@settings(max_examples=3)
@given(seed=st.integers(0, 1000))
@pytest.mark.filterwarnings("ignore::hhcore.exceptions.WeakIdentificationWarning")
def test_order_units_and_the_weights_scale_change_nothing(estimator, seed):
    rng, (X, y) = np.random.default_rng(seed), sample(estimator, seed)
    weights, groups, order = (
        rng.uniform(1, 3, 500),
        rng.integers(200, size=500),
        rng.permutation(500),
    )
    base = clone(estimator).fit(X, y, weights, groups)
    other = X.add([0, 5, 2000, 0, 0]) * 10.0 ** rng.integers(-6, 7, 5)
    unit = 1 if is_classifier(estimator) else 1e4
    model = clone(estimator).fit(
        other.iloc[order], (y * unit).iloc[order], 7 * weights[order], groups[order]
    )
    np.testing.assert_allclose(predictions(model, other) / unit, predictions(base, X), 1e-6, 1e-9)
    slopes = base.pvalues_.index.get_level_values(-1).isin(X.columns)
    assert slopes.sum() >= 5
    np.testing.assert_allclose(model.pvalues_[slopes], base.pvalues_[slopes], 1e-4, 1e-9)


def test_a_formula_pickles_drops_missing_rows_and_keeps_no_reference(estimator):
    X, y = sample(estimator)
    data = X.assign(y=y, town=np.array(["a", "b", "c"])[X.urbanisation.astype(int) % 3])
    data.loc[:4, "lx"] = np.nan
    model = clone(estimator).set_params(formula="y ~ lx + C(town)")
    with pytest.warns(named.MissingValuesWarning):
        model.fit(data)
    assert (model.n_obs_, model.n_missing_) == (495, 5)
    one_town = data[data.town == "b"].dropna()
    expected, text = predictions(model, one_town), str(model.summary())
    data.loc[:, "lx"] = 0.0
    restored = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(predictions(restored, one_town), expected)
    assert str(restored.summary()) == text
    assert "nan" not in text
    assert np.isfinite(restored.score(one_town))


def test_bad_input_is_named_and_the_last_fit_survives(estimator):
    X, y = sample(estimator)
    model = clone(estimator).fit(X, y)
    before = predictions(model, X)
    for bad_X, bad_y, message in [
        (X.assign(twice=2 * X.age), y, "'twice' is collinear with 'age'"),
        (X.assign(one=0.1), y, "Constant in the rows used: 'one'"),
        (X.assign(age=X.age.where(X.index > 1)), y, r"NaN\) in 'age' \(2 rows\)"),
        (X, y.set_axis(y.index + 1), "indexes of X and y disagree"),
        (X, pd.concat([y, y.rename("other")], axis=1), "one outcome at a time"),
        (X.assign(vacation=y), y, "in both X and y"),
        (X.iloc[:5], y.iloc[:5], "Too few rows|one class"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(bad_X, bad_y)
    np.testing.assert_array_equal(predictions(model, X), before)


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(3, 25),
    kind=st.sampled_from(["tied", "wild", "plain"]),
)
@pytest.mark.filterwarnings("ignore::hhcore.exceptions.HHCoreWarning")
def test_tiny_samples_give_numbers_or_a_named_error(estimator, seed, n, kind):
    rng = np.random.default_rng(seed)
    draw = {
        "tied": lambda size: rng.integers(-1, 3, size),
        "wild": rng.standard_cauchy,
        "plain": rng.standard_normal,
    }[kind]
    X, y = draw((n, 2)) ** 3, np.maximum(draw(n), 0)
    try:
        model = clone(estimator).fit(X, y > 0 if is_classifier(estimator) else y)
    except (named.IdentificationError, named.CollinearityError):
        return
    assert np.isfinite(predictions(model, X)).all()
    assert "nan" not in str(model.summary())
    assert not hasattr(model, "std_errors_") or not model.std_errors_.isna().any()
