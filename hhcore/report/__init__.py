"""Formats results for the terminal, notebooks and LaTeX. Imports no model."""

from hhcore.report._summary import Summary

__all__ = ["Summary"]
