"""What a shape and the signs of its slopes say about the household."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from hhcore._core.arrays import Floats
from hhcore.allocation._effects import Slopes
from hhcore.allocation._restricted import RestrictedFit
from hhcore.allocation._shapes import Shape


@dataclass(frozen=True, repr=False)
class Verdict:
    """The theory that a selected shape points to, reading the factor as the wife's income share.

    Attributes
    ----------
    theory : {"unitary", "collective", "bargaining", "non-cooperative"}
    caring_husband, caring_wife : bool
        Whether spending is flat at the lowest, or the highest, values of the factor.
    warr_region : bool
        Whether it is flat between two sloping segments.
    reversals : tuple of str
        The goods whose slope changes sign significantly.
    text : str
        The verdict in words.
    """

    theory: str
    caring_husband: bool
    caring_wife: bool
    warr_region: bool
    reversals: tuple[str, ...]
    text: str
    _meaning: str = ""

    @property
    def label(self) -> str:
        """The theory and its features in a few words."""
        return _label(self.theory, self.caring_husband, self.caring_wife, self.warr_region)

    def __repr__(self) -> str:
        return self.text


def _label(theory: str, husband: bool, wife: bool, warr: bool) -> str:
    carers = " and ".join(["husband"] * husband + ["wife"] * wife)
    features = ["a Warr region"] * warr + [f"caring {carers}"] * bool(carers)
    return theory + (" with " + " and ".join(features) if features else "")


def _reversal_pvalues(scores: Floats) -> Floats:
    """Bound, for each good, the chance of two slopes this strongly opposed if none is.

    A reversal needs both slopes, so the weaker one counts. The bound is Bonferroni's over goods
    and pairs of segments.
    """
    n_slopes, n_goods = scores.shape
    weaker = np.minimum(scores.max(axis=0), -scores.min(axis=0))
    return np.minimum(special.ndtr(-weaker) * n_goods * n_slopes * (n_slopes - 1) / 2, 1.0)


def in_words(names: Sequence[str], last: str = "and") -> str:
    """Write "a, b and c"."""
    return f" {last} ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def read_verdict(fit: RestrictedFit, level: float) -> Verdict:
    """Put a restricted fit into words."""
    curves = fit._get_curves()
    factor, goods = curves.design.factor_name, np.array(curves.estimates.goods)
    sloped = Shape.parse(fit.shape).sloped
    if not any(sloped):
        text = (
            f"Unitary: no effect of {factor} on spending was found, as if partners pool their "
            "income. A small sample can hide a real effect."
        )
        return Verdict("unitary", False, False, False, (), text)

    scores = Slopes.of(fit).scores
    mixed = (scores.max(axis=0) > 0) & (scores.min(axis=0) < 0)
    reversed_goods = mixed & (_reversal_pvalues(scores) <= level)
    edges = [f"{value:.3g}" for value in (curves.knots[0], *fit.join_values, curves.knots[-1])]
    first, last = sloped.index(True), len(sloped) - 1 - sloped[::-1].index(True)
    inner_flats = [i for i in range(first, last) if not sloped[i]]
    husband, wife, warr = not sloped[0], not sloped[-1], bool(inner_flats)

    if reversed_goods.any():
        theory = "non-cooperative"
        reason = (
            f"the effect of {factor} changes sign for {in_words(goods[reversed_goods].tolist())}, "
            "which efficient decisions rule out."
        )
    else:
        theory = "bargaining" if warr else "collective"
        reason = f"spending moves with {factor}, so income is not pooled, and no good "
        reason += "clearly changes" if mixed.any() else "changes"
        reason += " direction, as efficient decisions imply."
    label = _label(theory, husband, wife, warr)
    sentences = [f"{label[0].upper()}{label[1:]}: {reason}"]
    if husband:
        sentences.append(
            f"Spending is flat below {edges[first]}, a Becker region where a caring husband's "
            "transfers undo changes in who earns."
        )
    if wife:
        sentences.append(
            f"Spending is flat above {edges[last + 1]}, a Becker region where the wife's "
            "transfers undo changes in who earns."
        )
    if warr:
        places = in_words([f"from {edges[i]} to {edges[i + 1]}" for i in inner_flats])
        sentences.append(
            f"Spending is flat {places}, as in a Warr region, where both partners pay for "
            "shared goods"
            + (" or would if bargaining broke down." if theory == "bargaining" else ".")
        )

    meaning = " ".join(sentences)
    clear = special.ndtr(-np.abs(scores)).min(axis=0) * 2 * len(scores) <= level
    strongest = np.take_along_axis(scores, np.abs(scores).argmax(axis=0)[None], axis=0)[0]
    for verb, direction in (("Rising", strongest > 0), ("Falling", strongest < 0)):
        if (chosen := clear & direction & ~reversed_goods).any():
            sentences.append(f"{verb} with {factor}: {', '.join(goods[chosen])}.")
    if (doubtful := mixed & ~reversed_goods).any():
        sentences.append(
            f"The estimated slopes of {in_words(goods[doubtful].tolist())} change sign, but not "
            f"significantly at the {100 * level:g}% level."
        )
    reversals = tuple(goods[reversed_goods].tolist())
    return Verdict(theory, husband, wife, warr, reversals, " ".join(sentences), meaning)
