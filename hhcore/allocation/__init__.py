"""Theories of allocation within the household, ranked by the shape of spending curves."""

from hhcore.allocation._ranking import ShapeRanking, SplineSensitivity
from hhcore.allocation._restricted import RestrictedFit
from hhcore.allocation._shapes import SHAPES
from hhcore.allocation._spline_gmm import SplineGMM
from hhcore.allocation._verdict import Verdict

__all__ = ["SHAPES", "RestrictedFit", "ShapeRanking", "SplineGMM", "SplineSensitivity", "Verdict"]
