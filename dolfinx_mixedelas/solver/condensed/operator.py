"""The tuned path: elimination from reference tables, and a definite system for the multiplier."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...core import progress
from ...core.arrays import Array
from ...core.parallel import together
from ...kernels.elimination import Eliminated, eliminate
from ...kernels.stress import Stress
from ...statement.conditions import Loads
from ...statement.model import Model
from ..linalg.petsc import Workspace
from ..multiplier.direct import DirectSystem
from ..multiplier.system import MultiplierSystem
from ..rubber import INNER_TOLERANCE, cap_for
from ..structure import Loading, Structure
from .pressure import PressureSystem

# The bytes that all ranks together spend on keeping what curved cells could find again. That makes
# a small mesh's step a tenth quicker, and would triple the memory that a large one's cells take.
_ROOM_FOR_X = 2e8


class CondensedOperator:
    """Eliminates on all cells, and factorises or preconditions what is left.

    Attributes:
        cells: What is kept of each batch.
        multiplier: The system for λ.
        pressures: The system in λ and q, if a material is too stiff for the first alone.
        name: The solver's name.
        is_iterative: Whether a less accurate solve is cheaper.
    """

    def __init__(
        self, work: Workspace, structure: Structure, iterative: bool, options: Mapping[str, Any]
    ) -> None:
        model, unknowns, self.work = structure.model, structure.unknowns, work
        cap, size = cap_for(iterative), (model.dim + 1) * unknowns.block
        has_pressures = model.laws.exceeds(cap)
        self.multiplier: DirectSystem | MultiplierSystem
        if iterative or has_pressures or options or not model.element.unique_trace:
            self.multiplier = MultiplierSystem(work, unknowns, structure.rigid, iterative, options)
        else:
            self.multiplier = DirectSystem(work, unknowns)
        self.cells: list[Eliminated] = []
        coupling = np.zeros((len(model.maps) * has_pressures, size + 1))
        ordered = model.traces.in_facet_order
        with together(model.comm):
            for matrices, eliminated in _eliminations(structure, cap):
                cells = eliminated.batch.cells
                if has_pressures:
                    coupling[cells, :size] = ordered(cells, matrices[:, size], axes=1)
                    coupling[cells, size] = matrices[:, size, size] - 1
                model.add_facet_matrices(cells, matrices)
                matrices = ordered(cells, matrices, axes=2)
                if not model.element.unique_trace:
                    matrices = matrices + unknowns.shifts(matrices)
                for reduced in unknowns.reduced(cells, matrices):
                    self.multiplier.add(*reduced)
                self.cells.append(eliminated)
        self.multiplier.assemble()
        self.pressures = None
        if isinstance(system := self.multiplier, MultiplierSystem):
            system.attach(work.solver(system.matrix, system.options))
            if has_pressures:
                self.pressures = PressureSystem(work, structure, system.ksp, coupling)
        self.name, self.is_iterative = "iterative" if iterative else "direct", iterative

    def give_up_after(self, iterations: float) -> None:
        """Let an iteration fail early."""
        if isinstance(self.multiplier, MultiplierSystem):
            self.multiplier.give_up_after(iterations)

    @staticmethod
    def loads_of(model: Model) -> Loads:
        """A problem's loads."""
        return model.loads()

    def start(self, loadings: list[Loading]) -> list["CondensedState"]:
        """The states from which right-hand sides are solved."""
        states = [CondensedState(loading) for loading in loadings]
        traces, q = [state.trace for state in states], [state.q for state in states]
        self._respond(states, traces, q, with_loads=True)
        return states

    def correct(
        self, states: list["CondensedState"], passes: int, tolerance: float
    ) -> list[Stress]:
        """Solve for the residuals left after so many passes, and return the changes of stress."""
        forces = np.array([state.forces(passes) for state in states])
        steps: Any
        if self.pressures:
            found = [
                self._with_pressures(*pair, tolerance) for pair in zip(states, forces, strict=True)
            ]
            steps, q, iterations = map(list, zip(*found, strict=True))
        else:
            steps, iterations = self.multiplier.solve(forces, tolerance)
            q = [np.zeros_like(state.q) for state in states]

        traces = [states[0].loading.structure.unknowns.extend(step) for step in steps]
        for case, state in enumerate(states):
            state.trace += traces[case]
            state.q += q[case]
            state.iterations += iterations[case]
        return self._respond(states, traces, q, with_loads=False)

    def _with_pressures(
        self, state: "CondensedState", forces: Array, tolerance: float
    ) -> tuple[Array, Array, int]:
        """The changes of λ's free unknowns and of q, and the iterations that they took."""
        assert self.pressures and isinstance(self.multiplier, MultiplierSystem)
        before, defect = self.multiplier.iterations, state.q.copy()  # The residual of q = w·σ
        for kept in self.cells:
            defect[kept.batch.cells] -= np.vecdot(kept.pressure, state.stress.on(kept.batch))
        self.multiplier.aim_at(INNER_TOLERANCE)
        step, q = self.pressures.solve(forces, defect, tolerance)
        return step, q, self.multiplier.iterations - before

    def _respond(
        self, states: list["CondensedState"], traces: list[Array], q: list[Array], with_loads: bool
    ) -> list[Stress]:
        """Add the cells' response to multipliers and pressures. Returns the changes of stress."""
        models, loads = zip(
            *((s.loading.model, s.loading.loads.cells) for s in states), strict=True
        )
        changes = [Stress(model) for model in models]
        strained = [model if with_loads and model.eigenstrain else None for model in models]
        for kept in self.cells:
            cells = kept.batch.cells
            seen = np.stack([kept.model.traces.gather(trace, cells) for trace in traces], axis=1)
            pressures = np.column_stack([own[cells] for own in q])
            forces = np.stack([own[cells] for own in loads], axis=1) * with_loads
            if seen.any() or pressures.any() or forces.any() or any(strained):
                stresses, displacements = kept.respond(seen, pressures, forces, strained)
                for case, (state, change) in enumerate(zip(states, changes, strict=True)):
                    change.coefficients[cells, : stresses.shape[2]] = stresses[:, case]
                    state.displacement[cells] += displacements[:, case]
        for state, change in zip(states, changes, strict=True):
            state.stress.coefficients += change.coefficients
        return changes


