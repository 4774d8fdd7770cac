"""A hybrid system, given by its tensors on each cell, as PETSc is to see it.

    [ A  B ] [ x ]     x: the cells' own unknowns
    [ C  D ] [ λ ]     λ: the multiplier

A is block diagonal, and is inverted cell by cell. The multiplier's matrix is summed from the cells'
C A⁻¹ B - D. PETSc gets the system negated, so that this is its Schur complement, and with x scaled
so that all residuals are forces.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from petsc4py import PETSc

import numpy as np

from ...core.arrays import Array, matvec
from ...core.blocks import ALL, CellMatrix
from ...core.dense import invert
from ...core.errors import SolverError
from ...core.parallel import together
from ..linalg.petsc import Workspace
from ..multiplier.system import MultiplierSystem
from ..multiplier.unknowns import TraceUnknowns
from .softening import Softening


class CellBlocks(NamedTuple):
    """A, B, C and D on each cell, with λ as (facet, the facet's node, direction).

    Attributes:
        symmetric: Whether the system is.
        definite: Whether its Schur complement is positive definite too.
    """

    A: CellMatrix
    B: CellMatrix
    C: CellMatrix
    D: CellMatrix
    symmetric: bool
    definite: bool


class HybridSystem:
    """The system, with its cells' blocks inverted.

    The arguments are those of ``FieldSplit``. ``multiplier`` takes the Schur complement.

    Attributes:
        weights: For each x, the factor that brings it to the unit of the root of an energy.
        scales: For each x, its size over that of the unknown that PETSc has for it.
    """

    def __init__(
        self,
        work: Workspace,
        blocks: CellBlocks,
        unknowns: TraceUnknowns,
        softening: Softening | None,
        shifted: bool,
        multiplier: MultiplierSystem | None,
    ) -> None:
        self._work = work
        self._blocks = blocks
        self._unknowns = unknowns
        self._softening = softening
        self._eliminate(shifted, multiplier)

    def _eliminate(self, shifted: bool, multiplier: MultiplierSystem | None) -> None:
        """Invert the cells' blocks, and hand their Schur complements to the multiplier's system."""
        A, B, C, D, symmetric, _ = self._blocks
        self._inverses = np.empty(A.shape)
        self.weights, self._stiffness = np.empty(A.shape[:2]), np.empty(A.shape[0])
        # The corner that PETSc sees has the shift in it. The residual's has not.
        self._corner, shifts = CellMatrix(*D.shape), np.zeros(D.shape if shifted else 0)
        self._corner.blocks = D.blocks + [(ALL, ALL, shifts)] * shifted
        with together(self._work.comm), _naming_singular_cells():
            for run in A.runs():
                own = self._softened(run)
                self.weights[run] = _weights(own)
                self._inverses[run] = inverse = invert(own)
                schur = _triple_product(C, inverse, B, run)
                if symmetric:  # See the same step in ``eliminate``.
                    schur = (schur + schur.mT) / 2
                self._stiffness[run] = np.abs(np.trace(schur, axis1=1, axis2=2)) / schur.shape[1]
                if shifted:
                    shifts[run] = -self._unknowns.shifts(schur)
                if self._corner.blocks:
                    schur -= self._corner.dense(run)
                if multiplier:
                    for reduced in self._unknowns.reduced(np.arange(run.start, run.stop), schur):
                        multiplier.add(*reduced)
        self.scales = np.sqrt(self._stiffness)[:, None] / self.weights

    def _softened(self, cells: slice) -> Array:
        own = self._blocks.A.dense(cells)
        if self._softening is not None:
            w = self._softening.vectors[cells]
            own += w[:, :, None] * w[:, None]
        return own

    def cell_rows(self, x: Array, trace: Array) -> Array:
        """A x + B λ as (cell, x), for a multiplier (facet, node, direction)."""
        return self._blocks.A @ x + self._blocks.B @ self._seen(trace)

    def facet_rows(self, x: Array, trace: Array) -> Array:
        """C x + D λ as (facet, node, direction)."""
        return self._summed(self._blocks.C @ x + self._blocks.D @ self._seen(trace))

    def cell_solver(self) -> Any:
        """The context of a PETSc preconditioner that applies the inverse of the first block."""
        scales, inverses = self.scales, self._inverses
        return _Shell(lambda r: -matvec(inverses, r.reshape(scales.shape) / scales) / scales)

    def nest(self) -> Any:
        """The whole matrix, as four blocks that act through the cells' tensors."""
        A, B, C, *_ = self._blocks
        work, unknowns, scales, corner = self._work, self._unknowns, self.scales, self._corner

        def own(x: Array) -> Array:
            return scales * x.reshape(scales.shape)

        def seen(free: Array) -> Array:
            return self._seen(unknowns.extend(free))

        def summed(forces: Array) -> Array:
            return unknowns.restrict(self._summed(forces))

        def shell(rows: int, columns: int, action: Callable[[Array], Array]) -> Any:
            sizes = ((rows, None), (columns, None))
            return work.own(PETSc.Mat().createPython(sizes, _Shell(action), comm=work.comm))

        n, m = scales.size, unknowns.owned * unknowns.block
        rows = [
            [
                shell(n, n, lambda x: -scales * (A @ own(x))),
                shell(n, m, lambda free: -scales * (B @ seen(free))),
            ],
            [
                shell(m, n, lambda x: -summed(C @ own(x))),
                shell(m, m, lambda free: -summed(corner @ seen(free))),
            ],
        ]
        return work.own(PETSc.Mat().createNest(rows, comm=work.comm))

    def whole(self) -> Any:
        """The whole matrix assembled, for a preconditioner of the user's choice."""
        B, C = self._blocks.B.dense(), self._blocks.C.dense()
        work, unknowns, scales = self._work, self._unknowns, self.scales
        (count, size), constraints = scales.shape, unknowns.constraints
        turn, is_absent = constraints.on_cells(unknowns.space.cell_facets), unknowns.facets < 0
        border = turn.shape[2]
        fixed = constraints.fixed[unknowns.facets].reshape(count, border)
        corner = (self._stiffness[:, None] * fixed)[..., None] * np.eye(border)
        corner -= turn.mT @ self._corner.dense() @ turn
        own = -scales[..., None] * self._softened(ALL) * scales[:, None]
        matrices = np.block(
            [[own, -scales[..., None] * B @ turn], [-turn.mT @ C * scales[:, None], corner]]
        )

        # Each rank numbers its x first, and then its part of λ.
        rows = scales.size + unknowns.owned * unknowns.block
        start = work.comm.exscan(rows) or 0
        firsts = start + scales.size + unknowns.block * np.arange(unknowns.space.sharing.size)
        traces = unknowns.space.sharing.update(firsts)[unknowns.facets, None] + np.arange(
            unknowns.block
        )
        traces[is_absent] = -1
        numbers = np.hstack(
            [start + np.arange(scales.size).reshape(count, size), traces.reshape(count, border)]
        )
        return work.assembled(rows, numbers, matrices)

    def _seen(self, trace: Array) -> Array:
        """A multiplier as (cell, λ)."""
        return trace[self._unknowns.space.cell_facets].reshape(self._blocks.C.shape[:2])

    def _summed(self, forces: Array) -> Array:
        """Forces (cell, λ), summed on each facet."""
        space = self._unknowns.space
        by_facet = forces.reshape(*space.cell_facets.shape, *space.shape[1:])
        return space.sharing.sum(space.cell_facets, by_facet)


class _Shell:
    """A PETSc matrix or preconditioner that is a function of this rank's entries."""

    def __init__(self, action: Callable[[Array], Array]) -> None:
        self._action = action

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array = self._action(x.array_r).ravel()

    apply = mult


def _triple_product(C: CellMatrix, inverses: Array, B: CellMatrix, cells: slice) -> Array:
    """C A⁻¹ B on some cells. The multiplier mostly meets the stress alone."""
    product = np.zeros((len(inverses), C.shape[1], B.shape[2]))
    for (rows, inner, left), (other, columns, right) in itertools.product(C.blocks, B.blocks):
        product[:, rows, columns] += left[cells] @ inverses[:, inner, other] @ right[cells]
    return product


def _weights(blocks: Array) -> Array:
    """The root of each unknown's energy.

    A stress has it on the block's diagonal. A displacement has none there, and takes that of the
    stresses which it drives.
    """
    diagonal = np.abs(np.diagonal(blocks, axis1=1, axis2=2))
    reciprocal = 1 / np.where(diagonal > 0, diagonal, np.inf)
    squares = np.einsum("cij,cij,cj->ci", blocks, blocks, reciprocal)
    return np.sqrt(np.where(diagonal > 0, diagonal, np.where(squares > 0, squares, 1)))


@contextmanager
def _naming_singular_cells() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError:
        raise SolverError(
            "The linear solve failed: a cell's block is singular. The form must fix a cell's own "
            "unknowns once the multiplier is given."
        ) from None
