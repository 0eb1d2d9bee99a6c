"""Ground-roll removal, across neighbouring receivers or at each on its own."""

from gpusix.methods.groundroll.remove import remove_ground_roll

__all__ = ["remove_ground_roll"]
