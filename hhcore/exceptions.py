"""The named errors and warnings of hhcore.

Every error is a ``ValueError`` and every warning a ``UserWarning``.
"""

__all__ = [
    "AddingUpWarning",
    "CollinearityError",
    "HHCoreWarning",
    "IdentificationError",
    "LimitError",
    "MergedKnotsWarning",
    "MissingValuesWarning",
    "ResamplingWarning",
    "SingularWeightError",
    "TooFewClustersError",
    "WeakInstrumentWarning",
]


class CollinearityError(ValueError):
    """A column is constant, or a linear combination of others."""


class IdentificationError(ValueError):
    """The instruments or the households are too few to determine the coefficients."""


class SingularWeightError(ValueError):
    """The covariance of the moments has no inverse."""


class TooFewClustersError(SingularWeightError):
    """There are too few clusters to estimate a weight matrix of the size needed."""


class LimitError(ValueError):
    """A request is past a stated limit on time or memory."""


class HHCoreWarning(UserWarning):
    """The base of all hhcore warnings. Each also leaves a note in ``summary()``."""


class AddingUpWarning(HHCoreWarning):
    """The outcomes sum to a constant, so one equation was recovered from the others."""


class MergedKnotsWarning(HHCoreWarning):
    """Knots coincided, so there are fewer splines than were asked for."""


class MissingValuesWarning(HHCoreWarning):
    """Rows with missing values were dropped."""


class ResamplingWarning(HHCoreWarning):
    """The model could not be fitted in some bootstrap draws, which were left out."""


class WeakInstrumentWarning(HHCoreWarning):
    """An endogenous regressor has a conditional first-stage F below 10."""
