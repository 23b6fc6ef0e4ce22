"""Gaussian kernel smoothing in one variable, exact and in linear time."""

from hhcore.smoothing._bands import Bands
from hhcore.smoothing._functions import kernel_density, loo_cv, rule_of_thumb
from hhcore.smoothing._kernel_regression import KernelRegression

__all__ = ["Bands", "KernelRegression", "kernel_density", "loo_cv", "rule_of_thumb"]
