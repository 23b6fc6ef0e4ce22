"""The units whose scores a bootstrap flips, and how many of them a coefficient rests on."""

from dataclasses import dataclass

import numpy as np

from hhcore._core.arrays import Floats, Indices, cholesky_root, row_blocks, whiten
from hhcore._core.checks import quoted
from hhcore._linear.basis import IVBasis
from hhcore._linear.gmm import dependent_goods
from hhcore._native import kernels
from hhcore.exceptions import SingularWeightError

#: Past this many, units share signs, so that a draw's cost stops growing with the sample.
MOST_SIGNS = 4_096
_UNITS_IN_CACHE = 384


def goods_whitener(basis: IVBasis, residuals: Floats) -> Floats:
    """Return the map that makes the goods' residuals uncorrelated, with unit variance."""
    root = cholesky_root(residuals.T @ residuals / basis.n_obs)
    if (goods := dependent_goods(basis, residuals)) or root is None:
        raise SingularWeightError(
            f"The regressors fit {quoted(goods or basis.goods)} exactly, alone or in combination, "
            "which leaves no error to test with. Remove one of these outcomes."
        )
    return whiten(root, np.eye(basis.n_goods)).T


def _leverage_share(n_units: int, is_searched: bool) -> float:
    """Return how much of the jackknife's correction suits so many units.

    Sums of a few signed terms have short tails, so the whole of it would reject too seldom. A
    search over joins leans towards a few units more than the hat matrix shows. The constants give
    a 5% level in simulations with 10 to 30 clusters of unequal size.
    """
    return max(1 - 7 / n_units, 0.75 if is_searched else 0.25)


def unshrunk(
    basis: IVBasis, regressors: Floats, residuals: Floats, *, is_searched: bool = False
) -> Floats:
    """Give back to each unit's residuals what a fit took by leaning towards that unit.

    ``regressors`` are the fit's, in the basis's coordinates. With H the unit's block of their
    hat matrix, this is the first-order term of (I - H)^(-share) e, which unlike the whole stays
    finite where a cluster has a dummy of its own.
    """
    q = basis.z @ np.linalg.qr(regressors)[0]
    n_units = basis.n_obs if basis.clusters is None else basis.clusters.count
    share = _leverage_share(n_units, is_searched)
    if basis.clusters is None:
        return residuals * (1 + share * np.einsum("ij,ij->i", q, q))[:, None]
    codes, rows = basis.clusters.codes, np.arange(basis.n_obs, dtype=np.int64)
    result = residuals.copy()
    for good, column in enumerate(residuals.T):
        pulls = kernels.summed_moments(q, column[:, None].copy(), rows, codes, basis.clusters.count)
        result[:, good] += share * np.einsum("ij,ij->i", q, pulls[codes])
    return result


@dataclass(frozen=True)
class SignedUnits:
    """Households or clusters, each under one of ``count`` random signs.

    Units take the signs in order of the size of their scores, which makes the order of the rows
    and the clusters' labels irrelevant. Units that share a sign form one larger cluster, and
    the largest ones are all in different ones. ``turns`` are the rows' fixed signs within it,
    which keep anything that its units have in common from adding up.
    """

    sign_of_row: Indices
    turns: Floats | None
    count: int

    @classmethod
    def of(cls, basis: IVBasis, whitened: Floats) -> "SignedUnits":
        """Order a sample's units, given residuals whose goods are whitened."""
        sizes = np.einsum("ij,ij->i", basis.z, basis.z) * np.einsum("ij,ij->i", whitened, whitened)
        if basis.clusters is not None:
            sizes = np.bincount(basis.clusters.codes, sizes)
        ranks = np.empty(len(sizes), dtype=np.int64)
        ranks[np.argsort(-sizes, kind="stable")] = np.arange(len(sizes))
        if basis.clusters is not None:
            ranks = ranks[basis.clusters.codes]
        if len(sizes) <= MOST_SIGNS:
            return cls(ranks, None, len(sizes))
        turns = 1.0 - 2.0 * np.random.default_rng(0).integers(2, size=len(sizes))
        return cls(ranks % MOST_SIGNS, turns[ranks, None], MOST_SIGNS)

    def totals(self, influence: Floats, residuals: Floats) -> Floats:
        """Sum ``kron(influence, residuals)`` of the rows under each sign."""
        turned = residuals if self.turns is None else self.turns * residuals
        return kernels.summed_moments(
            np.ascontiguousarray(influence),
            np.ascontiguousarray(turned),
            np.arange(len(turned), dtype=np.int64),
            self.sign_of_row,
            self.count,
        )

    def flipped_sums(
        self, totals: Floats, sample: Floats, rng: np.random.Generator, n_draws: int
    ) -> Floats:
        """Return the sums of the totals under random signs, as columns.

        Signs that all agree give the ``sample``'s own sum, from which widened totals differ a
        little. So G units can never give a p-value much below 2 / 2^G.
        """
        random = np.frombuffer(rng.bytes(self.count * -(-n_draws // 8)), np.uint8)
        bits = np.unpackbits(random.reshape(self.count, -1), axis=1, count=n_draws)
        flipped = np.zeros((totals.shape[1], n_draws))
        for units in row_blocks(self.count, _UNITS_IN_CACHE):
            flipped += totals[units].T @ bits[units].astype(np.float64)
        sums = totals.sum(axis=0)[:, None] - 2 * flipped
        agree = (bits == bits[0]).all(axis=0)
        sums[:, agree] = sample.reshape(-1, 1) * (1.0 - 2.0 * bits[0, agree])
        return sums


def effective_units(basis: IVBasis, influence: Floats) -> Floats:
    """Count the equal units that would estimate each column's variance as well as these do.

    With v the units' shares of the variance under equally noisy, independent households, it is
    1 / sum(v^2).
    """
    shares = influence**2 if basis.weights is None else influence**2 * basis.weights[:, None]
    if basis.clusters is not None:
        shares = basis.clusters.totals(shares.T).T
    return shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0)
