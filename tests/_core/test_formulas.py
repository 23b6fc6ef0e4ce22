import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hhcore as hh
from hhcore.exceptions import MissingValuesWarning

from helpers.surveys import small_couples


@pytest.fixture
def data():
    X, y, _, _ = small_couples()
    row = np.arange(500)
    extra = {"region": np.array(["n", "s", "e"])[row % 3], "code": row % 4, "w": 1.0 + row % 5}
    return pd.concat([y, X], axis=1).assign(**extra, village=row // 2, total=np.exp(X["lx"]))


@pytest.mark.parametrize("factor_term", ["", " + wife_share"])
def test_a_formula_equals_the_arrays(data, factor_term):
    controls = f"C(region){factor_term}"
    formula = f"food + clothing_women ~ np.log(total) + {controls} | ly + I(ly**2) + {controls}"
    model = hh.SplineGMM("wife_share", 4, formula=formula).fit(data, None, "w", "village")
    X = data[["lx", "ly", "ly2", "wife_share"]].assign(**{r: data["region"] == r for r in "ns"})
    direct = hh.SplineGMM("wife_share", 4, "lx", ["ly", "ly2"])
    direct.fit(X, data[["food", "clothing_women"]], data["w"], data["village"])
    assert_allclose(model.params_, direct.params_)
    assert_allclose(model.cov_, direct.cov_, atol=1e-14)
    assert_allclose(model.predict(data[["total", "region", "wife_share"]]), direct.predict(X))
    assert model.score(data) == pytest.approx(direct.score(X, data[["food", "clothing_women"]]))


def test_a_pickled_formula_applies_to_rows_with_fewer_levels(data):
    model = hh.SystemGMM(formula="food ~ center(lx) + poly(ly, 2) + region + C(code)").fit(data)
    assert "C(code)[T.1]" in model.params_
    rows = (data["region"] == "s") & (data["code"] == 2)
    restored = pickle.loads(pickle.dumps(model))
    assert_allclose(restored.predict(data[rows]), model.predict(data)[rows])
    with pytest.raises(ValueError, match=r"did not see.*'west'"):
        model.predict(data.assign(region="west"))
    with pytest.raises(ValueError, match="missing values in 'lx'"):
        model.predict(data.assign(lx=np.nan))
    with pytest.raises(ValueError, match="'region', which is not in the data"):
        model.predict(data.drop(columns="region"))


def test_missing_rows_go_jointly_with_weights_and_clusters(data):
    holes = data.astype({"village": "Int64", "region": "category"}).set_axis([7] * 500)
    for row, column in enumerate(["food", "ly", "region", "wife_share", "w", "village", "lx2"]):
        holes.iloc[row, holes.columns.get_loc(column)] = np.nan
    model = hh.SplineGMM("wife_share", 3, formula="food ~ center(lx) + region | ly + region")
    expected = model.fit(data[6:], None, "w", "village").cov_
    with pytest.warns(MissingValuesWarning, match="Dropped 6 of 500 rows"):
        model.fit(holes, None, holes["w"].to_numpy(), "village")
    assert_allclose(model.cov_, expected)
    assert (model.n_obs_, model.n_missing_) == (494, 6)
    assert "Dropped 6" in str(model.summary())


def test_levels_that_only_unused_rows_have_get_no_dummy(data):
    data = data.astype({"region": "category"})
    model = hh.SystemGMM(formula="food ~ region").fit(data[data["region"] != "s"])
    assert list(model.params_.index) == ["Intercept", "region[T.n]"]


@pytest.mark.parametrize("dtype", ["int64", "Int32", "int64[pyarrow]"])
def test_integer_powers_do_not_overflow(data, dtype):
    data["pesos"] = (4e6 * data["total"]).round()
    model = hh.SystemGMM(formula="food ~ pesos + I(pesos**3)")
    assert_allclose(model.fit(data.astype({"pesos": dtype})).params_, model.fit(data).params_)


def test_awkward_column_names(data):
    odd = data.rename(columns={"food": "food, home", "lx": "log.x", "total": "my total", "ly": "C"})
    model = hh.SystemGMM(formula="`food, home` ~ `log.x` + I(`my total`**2)").fit(odd)
    assert_allclose(
        model.params_, hh.SystemGMM(formula="food ~ lx + I(total**2)").fit(data).params_
    )


def test_an_intercept_alone_is_the_mean(data):
    model = hh.SystemGMM(formula="food ~ 1").fit(data)
    assert_allclose(model.predict(data[:3]), [data["food"].mean()] * 3)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("food ~ totl", "Did you mean 'total'"),
        ("food ~ log(totl)", "Did you mean 'total'"),
        ("food ~ lx +", "could not be read"),
        ("food ~ unknown(lx)", "could not be evaluated"),
        ("lx + ly", "needs outcomes"),
        ("food ~ lx | ly | ly2", "one |"),
        ("food ~ lx - 1", "always has an intercept"),
        ("food ~ food + lx", "'food' appears in"),
        ("region ~ lx", "must be numeric"),
        ("food ~ log(lx)", r"NaN\) in 'log\(lx\)'"),
        ("food ~ log(code)", r"infinite values in 'log\(code\)' \(125 rows\)"),
        ("food ~ lx + code | ly", "repeat the controls"),
        ("food ~ typed", "numbers stored as text, such as 'n/a'"),
    ],
)
def test_bad_formulas(data, formula, message):
    data["typed"] = ["n/a", *data["lx"][1:].astype(str)]
    with pytest.raises(ValueError, match=message):
        hh.SystemGMM(formula=formula).fit(data)


def test_a_formula_takes_one_table(data):
    with pytest.raises(ValueError, match="without y"):
        hh.SystemGMM(formula="food ~ lx").fit(data, data["lx"])
    with pytest.raises(ValueError, match="needs a DataFrame"):
        hh.SystemGMM(formula="food ~ lx").fit(data.to_numpy())
    with pytest.raises(ValueError, match="'wife_share' appears in factor and endog"):
        hh.SplineGMM("wife_share", formula="food ~ wife_share | ly").fit(data)
