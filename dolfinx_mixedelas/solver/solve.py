"""Choosing a solver, and solving one operator for any number of right-hand sides."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dolfinx.common import Timer

from ..core import progress
from ..core.arrays import Array, matvec
from ..core.errors import InputError, SolverError, unknown
from ..core.machine import free_bytes
from ..kernels.stress import Stress
from ..statement.model import Model
from .block.fieldsplit import wants_multigrid
from .block.operator import BlockOperator
from .border import Bordered
from .cache import Kept, keep, kept_for, release
from .condensed.operator import CondensedOperator
from .corrections import ACCEPTED, Corrections, digits_needed
from .costs import predict
from .interface import Operator, State
from .linalg.factor import needs_mumps
from .linalg.petsc import Workspace, steers, users_options
from .rubber import ITERATIVE_CAP
from .structure import Loading, Structure

SOLVERS = ("auto", "direct", "iterative", "block")


@dataclass(frozen=True, eq=False)
class Discrete:
    """The solution of the hybrid system.

    Attributes:
        loading: The right-hand side that it solves for.
        stress: σ_h.
        displacement: u_h as (cell, function, direction).
        trace: λ.
        pinned_trace: The same before its free motions were taken out. The foundations' forces
            are from this, as a stiff round one resists even those slightly.
        norm: ‖σ_h‖_C.
        thickness_energy: As the model has it.
        scale: A size, in the same unit, against which rounding errors are small.
        algebraic_error: A bound on what further corrections would change, from the last ones.
        solver: The solver that was used.
        iterations: Its Krylov iterations.
        options: The user's options for it.
    """

    loading: Loading
    stress: Stress
    displacement: Array
    trace: Array
    pinned_trace: Array
    norm: float
    thickness_energy: tuple[float, float]
    scale: float
    algebraic_error: float
    solver: str
    iterations: int
    options: Mapping[str, Any]

    @property
    def imbalance(self) -> Array:
        """As the loading has it: minus the supports' forces, and what the solver has left."""
        return self.loading.imbalance(self.stress, self.pinned_trace)


class _Way(NamedTuple):
    """A way to solve: PETSc's options beside the user's, and the iterations before giving up."""

    iterates: bool
    options: Mapping[str, Any]
    patience: float = np.inf


def solve(
    models: Sequence[Model],
    solver: str,
    given: Mapping[str, Any] | None,
    accepted: float = ACCEPTED,
    structure: Structure | None = None,
) -> list[Discrete]:
    """Solve problems that differ only in their loads and prescribed values, with one operator.

    Every result has converged, or an error is raised. An iteration may leave the share ``accepted``
    of the stress as its error.
    """
    model, options = models[0], users_options(given)
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    if solver == "iterative" and not model.element.unique_trace:
        raise InputError(
            f"The {model.element.name} element's system can be singular: use solver='direct'."
        )
    release(model.comm)
    with progress.task(f"solving on {model.domain.num_cells:,} cells"):
        with Timer("mixedelas: loads and supports"):  # First, as a mistake shows here.
            structure = structure or Structure(model)
            kind: type[Operator[Any]] = BlockOperator if solver == "block" else CondensedOperator
            loadings = [Loading(structure, each, kind.loads_of(each)) for each in models]

        def attempt(way: _Way) -> list[Discrete]:
            with ExitStack() as stack:
                work = stack.enter_context(Workspace(model.comm))
                with work.active():
                    with Timer("mixedelas: assembly"):
                        operator = kind(work, structure, way.iterates, {**way.options, **options})
                    operator.give_up_after(way.patience)
                    bordered = Bordered(operator, structure)
                    results = _results(bordered, loadings, accepted, options)
                    operator.give_up_after(np.inf)
                stack.pop_all()
            keep(Kept(bordered, structure, work))
            return results

        *quicker, safest = _ways(
            model, solver, options, len(models) + structure.num_shared, accepted
        )
        for way in quicker:
            with suppress(SolverError):
                return attempt(way)
            progress.report("trying a slower and safer solver")
        return attempt(safest)


