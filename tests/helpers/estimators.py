"""Every estimator, with a small simulated sample that it fits."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone, is_classifier

import hhcore as hh

from helpers.surveys import IV


class Case(NamedTuple):
    """`column` is a continuous column of X that the estimator uses in every row."""

    estimator: Any
    X: pd.DataFrame
    y: Any
    column: str

    def fit(self, **changes):
        return clone(self.estimator).fit(**{"X": self.X, "y": self.y} | changes)


@functools.cache
def cases():
    couples = hh.simulate.couples(400, n_goods=3, n_controls=2, random_state=0)
    trips = hh.simulate.vacations(500, errors="ruud", random_state=0)
    demand = hh.simulate.demand(400, random_state=0)
    households = hh.simulate.singles_and_couples(900, 0, random_state=3)
    families = hh.simulate.families(600, random_state=0)
    regressors = trips.X.drop(columns="lx2")
    found = [
        *(
            Case(estimator, couples.X, couples.y, "lx")
            for estimator in (
                hh.SystemGMM(**IV),
                hh.SplineGMM("wife_share", 3, **IV),
                hh.PartiallyLinearGMM("wife_share", "silverman", **IV),
            )
        ),
        Case(hh.KernelRegression(), couples.X[["lx"]], couples.y, "lx"),
        *(
            Case(estimator, regressors, trips.y > 0 if is_classifier(estimator) else trips.y, "lx")
            for estimator in (
                hh.Tobit(),
                hh.CLAD(),
                hh.NeweyPowell(),
                hh.Probit(),
                hh.KleinSpady(),
                hh.KNNWeightedLS(),
                hh.TwoPartModel(),
            )
        ),
        Case(hh.IndirectUtilityDemand("lx", demand.log_prices, 0.06), demand.X, demand.y, "lx"),
        Case(hh.CollectiveEngel(**households.roles), households.X, households.y, "lx"),
        Case(hh.LinearResourceShares("lx", "education"), families.X, families.y, "lx"),
    ]
    return {type(case.estimator).__name__: case for case in found}


def predictions(model, X):
    return model.predict_proba(X) if is_classifier(model) else model.predict(X)


def numbers(model, X):
    """Return all that a fit says: its estimates, their errors and its predictions."""
    return np.append(list(hh.estimate_row(model).values()), predictions(model, X))
