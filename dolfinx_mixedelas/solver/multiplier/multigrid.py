"""A two-level preconditioner for the multiplier: a sweep, a coarse solve, and the sweep back.

PETSc sees the matrix and the preconditioner as Python objects. Their vectors may hold several cases
at once, as (owned facet, case, unknown), so that one Krylov iteration serves them all.
"""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

import numpy as np

from ...core.arrays import Array
from ..linalg.petsc import Workspace
from .coarse import CoarseSpace
from .facet_matrix import FacetMatrix
from .unknowns import TraceUnknowns


class Multigrid:
    """Gathers both levels from the cells' matrices."""

    def __init__(self, work: Workspace, unknowns: TraceUnknowns) -> None:
        self._work, self._unknowns = work, unknowns
        self._fine = FacetMatrix(unknowns)
        self._coarse = CoarseSpace(work, unknowns)

    def add(self, cells: Array, matrices: Array) -> None:
        """Take cells' symmetric matrices in the free unknowns."""
        self._fine.add(cells, matrices)
        self._coarse.add(cells, matrices)

    def assemble(self, chosen: Mapping[str, Any]) -> None:
        """Complete both levels. ``chosen`` are the user's options."""
        self._fine.assemble()
        self._coarse.factorise(chosen)

    def matrix(self, cases: int = 1) -> Any:
        """The fine level as a PETSc matrix."""
        sizes = (self._unknowns.owned * cases * self._unknowns.block, None)
        matrix = PETSc.Mat().createPython((sizes, sizes), _Level(self, cases), self._work.comm)
        matrix.setUp()
        return self._work.own(matrix)

    def attach(self, pc: Any, cases: int = 1) -> None:
        """Become a PETSc preconditioner."""
        pc.setType("python")
        pc.setPythonContext(_Level(self, cases))

    @property
    def diagonal(self) -> Array:
        """The fine level's."""
        return self._fine.diagonal

    def shaped(self, vector: Array, cases: int) -> Array:
        """One of PETSc's vectors as (owned facet, case, unknown)."""
        return vector.reshape(self._unknowns.owned, cases, self._unknowns.block)

    def product(self, x: Array) -> Array:
        """The fine level's."""
        return self._fine.product(self._spread(x))[: len(x)]

    def cycle(self, forces: Array) -> Array:
        """The preconditioner's."""
        fine, right = self._fine, self._spread(forces)
        x = fine.forward(right)
        x += self._coarse.correction(right - fine.product(x))
        x += fine.backward(right - fine.product(x))
        return x[: len(forces)]

    def balance(self, x: Array, forces: Array) -> Array:
        """An approximate solution, corrected so that its residual has no net force."""
        residual = self._spread(forces - self.product(x))
        return x + self._coarse.correction(residual)[: len(x)]

    def _spread(self, owned: Array) -> Array:
        sharing = self._unknowns.space.sharing
        rows = np.empty((sharing.size, *owned.shape[1:]))
        rows[: len(owned)] = owned
        return sharing.update(rows)


class _Level:
    """PETSc's calls for the matrix and for the preconditioner."""

    def __init__(self, multigrid: Multigrid, cases: int) -> None:
        self._multigrid, self._cases = multigrid, cases

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array = self._multigrid.product(self._multigrid.shaped(x.array_r, self._cases)).ravel()

    def apply(self, _: Any, x: Any, y: Any) -> None:
        y.array = self._multigrid.cycle(self._multigrid.shaped(x.array_r, self._cases)).ravel()

    def getDiagonal(self, _: Any, diagonal: Any) -> None:
        diagonal.array = self._multigrid.diagonal
