"""Choosing the cells to refine, over all ranks and without gathering the indicators."""

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array
from ..core.parallel import largest, reduce, total

_USUAL = 1 / 3
# Aiming is at this share of the tolerance, as a near miss would cost a whole step.
_MARGIN = 0.85
# It marks at least the first share of the squared estimate, and at most the second.
_LEAST, _MOST = 0.15, 0.9
# Above the usual share it marks no more than this share of the cells, by dimension. That about
# doubles their number.
_DOUBLING = {2: 0.15, 3: 0.02}
# The share of the marked cells' squared estimate that refinement removes: at first, and its limits.
_FIRST_GAIN, _LEAST_GAIN, _MOST_GAIN = 0.8, 0.4, 1.2


def mark_maximum(comm: MPI.Intracomm, indicators: Array, theta: float = 0.25) -> Array:
    """The owned cells whose indicator is at least ``theta`` times the largest."""
    return np.flatnonzero(indicators >= theta * largest(comm, indicators))


def mark_bulk(comm: MPI.Intracomm, indicators: Array, theta: float = _USUAL) -> Array:
    """The fewest cells that hold ``theta`` of the squared estimate, and any that tie with them."""
    return _top(comm, indicators**2, indicators**2, theta)


MARKINGS = {"bulk": mark_bulk, "maximum": mark_maximum}


class Aim:
    """Bulk marking with the share that should just reach a tolerance, learnt from the last step.

    Attributes:
        expected: The ratio of the error to the tolerance that the last marking should give.
    """

    def __init__(self, comm: MPI.Intracomm, dim: int) -> None:
        self._comm, self._dim, self.expected = comm, dim, np.inf
        self._last: tuple[float, float] | None = None

    def mark(self, indicators: Array, excess: float) -> Array:
        """The cells to refine, when the error is ``excess`` times the tolerance."""
        comm, squares, gain = self._comm, indicators**2, _FIRST_GAIN
        if self._last:
            before, theta = self._last
            gain = float(np.clip((1 - (excess / before) ** 2) / theta, _LEAST_GAIN, _MOST_GAIN))
        doubling = _top(comm, squares, np.ones(len(squares)), _DOUBLING[self._dim])
        most = np.clip(total(comm, squares[doubling]) / (total(comm, squares) or 1), _USUAL, _MOST)
        theta = float(np.clip((1 - (_MARGIN / excess) ** 2) / gain, _LEAST, most))
        self._last, self.expected = (excess, theta), excess * max(1 - gain * theta, 0) ** 0.5
        return mark_bulk(comm, indicators, theta)


def _top(comm: MPI.Intracomm, values: Array, weights: Array, share: float) -> Array:
    """The cells with the largest values that together have a share of the weights."""
    order = np.argsort(values)
    above = np.append(np.cumsum(weights[order][::-1])[::-1], 0)
    wanted, low, high = share * total(comm, above[0]), 0.0, largest(comm, values)
    for _ in range(8):  # Search for the threshold, 256 candidates at a time.
        candidates = np.linspace(low, high, 257)
        enough = reduce(comm, above[np.searchsorted(values[order], candidates)]) >= wanted
        best = max(int(enough.sum()) - 1, 0)
        low, high = candidates[best], candidates[min(best + 1, 256)]
    return np.flatnonzero(values >= low * (1 - 1e-8))