def _eliminations(structure: Structure, cap: float) -> Iterator[tuple[Array, Eliminated]]:
    """Those of each batch, whose matrices may be overwritten."""

    def made() -> Iterator[tuple[Array, Eliminated]]:
        model = structure.model
        done, room = 0, _ROOM_FOR_X / model.comm.size
        for batch in model.maps.batches(model.element.size**2 // 2):
            matrices, eliminated = eliminate(model, batch, cap, room > 0)
            room -= 0 if eliminated.X is None else eliminated.X.nbytes
            done += len(batch)
            progress.report(f"eliminating, {done / len(model.maps):.0%}")
            yield matrices, eliminated

    if structure.eliminated is None:
        return made()
    if cap not in structure.eliminated:
        structure.eliminated[cap] = list(made())
    return ((matrices.copy(), eliminated) for matrices, eliminated in structure.eliminated[cap])


class CondensedState:
    """A stress that is in equilibrium on every cell, with its displacement and its multiplier.

    Attributes:
        displacement: u_h as (cell, function, direction).
        q: The cells' pressures, which stay zero unless a material is above the cap.
    """

    def __init__(self, loading: Loading) -> None:
        self.loading, self.iterations = loading, 0
        self.stress, self.displacement = Stress(loading.model), np.zeros_like(loading.loads.cells)
        self.trace = loading.prescribed.copy()
        self.q = np.zeros(len(loading.model.maps))

    def add(self, other: "CondensedState", factor: float) -> None:
        """Add a multiple of the solution for a right-hand side that has no loads."""
        self.stress.coefficients += factor * other.stress.coefficients
        self.displacement += factor * other.displacement
        self.trace += factor * other.trace
        self.q += factor * other.q

    def forces(self, passes: int) -> Array:
        """The residual of the free unknowns of λ, after so many passes."""
        imbalance = self.loading.attainable(self.loading.imbalance(self.stress, self.trace), passes)
        return self.loading.structure.unknowns.restrict(imbalance)
