"""A demand system as functions of log expenditure and log prices, all from one utility.

With x and p relative to the numeraire's price and to base prices, ``V = x - f(x)'p - p'A(x)p / 2``.
Shares use the exact derivatives of the curves, so Roy's identity and symmetry hold to rounding.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from hhcore._core.arrays import Floats

_MOST_STEPS = 60


def symmetric(terms: Floats, size: int) -> Floats:
    """Unfold lower triangles, listed by rows along the last axis, into symmetric matrices."""
    larger, smaller = np.maximum(*np.indices((size, size))), np.minimum(*np.indices((size, size)))
    return terms[..., larger * (larger + 1) // 2 + smaller]


def with_numeraire(values: Floats, axis: int, total: float = 0.0) -> Floats:
    """Append the entry that makes an axis add up."""
    return np.concatenate([values, total - values.sum(axis=axis, keepdims=True)], axis=axis)


def normalised(x: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """Divide expenditure and prices, given relative to the base, by the numeraire's price."""
    return x - prices[:, -1], prices[:, :-1] - prices[:, -1:]


@dataclass(frozen=True)
class Response:
    """Shares of all goods, with derivatives in log expenditure and in log prices (last axis)."""

    shares: Floats
    by_expenditure: Floats
    by_prices: Floats

    def slutsky(self) -> Floats:
        """Return compensated elasticities times the shares of their rows, a symmetric matrix."""
        shares = self.shares
        income = (self.by_expenditure + shares)[:, :, None] * shares[:, None, :]
        return self.by_prices + income - shares[:, :, None] * np.eye(shares.shape[1])

    def elasticities(self) -> Floats:
        """Return rows by goods by the expenditure, uncompensated and compensated elasticities."""
        shares = self.shares[:, :, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            expenditure = 1 + self.by_expenditure[:, :, None] / shares
            uncompensated = self.by_prices / shares - np.eye(shares.shape[1])
            return np.concatenate([expenditure, uncompensated, self.slutsky() / shares], axis=2)


@dataclass(frozen=True)
class Preferences:
    """Cubic splines of f, then of A's lower triangle unless A is ``fixed``.

    Beyond their ends the splines go on straight.
    """

    knots: Floats
    coef: Floats
    n_free: int
    fixed: Floats | None

    @cached_property
    def _spline(self) -> BSpline:
        return BSpline.construct_fast(self.knots, np.ascontiguousarray(self.coef), 3)

    def _terms(self, x: Floats, order: int) -> Floats:
        inside = np.clip(x, self.knots[0], self.knots[-1])
        values, beyond = self._spline(inside, order), (x - inside)[:, None]
        if order == 1 or not beyond.any():
            return values
        return values + beyond * self._spline(inside, 1) if order == 0 else values * (beyond == 0)

    def curves(self, x: Floats) -> Floats:
        """Return all goods' shares at base prices."""
        return with_numeraire(self._terms(x, 0)[:, : self.n_free], 1, 1.0)

    def effects(self, x: Floats) -> Floats:
        """Return A for all goods; its rows and columns add up to zero."""
        free = self._parts(x, np.zeros((len(x), self.n_free)), 0)[2]
        return with_numeraire(with_numeraire(free, 1), 2)

    def _parts(self, x: Floats, p: Floats, order: int) -> tuple[Floats, Floats, Floats]:
        """Return a derivative in x of: ``f + A p``, ``f'p + p'A p / 2`` and A."""
        terms = self._terms(x, order)
        curves = terms[:, : self.n_free]
        if self.fixed is None:
            effects = symmetric(terms[:, self.n_free :], self.n_free)
            moved = np.einsum("ijk,ik->ij", effects, p)
        else:
            matrix = self.fixed * (order == 0)
            effects, moved = np.broadcast_to(matrix, (len(x), *matrix.shape)), p @ matrix
        return curves + moved, np.einsum("ij,ij->i", curves + moved / 2, p), effects

    def utility(self, x: Floats, p: Floats) -> Floats:
        """Return V at normalised expenditure and prices."""
        return x - self._parts(x, p, 0)[1]

    def denominators(self, x: Floats, p: Floats) -> Floats:
        """Return the derivative of V in x."""
        return 1 - self._parts(x, p, 1)[1]

    def shares(self, x: Floats, p: Floats) -> Floats:
        """Return all goods' shares."""
        return with_numeraire(self._parts(x, p, 0)[0] / self.denominators(x, p)[:, None], 1, 1.0)

    def response(self, x: Floats, p: Floats) -> Response:
        """Return the shares and their derivatives. Homogeneity gives the numeraire price's."""
        (levels, _, effects), (slopes, loss, _) = self._parts(x, p, 0), self._parts(x, p, 1)
        denominators = (1 - loss)[:, None]
        shares = levels / denominators
        by_x = (slopes + shares * self._parts(x, p, 2)[1][:, None]) / denominators
        by_p = (effects + shares[:, :, None] * slopes[:, None, :]) / denominators[:, :, None]
        by_p = np.concatenate([by_p, -(by_x + by_p.sum(axis=2))[:, :, None]], axis=2)
        return Response(
            with_numeraire(shares, 1, 1.0), with_numeraire(by_x, 1), with_numeraire(by_p, 1)
        )

    def cost(self, utility: Floats, p: Floats) -> Floats:
        """Return the normalised expenditure that reaches a utility; NaN where none was found."""
        x = utility.copy()
        for _ in range(_MOST_STEPS):
            miss = self.utility(x, p) - utility
            if np.abs(miss).max() < 1e-13 * (1 + np.abs(utility).max()):
                break
            x -= miss / np.maximum(self.denominators(x, p), 0.2)
        return np.where(np.abs(miss) < 1e-9, x, np.nan)
