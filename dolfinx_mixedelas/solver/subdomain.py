"""An exact solve for some of the unknowns, with the others held at zero."""

from petsc4py import PETSc

import numpy as np

from ..core.arrays import Array
from ..core.parallel import Sharing
from .petsc import MUMPS, Workspace, add_blocks, mumps_by_blocks


class Subdomain:
    """Gathers and factorises the part of a symmetric definite matrix that some nodes have.

    Args:
        work: Owns the PETSc objects.
        sharing: How the ranks share all nodes.
        chosen: For each node, whether it is in the subdomain.
        nodes: The nodes (cell, node) of the owned cells.
        block: The unknowns at a node.

    Attributes:
        owned: The chosen nodes that this rank owns.
    """

    def __init__(
        self, work: Workspace, sharing: Sharing, chosen: Array, nodes: Array, block: int
    ) -> None:
        self._work, self._block, self.owned = work, block, np.flatnonzero(chosen[: sharing.owned])
        counts = work.comm.allgather(len(self.owned))
        numbers = np.where(chosen, sum(counts[: work.comm.rank]) + np.cumsum(chosen) - 1, -1)
        self._numbers = sharing.update(numbers)[nodes]  # PETSc skips the negative ones.
        # No row is longer than this, and those of nodes that many cells share are much shorter.
        room = sharing.sum(nodes, chosen[nodes].sum(axis=1, keepdims=True) * np.ones(nodes.shape))
        room = np.minimum(room[self.owned, None], [len(self.owned), sum(counts) - len(self.owned)])
        self._matrix = work.blocked("sbaij", block, room)

    def add(self, cells: Array, matrices: Array) -> None:
        """Take cells' whole matrices."""
        touched = (self._numbers[cells] >= 0).any(axis=1)
        rows = slice(None) if touched.all() else touched
        add_blocks(self._matrix, self._numbers[cells][rows], matrices[rows])

    def factorise(self, name: str) -> None:
        """Complete the matrix. ``name`` goes into the prefix of the solver's options."""
        self._matrix.assemble()
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        options = {**MUMPS, "pc_type": "cholesky", **mumps_by_blocks(self._block)}
        self._ksp = self._work.solver(self._matrix, options, name=name)
        self._work.set_up(self._ksp)

    def factor_size(self) -> tuple[float, float]:
        """The factor's entries, and the operations that made it."""
        factor = self._ksp.getPC().getFactorMatrix()
        entries = factor.getMumpsInfog(29)  # Negative, it counts millions.
        return max(entries, -1e6 * entries), factor.getMumpsRinfog(1)

    def solve(self, forces: Array) -> Array:
        """The values (node, unknown) at the ``owned`` nodes, for forces at all that a rank owns."""
        right = forces.reshape(-1, self._block)[self.owned]
        return self._work.solve(self._ksp, right.ravel()).reshape(right.shape)
