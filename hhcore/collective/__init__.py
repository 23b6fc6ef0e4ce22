"""Resource shares within households, from Engel curves."""

from hhcore.collective._engel import CollectiveEngel
from hhcore.collective._linear_shares import LinearResourceShares
from hhcore.collective._profile import Profile

__all__ = ["CollectiveEngel", "LinearResourceShares", "Profile"]
