"""The scikit-learn side of every regression estimator."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from hhcore._core.columns import ColumnReader
from hhcore._core.formulas import FormulaReader
from hhcore._core.sample import Sample


class Regressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Records what was fitted, and scores with or without a formula."""

    def _describe_input(self, sample: Sample, reader: ColumnReader | FormulaReader) -> None:
        self._reader = reader
        self.n_obs_ = sample.n_obs
        self.n_missing_ = sample.n_missing
        self.n_features_in_ = len(reader.features)
        self.__dict__.pop("feature_names_in_", None)
        if not isinstance(reader, ColumnReader) or reader.labels == reader.features:
            self.feature_names_in_ = np.array(reader.features, dtype=object)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return R-squared, averaged over outcomes. A formula supplies ``y`` from ``X``."""
        check_is_fitted(self, "n_obs_")
        if y is None and isinstance(self._reader, FormulaReader):
            y = self._reader.read_outcomes(X)
        if isinstance(sample_weight, str):
            sample_weight = X[sample_weight]
        return super().score(X, y, sample_weight=sample_weight)
