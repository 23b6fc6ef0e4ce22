"""Simulated surveys with a known truth."""

from hhcore.simulate._couples import SimulatedCouples, couples
from hhcore.simulate._vacations import SimulatedVacations, vacations

__all__ = ["SimulatedCouples", "SimulatedVacations", "couples", "vacations"]
