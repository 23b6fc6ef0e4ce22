"""Reads survey files."""

from hhcore.io._survey import read_survey

__all__ = ["read_survey"]
