"""The orders of nodes and of a stress's entries, which files, pictures and pages share."""

import numpy as np

from ..core.arrays import Array
from ..elements import simplex

#: The row and the column of each entry of a stress, in VTK's order.
STRESSES = {"xx": (0, 0), "yy": (1, 1), "zz": (2, 2), "xy": (0, 1), "yz": (1, 2), "xz": (0, 2)}


def stress_entries(stress: Array) -> Array:
    """Those of 3×3 tensors, along the last axis."""
    return np.stack([stress[..., row, column] for row, column in STRESSES.values()], axis=-1)


def mirror(points: Array) -> Array:
    """The permutation of a lattice's points that swaps the first two reference coordinates."""
    swapped = np.hstack([points[:, 1::-1], points[:, 2:]])
    return np.abs(swapped[:, None] - points).sum(axis=-1).argmin(axis=1)


def rims(lattice: Array) -> Array:
    """A triangle's nodes on the edge opposite each vertex, in their order around it."""
    weights = simplex.barycentric(lattice)
    edges = [np.flatnonzero(np.isclose(column, 0)) for column in weights.T]
    return np.array([edge[np.argsort(weights[edge, i - 1])] for i, edge in enumerate(edges)])
