"""Coefficients that rest on a single cluster, and so have no clustered standard error."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._core.checks import quoted, warn
from hhcore._core.formulas import INTERCEPT
from hhcore._core.orthonormal import orthonormalise
from hhcore._core.sample import Sample
from hhcore._inference.estimates import Estimates
from hhcore.exceptions import WeakIdentificationWarning

_ROUNDING = 1e-8
# Missing this share of its variance takes a 95% interval's coverage to 91%.
_HARMFUL_SHARE = 0.25


def unseen_shares(sample: Sample, regressors: Sequence[str]) -> dict[str, float]:
    """Return the share of each coefficient's variance that clustered errors cannot see.

    A combination of the regressors that is zero outside one cluster, as a cluster's own dummy is,
    has a score of zero in every cluster. Shares are those of least squares with equal variances.
    """
    clusters = sample.clusters
    if clusters is None or not 0 < len(regressors) < sample.n_obs - 1:
        return {}
    values = sample.X[:, [sample.columns.index(name) for name in regressors]]
    basis = orthonormalise(values, regressors, sample.weights)
    weights = 1.0 if sample.weights is None else sample.weights
    columns: Floats = basis.columns * np.sqrt(weights / sample.n_obs)
    leverages = np.bincount(clusters.codes, np.einsum("ij,ij->j", columns, columns))
    lone = []
    for cluster in np.flatnonzero(leverages > 1 - _ROUNDING):
        own = columns[:, clusters.order[clusters.starts[cluster] : clusters.starts[cluster + 1]]]
        axes, sizes, _ = np.linalg.svd(own, full_matrices=False)
        lone.append(axes[:, sizes**2 > 1 - _ROUNDING])
    if not lone:
        return {}
    unseen = ((basis.to_user @ np.hstack(lone)) ** 2).sum(axis=1)
    return dict(zip(basis.names, unseen / (basis.to_user**2).sum(axis=1), strict=True))


def check_lone_clusters(
    estimates: Estimates, sample: Sample, regressors: Sequence[str], *, warns: bool = True
) -> tuple[Estimates, tuple[str, ...]]:
    """Return estimates whose errors are infinite where they would be rounding noise, and a note."""
    shares = unseen_shares(sample, regressors)
    if INTERCEPT not in estimates.terms:
        shares.pop(INTERCEPT, None)
    if not (harmed := [name for name, share in shares.items() if share > _HARMFUL_SHARE]):
        return estimates, ()
    is_lost = [shares.get(term, 0.0) > 1 - _ROUNDING for term in estimates.terms]
    lost, cov = np.repeat(is_lost, len(estimates.goods)), estimates.cov.copy()
    cov[lost] = cov[:, lost] = 0.0
    cov[lost, lost] = np.inf
    message = (
        f"The coefficients of {quoted(harmed)} rest on single clusters, as when the clusters have "
        "dummies of their own. Their clustered standard errors "
        + ("do not exist" if sum(is_lost) >= len(harmed) else "are too small")
        + ", so do not test them. To do so, merge categories until each spans several clusters."
    )
    note = warn(message, WeakIdentificationWarning) if warns else message
    return replace(estimates, cov=cov), (note,)
