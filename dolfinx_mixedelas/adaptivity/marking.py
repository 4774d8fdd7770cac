"""Choosing the cells to refine, over all ranks and without gathering the indicators."""

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array
from ..core.parallel import largest, reduce, total

_USUAL = 1 / 3


def mark_maximum(comm: MPI.Intracomm, indicators: Array, theta: float = 0.25) -> Array:
    """The owned cells whose indicator is at least ``theta`` times the largest."""
    return np.flatnonzero(indicators >= theta * largest(comm, indicators))


def mark_bulk(comm: MPI.Intracomm, indicators: Array, theta: float = _USUAL) -> Array:
    """The fewest cells that hold ``theta`` of the squared estimate, and any that tie with them."""
    squares = np.sort(indicators**2)
    above = np.append(np.cumsum(squares[::-1])[::-1], 0)
    wanted, low, high = theta * total(comm, above[0]), 0.0, largest(comm, squares)
    for _ in range(8):  # Search for the threshold, 256 candidates at a time.
        candidates = np.linspace(low, high, 257)
        enough = reduce(comm, above[np.searchsorted(squares, candidates)]) >= wanted
        best = max(int(enough.sum()) - 1, 0)
        low, high = candidates[best], candidates[min(best + 1, 256)]
    return np.flatnonzero(indicators**2 >= low * (1 - 1e-8))


MARKINGS = {"bulk": mark_bulk, "maximum": mark_maximum}
