"""A symmetric definite matrix that is gathered from cells' matrices, and factorised.

On several ranks that is MUMPS's work. On one, PETSc's own factorisation by blocks takes half of
MUMPS's time and memory, which on these meshes go mostly into converting the matrix. It takes the
nodes as they come, so they are numbered by nested dissection first. And it inverts the diagonal
blocks, which is not stable enough beside slivers, or with a penalty.
"""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

import numpy as np
from scipy.sparse import csr_array

from ...core.arrays import Array
from ...geometry.domain import Domain
from .petsc import MUMPS, Workspace, add_blocks, graph_of, mumps_by_blocks

_OWN = {"ksp_type": "preonly", "pc_factor_mat_solver_type": "petsc", "pc_factor_fill": 8}
# The aspect ratio above which a cell is such a sliver. Corrections have diverged at 1,500.
_SLIVER = 100
#: The share by which the diagonal of a singular matrix must grow, to be safe from rounding.
SINGULAR = 1e-13


def needs_mumps(domain: Domain) -> bool:
    """Whether a matrix on this mesh does."""
    return domain.comm.size > 1 or bool(domain.maps.aspects.max() > _SLIVER)


class Factor:
    """Zero at first. Forces and solutions are (owned node, unknown, case).

    Args:
        work: Owns the PETSc objects.
        owned: The number of this rank's nodes. The ranks number theirs one after another.
        numbers: The numbers (cell, node) of the owned cells' nodes. Negative ones are left out.
        block: The unknowns at a node.
        by_mumps: Whether MUMPS is to factorise.

    Attributes:
        matrix: The matrix, in an order of its own.
    """

    def __init__(
        self, work: Workspace, owned: int, numbers: Array, block: int, by_mumps: bool
    ) -> None:
        self._work, self._block = work, block
        self._is_petscs = owned > 0 and not by_mumps
        self._order = self._places = np.arange(owned)
        if self._is_petscs:
            self._order = _dissection(graph_of(numbers, owned))
            self._places = np.argsort(self._order)
            numbers = np.where(numbers >= 0, self._places[numbers], -1)
        self._numbers = numbers
        self.matrix = work.blocked("sbaij", block, owned, numbers)

    def add(self, cells: Array, matrices: Array) -> None:
        """Take cells' matrices, which may end before their last nodes."""
        add_blocks(self.matrix, self._numbers[cells], matrices)

    def factorise(
        self, name: str, shift: float = 0.0, chosen: Mapping[str, Any] | None = None
    ) -> None:
        """Complete the matrix.

        Args:
            name: What goes into the prefix of the solver's options.
            shift: The share by which the diagonal grows, for a matrix that may be singular.
            chosen: The user's options.
        """
        matrix = self.matrix
        matrix.assemble()
        if shift:
            shifts = self._work.own(matrix.getDiagonal())
            largest = shifts.max()[1] or 1  # For the empty rows
            shifts.array = np.where(shifts.array > 0, shift * shifts.array, largest)
            matrix.setDiagonal(shifts, PETSc.InsertMode.ADD_VALUES)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        package = _OWN if self._is_petscs else MUMPS
        options = {
            **package,
            **mumps_by_blocks(self._block),
            "pc_type": "cholesky",
            **(chosen or {}),
        }
        self._ksp = self._work.solver(matrix, options, name=name)
        self._work.set_up(self._ksp)

    def solve(self, forces: Array) -> Array:
        """The solutions."""
        right = forces[self._order].reshape(-1, forces.shape[2])
        return self._work.solve(self._ksp, right).reshape(forces.shape)[self._places]


def _dissection(graph: csr_array) -> Array:
    """The nodes in an order that keeps the factor sparse."""
    graph.sort_indices()
    rows = (
        graph.indptr.astype(PETSc.IntType),
        graph.indices.astype(PETSc.IntType),
        1.0 * graph.data,
    )
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=rows, comm=PETSc.COMM_SELF)
    orders = matrix.getOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd")
    order = orders[0].getIndices().copy()
    for each in (matrix, *orders):
        each.destroy()
    return np.asarray(order)
