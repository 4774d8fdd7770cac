"""A hybrid system, given by its tensors on each cell, in PETSc's PCFIELDSPLIT.

    [ A  B ] [ x ]     x: the cells' own unknowns, the split named "cells"
    [ C  D ] [ λ ]     λ: the multiplier, the split named "traces"

A is block diagonal, and is inverted cell by cell. The Schur complement is summed from the cells'
C A⁻¹ B - D, and goes to the multiplier's solvers. PETSc gets the system negated, so that this is
its Schur complement too, and with x scaled so that all residuals are forces.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from petsc4py import PETSc

import numpy as np

from ..core.arrays import Array, matvec
from ..core.blocks import ALL, CellMatrix
from ..core.errors import SolverError
from ..core.inverses import Inverter
from ..core.parallel import together
from .corrections import tolerance_for
from .multiplier import INNER_TOLERANCE, MultiplierSystem
from .petsc import MUMPS, Workspace
from .rigid import RigidMotions
from .softening import Softening
from .unknowns import TraceUnknowns

_TRACES = "fieldsplit_traces_"
# The Krylov methods that need a definite preconditioner, which only the Schur complement has.
_DEFINITE_METHODS = ("cg", "minres")
# The outer iteration, for when the preconditioner has a softer material than the system.
_OUTER = {"ksp_type": "fgmres", "ksp_gmres_restart": 60, "ksp_max_it": 600}
# MUMPS on the whole indefinite matrix: room for delayed pivots, and scaling of rows and columns.
_WHOLE = {**MUMPS, "mat_mumps_icntl_14": 400, "mat_mumps_icntl_8": 8}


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


def wants_multigrid(options: Mapping[str, Any]) -> bool:
    """Whether the user's options ask for it on the Schur complement."""
    return options.get(f"{_TRACES}pc_type") == "mg"


