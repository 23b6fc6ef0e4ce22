"""Formats results for the terminal, notebooks and LaTeX. Imports no model."""

from hhcore.report._comparison import Comparison, compare
from hhcore.report._labels import labelled
from hhcore.report._summary import Summary

__all__ = ["Comparison", "Summary", "compare", "labelled"]
