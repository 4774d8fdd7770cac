"""The symmetric positive definite system that elimination leaves for the multiplier."""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

import numpy as np

from ..core.arrays import Array, block_diagonal, matvec, sum_by
from ..forms.stress import Stress
from . import multigrid
from .elimination import Eliminated, augmentation, eliminate
from .petsc import MUMPS, Workspace, solve_with
from .pressure import PressureSystem
from .setup import Setup

# The largest bulk modulus, over μ, that each kind of solver sees in the multiplier's matrix.
_DIRECT_CAP, ITERATIVE_CAP = 1e4, 12.0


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
        # Symmetric block storage suits MUMPS, but few other preconditioners take it.
        matrix = self._create_matrix(work, "aij" if iterative or "pc_type" in options else "sbaij")
        self._cells: list[Eliminated] = []
        for batch in model.maps.batches(model.element.size**2):
            forces = setup.loads.cells[batch.cells]
            matrices, eliminated = eliminate(model, batch, forces, added, self.stress)
            self._insert(matrix, batch.cells, matrices)
            self._cells.append(eliminated)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        if self.trace.any():
            self._add_stress(self.stress, self.trace, self._q)

        defaults = multigrid.OPTIONS if iterative else _direct_options(setup)
        if options.get("pc_type", "mg") != "mg" and iterative:
            defaults = {key: value for key, value in defaults.items() if key.startswith("ksp_")}
        self._ksp = work.solver(matrix, defaults, options)
        self._own_tolerance = "ksp_rtol" not in options
        if self._ksp.getPC().getType() == "mg":
            multigrid.set_coarse_level(work, setup, matrix, self._ksp.getPC())
        elif "pc_type" in options:
            multigrid.set_near_nullspace(work, matrix, setup.unknowns.rigid_motions(setup.rigid))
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
        tolerance = 1e-3 if passes else 1e-9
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
        space, block = unknowns.space, unknowns.block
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
        rows = rows[: unknowns.owned] + np.array([1, 0])
        if kind == "aij":  # Counted in single rows and columns.
            rows = block * rows.repeat(block, axis=0)
        near, far = rows.T.astype(PETSc.IntType)

        matrix = work.own(PETSc.Mat().create(work.comm))
        matrix.setSizes(((unknowns.owned * block, None),) * 2, block)
        matrix.setType(kind)
        matrix.setPreallocationNNZ((near, far) if unknowns.owned else (0, 0))
        if kind == "sbaij":
            matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        return matrix

    def _insert(self, matrix: Any, cells: Array, matrices: Array) -> None:
        """Add cell matrices, turned to the nodes' frames and with fixed unknowns uncoupled."""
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
        numbers = unknowns.space.sharing.numbers[facets].astype(PETSc.IntType)
        values = np.ascontiguousarray(matrices).reshape(len(cells), -1)
        matrix.setValuesBlockedRCV(numbers, numbers, values, PETSc.InsertMode.ADD_VALUES)


def _direct_options(setup: Setup) -> dict[str, Any]:
    options: dict[str, Any] = {**MUMPS, "pc_type": "cholesky"}
    if setup.model.dim == 2 and setup.model.comm.size == 1:
        options["mat_mumps_icntl_7"] = 2  # Minimum fill is as good as dissection, and quicker.
    else:
        options["mat_mumps_icntl_15"] = -setup.unknowns.block  # Order facets, not unknowns.
    return options
