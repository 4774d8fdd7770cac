"""The symmetric positive definite system that elimination leaves for the multiplier."""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

import numpy as np

from ..core.arrays import Array, block_diagonal, matvec, sum_by
from ..forms.stress import Stress
from .elimination import Eliminated, augmentation, eliminate
from .multigrid import KRYLOV, Multigrid, set_near_nullspace
from .petsc import MUMPS, Workspace, add_blocks, solve_with
from .pressure import PressureSystem
from .setup import Setup

# The largest bulk modulus, over μ, that each kind of solver sees in the multiplier's matrix.
_DIRECT_CAP, ITERATIVE_CAP = 3e3, 5.0


class CondensedSystem:
    """Assembles the system, and corrects a stress and a multiplier by their residual.

    Attributes:
        stress: The current stress. It is in equilibrium on every cell from the start.
        trace: The current multiplier.
        iterations: The Krylov iterations on the multiplier's matrix so far.
    """

    def __init__(
        self, work: Workspace, setup: Setup, iterative: bool, options: Mapping[str, Any]
    ) -> None:
        model, self._setup = setup.model, setup
        self.stress, self.trace = Stress(model), setup.unknowns.prescribed.copy()
        self._q = np.zeros(len(model.maps))
        added = augmentation(model, ITERATIVE_CAP if iterative else _DIRECT_CAP)
        # Symmetric block storage suits our own solvers, but few of PETSc's preconditioners.
        foreign = "pc_type" in options
        matrix = self._create_matrix(work, "aij" if foreign else "sbaij")
        multigrid = Multigrid(work, setup) if iterative and not foreign else None
        self._cells: list[Eliminated] = []
        for batch in model.maps.batches(model.element.size**2):
            forces = setup.loads.cells[batch.cells]
            matrices, eliminated = eliminate(model, batch, forces, added, self.stress)
            matrices = self._constrain(batch.cells, matrices)
            facets = model.traces.cell_facets[batch.cells]
            add_blocks(matrix, model.traces.sharing.numbers[facets], matrices)
            if multigrid:
                multigrid.add(batch.cells, matrices)
            self._cells.append(eliminated)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        if self.trace.any():
            self._add_stress(self.stress, self.trace, self._q)

        # MUMPS orders whole facets, which is much quicker than ordering single unknowns.
        direct = {**MUMPS, "pc_type": "cholesky", "mat_mumps_icntl_15": -setup.unknowns.block}
        defaults = KRYLOV if iterative else direct
        self._ksp = work.solver(
            matrix, defaults | (multigrid.options if multigrid else {}), options
        )
        self._own_tolerance = "ksp_rtol" not in options
        if multigrid and self._ksp.getPC().getType() == "mg":
            multigrid.attach(matrix, self._ksp.getPC())
        if foreign:
            set_near_nullspace(work, matrix, setup.unknowns.rigid_motions(setup.rigid))
        self.iterations = 0
        self._ksp.setMonitor(self._count)

        self._pressures = None
        if added.any():
            coupling = np.zeros((len(model.maps), (model.dim + 1) * setup.unknowns.block + 1))
            for cells in self._cells:
                coupling[cells.batch.cells] = cells.coupling
            self._pressures = PressureSystem(work, setup, self._ksp, coupling)

    def correct(self, passes: int) -> Stress:
        """Solve for the residual left after so many passes, and return the change of stress."""
        setup = self._setup
        forces = setup.unknowns.restrict(setup.attainable(setup.imbalance(self.stress), passes))
        tolerance = 1e-2 if passes else 1e-9
        if self._own_tolerance:
            self._ksp.setTolerances(rtol=1e-1 if self._pressures else tolerance)
        if self._pressures:
            defect = self._q.copy()
            for cells in self._cells:
                defect[cells.batch.cells] -= np.vecdot(cells.pressure, self.stress.on(cells.batch))
            step, q = self._pressures.solve(forces, defect, tolerance)
        else:
            step, q = solve_with(self._ksp, forces), np.zeros_like(self._q)
        trace, change = setup.unknowns.extend(step), Stress(setup.model)
        self._add_stress(change, trace, q)
        self.stress.coefficients += change.coefficients
        self.trace += trace
        self._q += q
        return change

    def _count(self, _: Any, iteration: int, __: float) -> None:
        self.iterations += iteration > 0

    def _add_stress(self, stress: Stress, trace: Array, q: Array) -> None:
        for eliminated in self._cells:
            cells, recovery = eliminated.batch.cells, eliminated.recovery
            seen = trace[self._setup.model.traces.cell_facets[cells]].reshape(len(cells), -1)
            if eliminated.pressure.size:
                seen = np.column_stack([seen, q[cells]])
            stress.coefficients[cells, : recovery.shape[1]] += matvec(recovery, seen)

    def _create_matrix(self, work: Workspace, kind: str) -> Any:
        unknowns, dim = self._setup.unknowns, self._setup.model.dim
        space = unknowns.space
        # A facet couples to the other facets of its cells, which another rank may own.
        owners = space.sharing.owners[space.cell_facets]
        numbers = space.sharing.numbers[space.cell_facets]
        coupled = (
            numbers[:, :, None] < numbers[:, None]
            if kind == "sbaij"
            else ~np.eye(dim + 1, dtype=bool)
        )
        same = owners[:, :, None] == owners[:, None]
        counts = np.stack([(coupled & same).sum(axis=2), (coupled & ~same).sum(axis=2)], axis=-1)
        rows = space.sharing.combine(sum_by(space.cell_facets, counts, space.shape[0]))
        return work.blocked(kind, unknowns.block, rows[: unknowns.owned] + np.array([1, 0]))

    def _constrain(self, cells: Array, matrices: Array) -> Array:
        """Cell matrices, turned to the nodes' frames and with fixed unknowns uncoupled."""
        model, unknowns = self._setup.model, self._setup.unknowns
        facets, size = unknowns.space.cell_facets[cells], matrices.shape[1]
        if not model.element.unique_trace:
            scale = np.trace(matrices, axis1=1, axis2=2)[:, None, None] / size
            matrices = matrices + scale * np.kron(np.eye(model.dim + 1), self._setup.facet_shift())
        fixed = unknowns.fixed[facets].reshape(len(cells), size)
        held = np.flatnonzero(fixed.any(axis=1))
        if len(held):
            frames = unknowns.frames(facets[held]).reshape(len(held), -1, model.dim, model.dim)
            turn = block_diagonal(frames)
            free = ~fixed[held]
            keep = (free[:, :, None] & free[:, None]) | np.eye(size, dtype=bool)
            matrices[held] = turn.mT @ matrices[held] @ turn * keep
        return matrices
