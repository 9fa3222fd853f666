"""Picking and grouping by index."""

import numpy as np


def evenly(items: np.ndarray, most: int) -> np.ndarray:
    """At most so many, spread along the first axis."""
    return items[np.linspace(0, len(items) - 1, min(len(items), most)).astype(int)]


def group_sums(groups: np.ndarray) -> np.ndarray:
    """(group, endmember): 1 where the group holds the endmember."""
    return np.eye(groups.max() + 1)[groups].T
