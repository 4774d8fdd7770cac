"""A surface as flat tiles for a browser to draw, at a size that it can turn smoothly."""

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array, sum_by
from ..core.parallel import total
from ..elements import simplex

#: About the most points that a page holds for one load case.
MOST_POINTS = 150_000
_MOST_STEPS = 4


def lattice_for(
    comm: MPI.Intracomm, dim: int, count: int, is_curved: bool, budget: float = MOST_POINTS
) -> Array:
    """The finest lattice on each of this rank's ``count`` patches that the budget allows."""
    patches = total(comm, count)
    lattices = [
        simplex.lattice(dim, steps) for steps in range(1, 1 + (_MOST_STEPS if is_curved else 1))
    ]
    return max(
        (each for each in lattices if len(each) * patches <= budget), key=len, default=lattices[0]
    )


def drawing(
    comm: MPI.Intracomm,
    positions: Array,
    tiles: Array,
    labels: Array,
    fields: dict[str, Array],
    budget: float = MOST_POINTS,
) -> dict[str, Array] | None:
    """The arrays to draw, on rank 0.

    Args:
        comm: The ranks.
        positions: The points (patch, point, direction) of this rank's patches.
        tiles: The tiles (tile, vertex) of one patch.
        labels: A number for each patch.
        fields: Values (patch, point, entry).
        budget: The number of points above which near ones are merged.
    """
    rows = {
        "positions": positions,
        "labels": labels[:, None, None] * np.ones((1, positions.shape[1], 1)),
        **fields,
    }
    gathered = {
        name: comm.gather(values.reshape(-1, values.shape[2])) for name, values in rows.items()
    }
    if comm.rank > 0:
        return None
    arrays = {name: np.concatenate(parts or []) for name, parts in gathered.items()}
    count = len(arrays["positions"])
    tiles = (np.arange(0, count, positions.shape[1])[:, None, None] + tiles).reshape(
        -1, tiles.shape[1]
    )
    if count > budget:
        arrays, tiles = _merged(arrays, tiles, budget)
    # Single precision needs the origin near the body.
    origin = arrays["positions"].mean(axis=0)
    arrays["positions"] = arrays["positions"] - origin
    return {**arrays, "tiles": tiles, "origin": origin}


def _merged(
    arrays: dict[str, Array], tiles: Array, budget: float
) -> tuple[dict[str, Array], Array]:
    """Average the points of one label in each box of a grid, the finest within the budget.

    The smallest tiles go first, which are too small to see.
    """
    x = arrays["positions"] - arrays["positions"].min(axis=0)
    for boxes in 2 ** np.arange(20, 0, -0.5):
        keys = np.column_stack([(x * boxes / x.max()).round(), arrays["labels"]]).astype(np.int64)
        index = np.unique(
            keys @ np.array([1, 1 << 21, 1 << 42, 0x9E3779B97F4A7C1])[-keys.shape[1] :],
            return_inverse=True,
        )[1]
        if index.max() < budget:
            break
    counts, tiles = np.bincount(index)[:, None], index[tiles]
    is_whole = (tiles != np.roll(tiles, 1, axis=1)).all(axis=1)
    return {
        name: sum_by(index, values, len(counts)) / counts for name, values in arrays.items()
    }, tiles[is_whole]
