"""Formula models in scikit-learn's searches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.metrics import get_scorer, roc_auc_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import hhcore as hh
from hhcore import formula_scorer
from hhcore.exceptions import MissingValuesWarning, SuspectValuesWarning

SQUARED = "neg_mean_squared_error"


def test_a_scorer_gets_y_beside_the_table_or_instead_of_its_column(data):
    expected = cross_val_score(LinearRegression(), data[["lx"]], data.w, cv=2, scoring=SQUARED)
    model = hh.SystemGMM(formula="w ~ log(total)")
    for X, y in ((data, data.w), (data[["total"]], data.w.to_numpy())):
        assert_allclose(cross_val_score(model, X, y, cv=2, scoring=SQUARED), expected)
    scorer = formula_scorer(SQUARED)
    assert_allclose(cross_val_score(make_pipeline(model), data, cv=2, scoring=scorer), expected)


def test_two_parts_take_y_too(data):
    model = hh.TwoPartModel(amount=hh.SystemGMM(), formula="w ~ lx")
    assert_allclose(model.fit(data[["lx"]], data.w).params_, model.fit(data).params_)


@pytest.mark.parametrize("scoring", [None, formula_scorer("r2")])
def test_a_search_leaves_out_incomplete_rows(data, scoring):
    folds = list(KFold(2).split(data))
    data.loc[::9, "lx"], data.loc[::11, "w"] = np.nan, np.nan
    formulas = {"formula": ["w ~ age", "w ~ lx"]}
    with pytest.warns(MissingValuesWarning):
        search = GridSearchCV(hh.SystemGMM(), formulas, cv=folds, scoring=scoring).fit(data)
    halves = [data.iloc[rows].dropna() for rows in folds[0]]
    peer = LinearRegression().fit(halves[0][["lx"]], halves[0].w)
    expected = peer.score(halves[1][["lx"]], halves[1].w)
    assert search.cv_results_["split0_test_score"][1] == pytest.approx(expected)
    assert search.best_params_ == {"formula": "w ~ lx"}


@pytest.mark.parametrize(("no", "yes"), [("No", "Yes"), ("no", "Yes"), ("nein", "ja")])
def test_a_labelled_outcome_is_scored_on_its_labels(data, no, yes):
    expected = roc_auc_score(data.buys, data.lx)
    data["buys"] = np.where(data.buys, yes, no)
    model = hh.Probit(formula="buys ~ lx").fit(data)
    assert formula_scorer("roc_auc")(model, data) == pytest.approx(expected)
    assert formula_scorer("accuracy")(model, data) == model.score(data)
    if no > yes:
        with pytest.warns(SuspectValuesWarning, match="would swap them"):
            model.fit(data, data.buys)
    else:
        assert get_scorer("roc_auc")(model.fit(data, data.buys), data, data.buys) == expected


def test_feature_names_are_the_columns_that_predict_needs(data):
    model = hh.Tobit(formula="w ~ log(total) + C(kids) + kids:age").fit(data)
    assert (list(model.feature_names_in_), model.n_features_in_) == (["total", "kids", "age"], 3)
    assert_allclose(model.predict(data[model.feature_names_in_]), model.predict(data))
