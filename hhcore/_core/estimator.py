"""The scikit-learn side of every estimator."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from hhcore._core.columns import ColumnReader
from hhcore._core.formulas import FormulaReader
from hhcore._core.sample import Sample


class Estimator(BaseEstimator):
    """Records what was fitted."""

    def _describe_input(self, sample: Sample, reader: ColumnReader | FormulaReader) -> None:
        self._reader = reader
        self.n_obs_ = sample.n_obs
        self.n_missing_ = sample.n_missing
        self.n_features_in_ = len(reader.features)
        self.__dict__.pop("feature_names_in_", None)
        if not isinstance(reader, ColumnReader) or reader.labels == reader.features:
            self.feature_names_in_ = np.array(reader.features, dtype=object)

    def _scored(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any]:
        """Return the outcomes and weights for ``score``, which may both be columns of X."""
        check_is_fitted(self, "n_obs_")
        if y is None and isinstance(self._reader, FormulaReader):
            y = self._reader.read_outcomes(X)
        return y, X[sample_weight] if isinstance(sample_weight, str) else sample_weight


class OneOutcomeRegressor(RegressorMixin, Estimator):
    """Scores with or without a formula."""

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return R-squared, averaged over outcomes. A formula supplies ``y`` from ``X``."""
        return super().score(X, *self._scored(X, y, sample_weight))


class Regressor(MultiOutputMixin, OneOutcomeRegressor):
    """A regressor for one good or several."""
