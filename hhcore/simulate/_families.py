"""Simulated families whose members' preferences are similar, after Dunbar, Lewbel and Pendakur."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hhcore._core.checks import check_between, check_count
from hhcore._inference.resampling import RandomState, seed_entropy

_GOODS = ["clothing_men", "clothing_women", "clothing_children"]


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedFamilies:
    """A simulated survey and the truth behind it.

    Attributes
    ----------
    X : DataFrame
        Log expenditure ``lx``, ``n_children`` and the woman's ``education``.
    y : DataFrame
        The budget shares of men's, women's and children's clothing.
    shares : DataFrame
        Each family's true resource shares, under the same names.
    """

    X: pd.DataFrame
    y: pd.DataFrame
    shares: pd.DataFrame

    @property
    def data(self) -> pd.DataFrame:
        """Budget shares and all other columns in one table."""
        return pd.concat([self.y, self.X], axis=1)

    def __repr__(self) -> str:
        return f"<{len(self.y):,} simulated families>"


def families(
    n: int = 3000, *, slope: float = 0.04, random_state: RandomState = None
) -> SimulatedFamilies:
    r"""Simulate couples with one to three children, and an assignable good for each type.

    Parameters
    ----------
    n : int, default 3000
    slope : float, default 0.04
        :math:`\beta`, everybody's Engel slope. At 0 the shares are not identified.
    random_state : int, Generator or None

    Returns
    -------
    SimulatedFamilies

    Notes
    -----
    The good of N people with resource share :math:`\eta` takes the share
    :math:`\eta [\alpha + \beta (x + \ln \eta - \ln N)]` of the budget, plus a skewed error
    (Dunbar, Lewbel and Pendakur 2013).

    Examples
    --------
    >>> import hhcore as hh
    >>> hh.simulate.families(random_state=0).y.shape
    (3000, 3)
    """
    n, slope = check_count("n", n, 1), check_between("slope", slope, -0.1, 0.1)
    rng = np.random.default_rng(seed_entropy(random_state))
    children, education = rng.integers(1, 4, n), rng.uniform(-1, 1, n)
    x = 0.1 * (children - 2) + 0.2 * education + 0.5 * rng.standard_normal(n)
    shares = (
        np.array([0.42, 0.33, 0.25])
        + np.outer(children - 2, [-0.03, -0.02, 0.05])
        + np.outer(education, [-0.03, 0.03, 0])
    )
    people = np.column_stack([np.ones((n, 2)), children])
    means = shares * ([0.16, 0.2, 0.18] + slope * (x[:, None] + np.log(shares / people)))
    errors = 0.025 * (rng.gamma(2.0, size=means.shape) - 2) / np.sqrt(2)
    X = pd.DataFrame({"lx": x, "n_children": children, "education": education})
    return SimulatedFamilies(
        X, pd.DataFrame(means + errors, columns=_GOODS), pd.DataFrame(shares, columns=_GOODS)
    )
