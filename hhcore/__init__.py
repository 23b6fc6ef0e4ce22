"""Household-demand econometrics on compiled kernels."""

from importlib.metadata import version

from hhcore import exceptions, simulate
from hhcore._core.hypotheses import TestResult
from hhcore.allocation import ShapeRanking, SplineGMM
from hhcore.io import read_survey
from hhcore.systems import SystemGMM

__version__ = version("hhcore")

__all__ = [
    "ShapeRanking",
    "SplineGMM",
    "SystemGMM",
    "TestResult",
    "exceptions",
    "read_survey",
    "simulate",
]
