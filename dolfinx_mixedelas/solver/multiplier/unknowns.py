"""The multiplier's free unknowns."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array
from ...statement.constraints import Constraints
from ...statement.traces import TraceSpace
from ..null_space.rigid_motions import RigidMotions


class TraceUnknowns:
    """The y of λ = T y + g, as vectors over the facets that this rank owns.

    Attributes:
        constraints: T.
        owned: The number of those facets.
        block: The number of unknowns on a facet.
        facets: For each cell, the facets whose unknowns it sees: its own, then any others or -1.
        numbers: Their global numbers, or -1.
    """

    def __init__(self, space: TraceSpace, constraints: Constraints) -> None:
        self.space, self.constraints = space, constraints
        self.owned, self.block = space.sharing.owned, space.block
        self.facets = constraints.columns(space.cell_facets)
        self.numbers = np.append(space.sharing.numbers, -1)[self.facets]

    def rigid_motions(self, rigid: RigidMotions) -> Array:
        """The rigid motions in the free unknowns, as (owned facet, unknown, motion)."""
        motions = self.constraints.restrict(rigid.traces)[: self.owned]
        return motions.reshape(self.owned, self.block, rigid.size)

    def restrict(self, forces: Array) -> Array:
        """Tᵀ r, for forces (facet, node, direction)."""
        return self.constraints.restrict(forces)[: self.owned].ravel()

    def extend(self, vector: Array) -> Array:
        """T y, as (facet, node, direction)."""
        field = np.zeros(self.space.shape)
        field[: self.owned] = vector.reshape(self.owned, *field.shape[1:])
        return self.constraints.extend(self.space.sharing.update(field))

    def reduced(self, cells: Array, matrices: Array) -> Iterator[tuple[Array, Array]]:
        """Some of the cells at a time, with their matrices in λ changed to the free unknowns."""
        for rows, own in self.constraints.reduced(self.space.cell_facets[cells], matrices):
            yield cells[rows], own

    def shifts(self, matrices: Array) -> Array:
        """What to add to cells' matrices in λ where the multiplier is not unique."""
        dim = self.space.shape[2]
        scales = np.trace(matrices, axis1=1, axis2=2)[:, None, None] / matrices.shape[1]
        return scales * np.kron(np.eye(dim + 1), self.space.element.shift(dim))
