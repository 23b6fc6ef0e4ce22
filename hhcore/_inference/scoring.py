"""scikit-learn's scorers, for models that take their outcome and their rows from a formula."""

import copy
from dataclasses import dataclass
from typing import Any

from sklearn.metrics import get_scorer
from sklearn.pipeline import Pipeline

from hhcore._inference.estimator import Estimator


def _with_classes_reversed(model: Any) -> Any:
    """Return a copy for scikit-learn's metrics, which take the classes to be in sorted order."""

    def predict_proba(X: Any) -> Any:
        return model.predict_proba(X)[:, ::-1]

    twin = copy.copy(model)
    twin.classes_, twin.predict_proba = model.classes_[::-1], predict_proba
    return twin


@dataclass(frozen=True)
class _FormulaScorer:
    scorer: Any

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        while isinstance(estimator, Pipeline):
            X, estimator = estimator[:-1].transform(X) if len(estimator) > 1 else X, estimator[-1]
        if isinstance(estimator, Estimator):
            X, y, sample_weight = estimator._scored(X, y, sample_weight)
            classes = getattr(estimator, "classes_", None)
            if classes is not None and classes[0] > classes[1]:
                estimator = _with_classes_reversed(estimator)
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return float(self.scorer(estimator, X, y, **weights))


def formula_scorer(scoring: Any) -> Any:
    """Make a scikit-learn scorer read a table as a formula's ``fit`` does.

    Parameters
    ----------
    scoring : str or scorer
        Such as ``"neg_mean_squared_error"`` or ``"roc_auc"``.

    Returns
    -------
    callable
        For ``scoring=``. It needs no ``y``, and scores the rows in which nothing that the formula
        uses is missing.

    Examples
    --------
    >>> import hhcore as hh
    >>> from sklearn.model_selection import cross_val_score
    >>> survey = hh.simulate.vacations(300, random_state=0).data
    >>> scorer = hh.formula_scorer("neg_mean_squared_error")
    >>> cross_val_score(hh.Tobit(formula="vacation ~ lx"), survey, cv=3, scoring=scorer).shape
    (3,)
    """
    if not (isinstance(scoring, str) or callable(scoring)):
        raise ValueError(f"scoring must be a scorer or the name of one; got {scoring!r}.")
    return _FormulaScorer(get_scorer(scoring))
