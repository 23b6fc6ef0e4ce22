"""Smoothing tools that take plain arrays."""

from typing import Any

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_choice, check_flag, is_integer, quoted
from hhcore._core.columns import read_columns
from hhcore._core.sample import Sample
from hhcore._core.tables import as_column, finite_vector
from hhcore.exceptions import CollinearityError
from hhcore.smoothing._bandwidths import (
    RULES,
    centred_table,
    check_bandwidths,
    scored_weights,
    thumb,
)
from hhcore.smoothing._sums import SMALLEST_BANDWIDTH, SortedSample


def check_degree(degree: Any) -> int:
    """Return the degree of the local polynomial."""
    if not is_integer(degree) or degree not in (0, 1):
        raise ValueError(f"degree must be 0 (Nadaraya-Watson) or 1 (local linear); got {degree!r}.")
    return int(degree)


def sort_varying(sample: Sample, column: int) -> SortedSample:
    """Sort a sample by one of its columns, which must not be constant."""
    ordered = SortedSample.from_rows(sample.X[:, column], sample.weights)
    if ordered.x[0] == ordered.x[-1]:
        raise CollinearityError(
            f"Column {sample.columns[column]!r} is constant in the rows used "
            f"(n_samples={sample.n_obs}), so there is nothing to smooth over."
        )
    return ordered


def _read(owner: str, x: Any, y: Any, sample_weight: Any) -> tuple[SortedSample, Floats]:
    x = as_column(x)
    sample, _, _ = read_columns(
        owner, x, np.zeros(len(x)) if y is None else y, sample_weight, None, {}
    )
    if len(sample.columns) != 1:
        raise ValueError(f"x must be one variable; it has the columns {quoted(sample.columns)}.")
    ordered = sort_varying(sample, 0)
    return ordered, ordered.sort(sample.y)


def loo_cv(
    x: Any,
    Y: Any,
    bandwidths: Any,
    degree: int = 0,
    *,
    sample_weight: Any = None,
    trim: float = 0.0,
) -> Floats:
    r"""Return the leave-one-out cross-validation criterion of kernel regressions.

    Parameters
    ----------
    x : array of shape (n,)
    Y : array of shape (n,) or (n, n_columns)
    bandwidths : array of shape (n_bandwidths,)
        Standard deviations of the Gaussian kernel, in any order. Infinity is allowed.
    degree : {0, 1}, default 0
        Nadaraya-Watson or local linear.
    sample_weight : array of shape (n,), optional
        Survey weights, for both the fits and the mean.
    trim : float, default 0
        The share of rows in each tail of ``x`` that are fitted on but not scored.

    Returns
    -------
    ndarray of shape (n_bandwidths, n_columns)

    Notes
    -----
    :math:`CV(h) = \sum_i w_i (y_i - \hat m_{h,-i}(x_i))^2 / \sum_i w_i`, where
    :math:`\hat m_{h,-i}` is fitted without row :math:`i`. The time is linear in n.

    Examples
    --------
    >>> from hhcore.smoothing import loo_cv
    >>> loo_cv([0, 1, 2], [0, 3, 0], [float("inf")]).round(6)
    array([[4.5]])
    """
    if Y is None:
        raise ValueError("loo_cv needs the outcomes Y.")
    sample, columns = _read("loo_cv", x, Y, sample_weight)
    widths = np.maximum(check_bandwidths(bandwidths, "bandwidths"), SMALLEST_BANDWIDTH)
    ascending, places = np.unique(widths, return_inverse=True)
    table, scored = centred_table(sample, columns), scored_weights(sample, trim)
    return sample.loo_cv(table, ascending, check_degree(degree), scored)[places]


def rule_of_thumb(x: Any, rule: str = "silverman", *, sample_weight: Any = None) -> float:
    r"""Return a bandwidth from the spread of ``x`` alone.

    Parameters
    ----------
    x : array of shape (n,)
    rule : {"silverman", "scott"}, default "silverman"
    sample_weight : array of shape (n,), optional

    Returns
    -------
    float

    Notes
    -----
    Silverman's is :math:`0.9 \min(s, IQR / 1.34) n^{-1/5}`, with :math:`s` alone if the
    interquartile range is zero. Scott's is :math:`1.06 s n^{-1/5}`. With weights, n is the
    effective sample size.
    """
    return thumb(
        _read("rule_of_thumb", x, None, sample_weight)[0], check_choice("rule", rule, RULES)
    )


def density_on(sample: SortedSample, at: Floats, bandwidth: Any, log: Any) -> Floats:
    """Return a sorted sample's density for the user's options."""
    if isinstance(bandwidth, str):
        width = thumb(sample, check_choice("bandwidth", bandwidth, RULES))
    else:
        widths = check_bandwidths(bandwidth, "bandwidth")
        if len(widths) != 1 or np.isinf(width := float(widths[0])):
            raise ValueError(f"A density needs one finite bandwidth; got {bandwidth!r}.")
    logs = sample.log_density(at, width)
    return logs if check_flag("log", log) else np.exp(logs)


def kernel_density(
    x: Any,
    points: Any,
    bandwidth: Any = "silverman",
    *,
    sample_weight: Any = None,
    log: bool = False,
) -> Floats:
    r"""Return the Gaussian kernel density of ``x``.

    Parameters
    ----------
    x : array of shape (n,)
    points : array of shape (m,)
    bandwidth : float or {"silverman", "scott"}, default "silverman"
    sample_weight : array of shape (n,), optional
    log : bool, default False
        Return the logarithm, which stays finite where the density is below 1e-308.

    Returns
    -------
    ndarray of shape (m,)

    Notes
    -----
    :math:`\hat f(t) = \sum_i w_i \phi((t - x_i) / h) / (h \sum_i w_i)`.
    """
    sample, _ = _read("kernel_density", x, None, sample_weight)
    return density_on(sample, finite_vector(points, "points"), bandwidth, log)
