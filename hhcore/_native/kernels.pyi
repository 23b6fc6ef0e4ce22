from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating[Any]]
_Bounds = NDArray[np.int32]
_Indices = NDArray[np.int64]

ROW_PADDING: int

def vector_paths() -> list[str]: ...
def vector_path() -> str: ...
def use_vector_path(name: str) -> None: ...
def spline_design(factor: _Floats, knots: _Floats) -> _Floats: ...
def summed_moments(
    instruments: _Floats, residuals: _Floats, rows: _Indices, targets: _Indices, n_targets: int
) -> _Floats: ...
def moment_gram(instruments: _Floats, residuals: _Floats) -> _Floats: ...
def restricted_slopes(bounds: _Bounds, cross: _Floats, targets: _Floats) -> _Floats: ...
def search_iv(
    bounds: _Bounds,
    precision: _Floats,
    pull: _Floats,
    at_zero: float,
    cross: _Floats,
    target: _Floats,
) -> _Floats: ...
def search_min_distance(
    bounds: _Bounds, precision: _Floats, pull: _Floats, at_zero: float
) -> _Floats: ...
def gaussian_sums(
    x: _Floats,
    weights: _Floats,
    values: _Floats,
    at: _Floats,
    bandwidths: _Floats,
    max_power: int,
    left_out: _Indices | None,
    log_ceiling: float,
) -> tuple[_Floats, _Floats, _Floats]: ...
def loo_cv(
    x: _Floats,
    weights: _Floats,
    values: _Floats,
    score_weights: _Floats,
    degree: int,
    bandwidths: _Floats,
) -> _Floats: ...
