"""The multiplier's system where it is simply factorised, and no option or pressure needs a KSP."""

import numpy as np

from ...core import progress
from ...core.arrays import Array
from ..linalg.factor import Factor, needs_mumps
from ..linalg.petsc import Workspace
from .unknowns import TraceUnknowns


class DirectSystem:
    """Has those methods of ``MultiplierSystem`` that a solve without pressures calls."""

    def __init__(self, work: Workspace, unknowns: TraceUnknowns) -> None:
        self._unknowns, by_mumps = unknowns, needs_mumps(unknowns.space.domain)
        self._factor = Factor(work, unknowns.owned, unknowns.numbers, unknowns.block, by_mumps)

    def add(self, cells: Array, matrices: Array) -> None:
        """Add cells' matrices in the free unknowns."""
        self._factor.add(cells, matrices)

    def assemble(self) -> None:
        """Complete the matrix, and factorise it."""
        progress.report("factorising")
        self._factor.factorise("")

    def solve(self, forces: Array, tolerance: float) -> tuple[Array, list[int]]:
        """The solutions for some right-hand sides, both in rows, and the iterations for each."""
        right = forces.reshape(len(forces), self._unknowns.owned, self._unknowns.block)
        solutions = np.moveaxis(self._factor.solve(np.moveaxis(right, 0, 2)), 2, 0)
        return solutions.reshape(forces.shape), [1] * len(forces)
