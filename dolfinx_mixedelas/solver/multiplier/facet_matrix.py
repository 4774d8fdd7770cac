"""The multiplier's symmetric matrix by facets, with its product and its Gauss-Seidel sweeps.

PETSc's own symmetric block storage has no sweep, and takes one right-hand side at a time. Here each
rank keeps the sum of its own cells' matrices. A sweep visits the facets within each rank in turn,
and last, all at once, those between two ranks.
"""

import numpy as np

from ...core import native
from ...core.arrays import Array
from ...core.dense import invert
from .unknowns import TraceUnknowns


class FacetMatrix:
    """Zero at first. Vectors are (facet, case, unknown), and agree on the ranks that share a facet.

    Attributes:
        diagonal: The owned facets' diagonal entries, once the matrix is assembled.
    """

    def __init__(self, unknowns: TraceUnknowns) -> None:
        self._sharing, self._block, facets = unknowns.space.sharing, unknowns.block, unknowns.facets
        size, is_seen = self._sharing.size, facets >= 0
        here = np.bincount(facets[is_seen], minlength=size)
        ranks = self._sharing.combine(np.minimum(here, 1))
        self._is_inner, self._between = (here > 0) & (ranks == 1), np.flatnonzero(ranks > 1)
        self._inner_count = int(self._is_inner.sum())

        # A cell may have n facets between ranks. Taken at once, they must be damped by n / 2.
        counts = ((ranks > 1)[facets] & is_seen).sum(axis=1, keepdims=True) * is_seen
        self._damping = (self._sharing.max(facets[is_seen], counts[is_seen])[self._between] + 1) / 2

        self._order = np.argsort(~self._is_inner, kind="stable")
        self._rows = np.argsort(self._order)
        rows = self._rows[facets]
        pairs = rows[:, :, None] * size + rows[:, None]
        is_upper = (rows[:, :, None] <= rows[:, None]) & is_seen[:, :, None] & is_seen[:, None]
        stored = np.union1d(pairs[is_upper], np.arange(size) * (size + 1))
        self._places = np.where(is_upper, np.searchsorted(stored, pairs), -1)
        self._starts = np.searchsorted(stored, np.arange(size + 1) * size)
        self._columns = self._order[stored % max(size, 1)].astype(np.intc)
        self._blocks = np.zeros((len(stored), self._block, self._block))

    def add(self, cells: Array, matrices: Array) -> None:
        """Add cells' matrices."""
        seen = matrices.shape[1] // self._block
        places = self._places[cells, :seen, :seen]
        native.call("add_to_blocks", self._block, len(cells), seen, places, matrices, self._blocks)

    def assemble(self) -> None:
        """Complete the matrix."""
        diagonal = self._blocks[self._starts[self._rows]]
        self._sharing.combine(diagonal)
        self.diagonal = np.einsum("fii->fi", diagonal[: self._sharing.owned]).ravel()
        self._between_inverses = invert(diagonal[self._between]) / self._damping[:, None, None]
        self._inverses = invert(diagonal[self._order[: self._inner_count]])

    def product(self, x: Array) -> Array:
        """A x."""
        negated = np.zeros_like(x)
        native.call("subtract_product", *self._layout(len(x), x), x, negated)
        return -self._sharing.combine(negated)

    def forward(self, forces: Array) -> Array:
        """The result of a sweep from zero."""
        x = forces * self._is_inner[:, None, None]
        native.call("sweep_forward", *self._layout(self._inner_count, x), self._inverses, x)
        self._sharing.combine(x)
        x[self._between] = (x[self._between] + forces[self._between]) @ self._between_inverses
        return x

    def backward(self, forces: Array) -> Array:
        """Likewise in the opposite order."""
        x, between = forces * self._is_inner[:, None, None], self._between
        x[between] = on_between = forces[between] @ self._between_inverses
        native.call("sweep_backward", *self._layout(self._inner_count, x), self._inverses, x)
        self._sharing.combine(x)
        x[between] = on_between
        return x

    def _layout(self, rows: int, x: Array) -> tuple[int, int, int, Array, Array, Array]:
        return self._block, rows, x.shape[1], self._starts, self._columns, self._blocks