def _ways(
    model: Model, solver: str, options: Mapping[str, Any], cases: int, accepted: float
) -> list[_Way]:
    """The ways to try in turn, each slower and safer than the last."""
    is_free = solver == "auto" or (solver == "block" and not steers(options))
    iterates = solver == "iterative" or (solver == "block" and wants_multigrid(options))
    allowed = [False, True] if is_free and model.element.unique_trace else [iterates]
    iterative, patience = _choose(model, allowed, cases, accepted)
    if iterative and (steers(options) or patience == np.inf):
        return [_Way(True, {})]
    ways = [_Way(True, {}, patience)] * iterative + [_Way(False, {})]
    if solver != "block" and not options and not needs_mumps(model.domain):
        ways.append(_Way(False, {"pc_factor_mat_solver_type": "mumps"}))
    return ways


def solve_again(discrete: Discrete, models: Sequence[Model]) -> list[Discrete]:
    """Solve with a solution's operator for other loads, with its factorisation if that is kept."""
    structure = discrete.loading.structure
    if kept := kept_for(structure):
        loadings = [
            Loading(structure, each, kept.solver.operator.loads_of(each)) for each in models
        ]
        with progress.task("solving an adjoint problem"), kept.work.active():
            return _results(kept.solver, loadings, ACCEPTED, discrete.options)
    return solve(models, discrete.solver, discrete.options, ACCEPTED, structure)


def _choose(model: Model, ways: list[bool], cases: int, accepted: float) -> tuple[bool, float]:
    """The quickest of some ways, given by whether they iterate, that fits into the free memory.

    Returns:
        Whether to iterate, and after how many iterations to factorise instead, if that may be done.
    """
    costs = predict(model, digits_needed(accepted), cases, model.laws.exceeds(ITERATIVE_CAP))
    cost_of, free = {False: costs.direct, True: costs.iterative}, free_bytes(model.comm)
    fitting = [way for way in ways if cost_of[way].memory <= free]
    if not fitting:
        may_iterate = costs.iterative.memory <= free and model.element.unique_trace
        needed = min(cost_of[way].memory for way in ways)
        raise SolverError(_too_large(model, needed, free, may_iterate))
    iterative = min(fitting, key=lambda way: cost_of[way].seconds)
    progress.report(expected=cost_of[iterative].seconds)
    return iterative, costs.direct.seconds / costs.iteration if False in fitting else np.inf


def _too_large(model: Model, needed: float, free: float, may_iterate: bool) -> str:
    cells, element = model.domain.num_cells, model.element
    others = ["solver='iterative'"] if may_iterate else []
    others += ["an element of lower degree"] if element.degree > 1 else []
    return (
        f"{cells:,} cells of {element.name} need about {needed / 1e9:.2g} GB of memory, and "
        f"{free / 1e9:.2g} GB are free. About {float(f'{cells * free / needed:.2g}'):,.0f} cells "
        f"would fit. Use {', '.join([*others, 'a coarser mesh'])} or a larger machine."
    )


def _results(
    solver: Bordered[Any], loadings: list[Loading], accepted: float, options: Mapping[str, Any]
) -> list[Discrete]:
    states, judges = solver.solve(loadings, accepted)
    progress.report("recovering the displacement")
    name = solver.operator.name
    return [_result(*pair, name, options) for pair in zip(states, judges, strict=True)]


def _result(state: State, judge: Corrections, name: str, options: Mapping[str, Any]) -> Discrete:
    displacement, trace, structure = state.displacement, state.trace, state.loading.structure
    if structure.free.count:  # Take the free motions out, so that nothing depends on the pins.
        amplitudes, rigid = structure.free.in_trace(trace), structure.rigid
        trace = trace - matvec(rigid.traces, amplitudes[rigid.facet_parts, None])
        displacement = displacement - structure.balance.in_cells(amplitudes)
    loading = state.loading.solved(trace)
    state.stress.model = loading.model
    sizes = (state.stress.energy_norm(), loading.model.thickness_energy(), judge.scale, judge.error)
    how = (name, state.iterations, options)
    return Discrete(loading, state.stress, displacement, trace, state.trace, *sizes, *how)
