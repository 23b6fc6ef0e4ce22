"""Theories of allocation within the household, ranked by the shape of spending curves."""

from hhcore.allocation._analysis import AllocationAnalysis, analyse_allocation
from hhcore.allocation._goodness import GoodnessOfFit, ShapeComparison, SplineChoice
from hhcore.allocation._partially_linear import PartiallyLinearBands, PartiallyLinearGMM
from hhcore.allocation._ranking import ShapeRanking, SplineSensitivity
from hhcore.allocation._restricted import RestrictedFit
from hhcore.allocation._shapes import SHAPES
from hhcore.allocation._spline_gmm import SplineGMM
from hhcore.allocation._verdict import Verdict

__all__ = [
    "SHAPES",
    "AllocationAnalysis",
    "GoodnessOfFit",
    "PartiallyLinearBands",
    "PartiallyLinearGMM",
    "RestrictedFit",
    "ShapeComparison",
    "ShapeRanking",
    "SplineChoice",
    "SplineGMM",
    "SplineSensitivity",
    "Verdict",
    "analyse_allocation",
]
