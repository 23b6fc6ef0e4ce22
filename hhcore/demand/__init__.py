"""Demand systems with free-form Engel curves and symmetric price effects."""

from hhcore.demand._bootstrap import DemandBootstrap, Intervals
from hhcore.demand._indirect_utility import IndirectUtilityDemand
from hhcore.demand._queries import DemandElasticities

__all__ = ["DemandBootstrap", "DemandElasticities", "IndirectUtilityDemand", "Intervals"]
