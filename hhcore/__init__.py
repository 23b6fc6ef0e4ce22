"""Household-demand econometrics on compiled kernels."""

from importlib.metadata import version

from hhcore import exceptions, simulate, smoothing
from hhcore._core.hypotheses import TestResult
from hhcore.allocation import PartiallyLinearGMM, ShapeRanking, SplineGMM, analyse_allocation
from hhcore.io import read_survey
from hhcore.smoothing import KernelRegression
from hhcore.systems import SystemGMM

__version__ = version("hhcore")

__all__ = [
    "KernelRegression",
    "PartiallyLinearGMM",
    "ShapeRanking",
    "SplineGMM",
    "SystemGMM",
    "TestResult",
    "analyse_allocation",
    "exceptions",
    "read_survey",
    "simulate",
    "smoothing",
]
