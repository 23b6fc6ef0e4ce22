"""Where the splines meet."""

from typing import Any

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._core.checks import counted
from hhcore._core.tables import finite_vector
from hhcore.exceptions import CollinearityError, IdentificationError

# Knots that agree to this relative precision differ by rounding alone.
_SAME_KNOT = 1e-10


def quantile_knots(factor: Floats, name: str, n_splines: int) -> tuple[Floats, tuple[str, ...]]:
    """Return the distinct quantiles at i/s, ends included, and a note if any merged."""
    ordered = _ordered(factor, name)
    if n_splines >= len(ordered):
        raise IdentificationError(
            f"Too few rows: n_samples={len(ordered)} cannot support {n_splines} splines."
        )
    knots = _distinct(np.quantile(ordered, np.arange(n_splines + 1) / n_splines))
    # A quantile that falls in the gap after a tie closes a spline with no household in it.
    knots = knots[np.concatenate([[True], _households(ordered, knots) > 0])]
    if len(knots) == n_splines + 1:
        return knots, ()
    values, counts = np.unique(ordered, return_counts=True)
    message = (
        f"Knots coincide because {name!r} has ties ({counts.max() / len(ordered):.0%} of rows "
        f"equal {values[counts.argmax()]:g}), so {n_splines} splines were merged into "
        f"{len(knots) - 1}. Joins and degrees of freedom refer to these."
    )
    return knots, (message,)


def given_knots(factor: Floats, name: str, given: Any) -> tuple[Floats, tuple[str, ...]]:
    """Return the user's knots with ends added, unless they already enclose the data."""
    ordered = _ordered(factor, name)
    low, high = ordered[0], ordered[-1]
    wanted = np.sort(finite_vector(given, "knots"))
    if not (wanted[0] <= low and wanted[-1] >= high):
        if wanted[0] < low or wanted[-1] > high:
            raise ValueError(
                f"knots run from {wanted[0]:g} to {wanted[-1]:g}, but {name!r} only from {low:g} "
                f"to {high:g}. Give knots inside that range, or include both ends."
            )
        wanted = np.concatenate([[low], wanted, [high]])
    knots = _distinct(wanted)
    if len(empty := np.flatnonzero(_households(ordered, knots) == 0)):
        raise IdentificationError(
            f"No household's {name!r} identifies the slope between the knots "
            f"{knots[empty[0]]:g} and {knots[empty[0] + 1]:g}. Remove one of them."
        )
    if len(knots) == len(wanted):
        return knots, ()
    message = (
        f"Some knots coincide with each other or with the ends of {name!r}, and were merged; "
        f"this leaves {counted(len(knots) - 1, 'spline')}."
    )
    return knots, (message,)


def _ordered(factor: Floats, name: str) -> Floats:
    ordered = np.sort(factor)
    if len(_distinct(ordered[[0, -1]])) < 2:
        raise CollinearityError(
            f"The factor {name!r} is constant in the rows used (n_samples={len(ordered)}), so "
            "it can have no slope."
        )
    return ordered


def _distinct(knots: Floats) -> Floats:
    """Keep the last of each run of equal knots, so that none falls just below a tie."""
    apart = np.diff(knots) > _SAME_KNOT * np.maximum(np.abs(knots[1:]), np.abs(knots[:-1]))
    return knots[np.concatenate([apart, [True]])]


def _households(ordered: Floats, knots: Floats) -> Any:
    """Count the rows above each spline's lower knot and not above its upper one."""
    edges = np.maximum(knots, ordered[0])
    return np.diff(np.searchsorted(ordered, edges, side="right"))
