"""The tuned path: elimination from reference tables, and a definite system for the multiplier."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

import numpy as np

from ..core import progress
from ..core.arrays import Array, matvec
from ..kernels.elimination import Eliminated, strained_stresses
from ..kernels.stress import Stress
from ..statement.conditions import Loads
from ..statement.model import Model
from .history import History, eliminations
from .multiplier import DIRECT_CAP, INNER_TOLERANCE, ITERATIVE_CAP, MultiplierSystem
from .petsc import Workspace
from .pressure import PressureSystem
from .setup import Loading, Structure


class CondensedOperator:
    """Eliminates on all cells, and factorises or preconditions what is left.

    With ``body_forces`` false it saves memory, and takes only loadings that have none.

    Attributes:
        cells: What is kept of each batch.
        multiplier: The system for λ.
        pressures: The system in λ and q, if a material is too stiff for the first alone.
        name: The solver's name.
        is_iterative: Whether a less accurate solve is cheaper.
        takes_guesses: Whether a guess of the multiplier alone makes it cheaper too.
        takes_body_forces: The argument ``body_forces``.
    """

    def __init__(
        self,
        work: Workspace,
        structure: Structure,
        iterative: bool,
        options: Mapping[str, Any],
        body_forces: bool = True,
        history: History | None = None,
    ) -> None:
        model, unknowns, self.work = structure.model, structure.unknowns, work
        cap, size = ITERATIVE_CAP if iterative else DIRECT_CAP, (model.dim + 1) * unknowns.block
        self.multiplier = MultiplierSystem(work, unknowns, structure.rigid, iterative, options)
        self._cap = cap
        self.cells: list[Eliminated] = []
        has_pressures = model.laws.exceeds(cap)
        coupling = np.zeros((len(model.maps) * has_pressures, size + 1))
        done, ordered = 0, model.traces.in_facet_order
        source = history.eliminated if history else eliminations
        for matrices, eliminated in source(model, cap, body_forces):
            cells = eliminated.batch.cells
            done += len(cells)
            progress.report(f"eliminating, {done / len(model.maps):.0%}")
            if has_pressures:
                coupling[cells, :size] = ordered(cells, matrices[:, size], axes=1)
                coupling[cells, size] = matrices[:, size, size] - 1
            for bed in model.beds:
                bed.add_matrices(cells, matrices)
            matrices = ordered(cells, matrices, axes=2)
            if not model.element.unique_trace:
                matrices = matrices + unknowns.shifts(matrices)
            self.multiplier.add(cells, matrices)
            self.cells.append(eliminated)
        self.multiplier.assemble()
        self.multiplier.attach(work.solver(self.multiplier.matrix, self.multiplier.options))
        self.pressures = None
        if has_pressures:
            self.pressures = PressureSystem(work, structure, self.multiplier.ksp, coupling)
        self.name = "iterative" if iterative else "direct"
        self.is_iterative, self.takes_body_forces = iterative, body_forces
        self.takes_guesses = iterative and not has_pressures
        self.give_up_after = self.multiplier.give_up_after

    @staticmethod
    def loads_of(model: Model) -> Loads:
        """A problem's loads."""
        return model.loads()

    def start(self, loadings: list[Loading], guesses: list[Array]) -> list["CondensedState"]:
        """The states from which right-hand sides are solved. There may be no ``guesses``."""
        states = [CondensedState(self.cells, *pair) for pair in zip_longest(loadings, guesses)]
        strained = [state.stress for state in states if state.loading.model.eigenstrain]
        for batch in (kept.batch for kept in self.cells if strained):
            models = [stress.model for stress in strained]
            strains = [model.eigenstrain for model in models if model.eigenstrain]
            if any(strain.coefficients[batch.cells].any() for strain in strains):
                responses = strained_stresses(models, batch, self._cap)
                for stress, z in zip(strained, responses, strict=True):
                    stress.coefficients[batch.cells, : z.shape[1]] += z
        return states

    def correct(
        self, states: list["CondensedState"], passes: int, tolerance: float
    ) -> list[Stress]:
        """Solve for the residuals left after so many passes, and return the changes of stress."""
        if self.pressures or not self.multiplier.is_factorised or len(states) == 1:
            return [self._correct_one(state, passes, tolerance) for state in states]
        forces = np.column_stack([state.forces(passes) for state in states])
        steps = self.work.solve(self.multiplier.ksp, forces)
        for state in states:
            state.iterations += 1
        return [state.advance(step, 0.0) for state, step in zip(states, steps.T, strict=True)]

    def _correct_one(self, state: "CondensedState", passes: int, tolerance: float) -> Stress:
        before, forces = self.multiplier.iterations, state.forces(passes)
        q: Array | float = 0.0
        if self.pressures:
            self.multiplier.aim_at(INNER_TOLERANCE)
            step, q = self.pressures.solve(forces, state.pressure_defect(), tolerance)
        else:
            self.multiplier.aim_at(tolerance)
            step = self.work.solve(self.multiplier.ksp, forces)
        state.iterations += self.multiplier.iterations - before
        return state.advance(step, q)


class CondensedState:
    """A stress that is in equilibrium on every cell, and its multiplier."""

    def __init__(self, cells: list[Eliminated], loading: Loading, guess: Array | None) -> None:
        self._cells, self.loading, model = cells, loading, loading.model
        self.iterations = 0
        self.stress, self.trace = Stress(model), loading.prescribed.copy()
        self._q = np.zeros(len(model.maps))
        if guess is not None:
            self.trace = loading.guessed(guess)
        if loading.loads.cells.any():
            for kept in cells:
                loaded = kept.loaded_stress(loading.loads.cells[kept.batch.cells])
                self.stress.coefficients[kept.batch.cells, : loaded.shape[1]] = loaded
        if self.trace.any():
            self.stress.coefficients += self._stress_of(self.trace, self._q).coefficients

    def forces(self, passes: int) -> Array:
        """The residual of the free unknowns of λ, after so many passes."""
        imbalance = self.loading.attainable(self.loading.imbalance(self.stress, self.trace), passes)
        return self.loading.structure.unknowns.restrict(imbalance)

    def pressure_defect(self) -> Array:
        """The residual of q = w·σ."""
        defect = self._q.copy()
        for kept in self._cells:
            defect[kept.batch.cells] -= np.vecdot(kept.pressure, self.stress.on(kept.batch))
        return defect

    def advance(self, step: Array, q: Array | float) -> Stress:
        """Add to the free unknowns of λ and to q, and return the change of stress."""
        trace, q = self.loading.structure.unknowns.extend(step), q + np.zeros_like(self._q)
        change = self._stress_of(trace, q)
        self.stress.coefficients += change.coefficients
        self.trace += trace
        self._q += q
        return change

    def displacement(self) -> Array:
        """u_h as (cell, function, direction)."""
        result = np.empty_like(self.loading.loads.cells)
        for kept in self._cells:
            result[kept.batch.cells] = kept.displacement(self.stress, self.trace)
        return result

    def _stress_of(self, trace: Array, q: Array) -> Stress:
        """The solenoidal stress that a multiplier and pressures give."""
        model = self.loading.model
        stress = Stress(model)
        for kept in self._cells:
            cells = kept.batch.cells
            border = model.traces.gather(trace, cells).reshape(len(cells), -1)
            if kept.pressure.size:
                border = np.column_stack([border, q[cells]])
            stress.coefficients[cells, : kept.from_border.shape[1]] = matvec(
                kept.from_border, border
            )
        return stress
