"""Linear systems with common regressors: OLS, 2SLS, efficient GMM and their diagnostics."""

from hhcore._linear.diagnostics import Diagnostics
from hhcore.systems._system_gmm import SystemGMM

__all__ = ["Diagnostics", "SystemGMM"]