class FieldSplit:
    """Solves a hybrid system for any number of right-hand sides.

    Args:
        work: Owns the PETSc objects.
        blocks: The system.
        unknowns: The multiplier's unknowns.
        rigid: The rigid motions.
        softening: What makes A safe to invert, or ``None`` if it is. The preconditioner is
            then not exact, and a Krylov method goes around it.
        shifted: Whether the multiplier is not unique, so that its matrix needs a shift.
        iterative: Whether the Schur complement is solved by multigrid, by default.
        chosen: The user's options.

    Attributes:
        ksp: The solver of the whole system.
        weights: For each x, the factor that brings it to the unit of the root of an energy.
    """

    def __init__(
        self,
        work: Workspace,
        blocks: CellBlocks,
        unknowns: TraceUnknowns,
        rigid: RigidMotions,
        softening: Softening | None,
        shifted: bool,
        iterative: bool,
        chosen: Mapping[str, Any],
    ) -> None:
        self._work, self._blocks, self._unknowns = work, blocks, unknowns
        self._softening, self._is_exact = softening, softening is None
        self._own_tolerance = "ksp_rtol" not in chosen
        self._multiplier: MultiplierSystem | None = None
        outer, inner = _share_out(chosen)
        is_split = outer.get("pc_type", "fieldsplit") == "fieldsplit"
        if is_split:
            kind = (blocks.symmetric, blocks.definite)
            self._multiplier = MultiplierSystem(work, unknowns, rigid, iterative, inner, *kind)
        self._eliminate(shifted)
        defaults = {"ksp_type": "preonly"} if self._is_exact else _OUTER
        if self._multiplier:
            self.ksp = self._split(self._multiplier, {**defaults, **outer})
        else:
            self.ksp = work.solver(self._nest(), {**_WHOLE, **defaults, **chosen}, self._whole())

    @property
    def iterations(self) -> int:
        """The Krylov iterations on the Schur complement so far, if it is iterated on."""
        system = self._multiplier
        return system.iterations if system and not system.is_factorised else 0

    def cell_rows(self, x: Array, trace: Array) -> Array:
        """A x + B λ as (cell, x), for a multiplier (facet, node, direction)."""
        return self._blocks.A @ x + self._blocks.B @ self._seen(trace)

    def facet_rows(self, x: Array, trace: Array) -> Array:
        """C x + D λ as (facet, node, direction)."""
        return self._summed(self._blocks.C @ x + self._blocks.D @ self._seen(trace))

    def solve(self, residual: tuple[Array, Array], passes: int) -> tuple[Array, Array]:
        """The changes of x and of the multiplier for a residual, after so many passes."""
        if self._own_tolerance:
            self.ksp.setTolerances(rtol=tolerance_for(passes))
        if self._multiplier:
            is_inner = self.ksp.getType() == "fgmres" and not self._is_exact
            self._multiplier.aim_at(INNER_TOLERANCE if is_inner else tolerance_for(0))
        in_cells = self._softening.consistent(residual[0])[0] if self._softening else residual[0]
        parts = ((self._scales * in_cells).ravel(), self._unknowns.restrict(residual[1]))
        inner = self._multiplier and self._multiplier.ksp
        x, free = np.split(
            self._work.solve(self.ksp, -np.concatenate(parts), inner), [parts[0].size]
        )
        return self._scales * x.reshape(self._scales.shape), self._unknowns.extend(free)

    def _eliminate(self, shifted: bool) -> None:
        """Invert the cells' blocks, and hand their Schur complements to the multiplier's system."""
        A, B, C, D, symmetric, _ = self._blocks
        self._inverses, invert = np.empty(A.shape), Inverter(self._work.comm, A.shape[1])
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
                if self._multiplier:
                    self._multiplier.add(np.arange(run.start, run.stop), schur)
        self._scales = np.sqrt(self._stiffness)[:, None] / self.weights

    def _softened(self, cells: slice) -> Array:
        own = self._blocks.A.dense(cells)
        if self._softening is not None:
            w = self._softening.vectors[cells]
            own += w[:, :, None] * w[:, None]
        return own

    def _split(self, multiplier: MultiplierSystem, outer: dict[str, Any]) -> Any:
        """The KSP whose preconditioner is the full Schur factorisation."""
        multiplier.assemble()
        options = {
            "pc_type": "fieldsplit",
            "pc_fieldsplit_type": "schur",
            "pc_fieldsplit_schur_fact_type": "full",
            "fieldsplit_cells_ksp_type": "preonly",
            "fieldsplit_cells_pc_type": "none",  # Until the inverses take its place below
            **outer,
            **{_TRACES + key: value for key, value in multiplier.options.items()},
        }
        matrix = self._nest()
        ksp = self._work.solver(matrix, options)
        pc, sets = ksp.getPC(), matrix.getNestISs()[0]
        pc.setFieldSplitIS(("cells", sets[0]), ("traces", sets[1]))
        pc.setFieldSplitSchurPreType(PETSc.PC.FieldSplitSchurPreType.USER, multiplier.matrix)
        pc.setUp()
        cells, traces = map(self._work.own, pc.getFieldSplitSchurGetSubKSP())
        scales, inverses = self._scales, self._inverses
        cells.getPC().setType("python")
        cells.getPC().setPythonContext(
            _Shell(lambda r: -matvec(inverses, r.reshape(scales.shape) / scales) / scales)
        )
        multiplier.attach(traces)
        self._work.set_up(traces)
        return ksp

    def _nest(self) -> Any:
        """The whole matrix, as four blocks that act through the cells' tensors."""
        A, B, C, *_ = self._blocks
        work, unknowns, scales, corner = self._work, self._unknowns, self._scales, self._corner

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
                shell(
                    m,
                    m,
                    lambda free: -summed(corner @ seen(free)),
                ),
            ],
        ]
        return work.own(PETSc.Mat().createNest(rows, comm=work.comm))

    def _whole(self) -> Any:
        """The whole matrix assembled, for a preconditioner of the user's choice."""
        B, C = self._blocks.B.dense(), self._blocks.C.dense()
        work, unknowns, scales = self._work, self._unknowns, self._scales
        (count, size), border = scales.shape, C.shape[1]
        facets, cells = unknowns.space.cell_facets, np.arange(count)
        turn = unknowns.turn(cells)
        fixed = unknowns.fixed[facets].reshape(count, border)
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
        traces = unknowns.space.sharing.update(firsts)[facets, None] + np.arange(unknowns.block)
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


def _share_out(chosen: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The user's options for the whole system's KSP, and those for the Schur complement's.

    Options for a factorisation or for multigrid need no prefix, as only the latter can use them.
    """
    outer: dict[str, Any] = {}
    inner: dict[str, Any] = {}
    for key, value in chosen.items():
        is_definite = key == "ksp_type" and value in _DEFINITE_METHODS
        if is_definite or key.startswith(("pc_factor_", "mat_", "mg_")):
            inner.setdefault(key, value)
        elif key.startswith(_TRACES):
            inner[key.removeprefix(_TRACES)] = value
        else:
            outer[key] = value
    return outer, inner
