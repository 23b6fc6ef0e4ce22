"""Simulated surveys with a known truth."""

from hhcore.simulate._couples import SimulatedCouples, couples
from hhcore.simulate._demand import SimulatedDemand, demand
from hhcore.simulate._vacations import SimulatedVacations, vacations

__all__ = [
    "SimulatedCouples",
    "SimulatedDemand",
    "SimulatedVacations",
    "couples",
    "demand",
    "vacations",
]
