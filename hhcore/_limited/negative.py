"""Reports predictions of spending that are below zero."""

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._core.checks import warn
from hhcore.exceptions import NegativeSpendingWarning

# A straight line crosses zero for a few outlying households in most surveys.
_TOLERATED = 0.05
LINEAR_AMOUNT = (
    "Means and elasticities count them as they are. Fit budget shares rather than money, or give "
    "the amount terms that bend."
)
BELOW_ZERO_LIMIT = "Elasticities and counterfactuals need the outcome as a share or in money."
LATENT = "The elasticities count them as they are, as though there were no censoring."


def report_negative(
    predictions: Floats, what: str, advice: str, *, may_warn: bool = True
) -> tuple[str, ...]:
    """Return a note if any prediction is negative, and warn if more than a few are."""
    if not (count := int(np.count_nonzero(predictions < 0))):
        return ()
    share = count / len(predictions)
    message = (
        f"Predicted {what} is negative for {count:,} of {len(predictions):,} households "
        f"({share:.1%}), down to {np.nanmin(predictions):.3g}. {advice}"
    )
    is_common = may_warn and share > _TOLERATED
    return (warn(message, NegativeSpendingWarning) if is_common else message,)
