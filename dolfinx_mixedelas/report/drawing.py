"""A surface as flat tiles and lines for a browser to draw. On one rank."""

from typing import Any

import numpy as np

from ..core.arrays import Array
from ..elements import simplex
from ..writing.orders import mirror, rims

#: About the most points that a page holds, so that it stays small and turns smoothly.
MOST_POINTS = 180_000
_MOST_STEPS = 4


def steps_for(dim: int, count: float) -> int:
    """Into how many steps to divide each edge of ``count`` simplices of a dimension."""
    per_simplex = MOST_POINTS / count * np.prod(range(1, dim + 1))
    return int(np.clip(per_simplex ** (1 / dim), 1, _MOST_STEPS))


def placed(positions: Array) -> dict[str, Any]:
    """Points in space, about an origin. Single precision needs that near the body."""
    positions = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
    origin = (positions.min(axis=0) + positions.max(axis=0)) / 2
    return {"origin": origin.tolist(), "positions": positions - origin}


def outwards(patches: Array, is_inward: Array, lattice: Array) -> Array:
    """Triangular patches (patch, node of the lattice), with some of them mirrored."""
    return np.where(is_inward[:, None], patches[:, mirror(lattice)], patches)


def surface(patches: Array, faces: Array, lattice: Array) -> dict[str, Array]:
    """The tiles of triangular patches, the lines of their mesh, and the edges between their faces.

    Args:
        patches: Their points, as (patch, node of the lattice).
        faces: A number for the face of each.
        lattice: The nodes on the reference triangle.
    """
    chains = patches[:, rims(lattice)].reshape(3 * len(patches), -1)
    ends = np.sort(chains[:, [0, -1]]) @ [patches.max() + 1, 1]
    _, first, index, counts = np.unique(ends, True, True, True)
    owners = faces.repeat(3)
    is_edge = (counts != 2) | (np.bincount(index, owners != owners[first][index]) > 0)
    segments = np.stack([chains[first, :-1], chains[first, 1:]], axis=2)
    tiles = patches[:, simplex.tiles(lattice)]
    return {"tiles": tiles, "edges": segments[is_edge], "lines": segments[~is_edge]}
