"""Simulated surveys with a known truth."""

from hhcore.simulate._couples import SimulatedCouples, couples

__all__ = ["SimulatedCouples", "couples"]
