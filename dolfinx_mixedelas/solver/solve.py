"""Choosing a solver, and solving one operator for any number of right-hand sides."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx.common import Timer

from ..core import progress
from ..core.arrays import Array, matvec
from ..core.errors import InputError, SolverError, unknown
from ..core.parallel import anywhere
from ..kernels.stress import Stress
from ..statement.model import Model
from .block import BlockOperator, BlockState
from .condensed import CondensedOperator, CondensedState
from .corrections import ACCEPTED, Corrections, digits_needed, tolerance_for
from .costs import predict
from .fieldsplit import wants_multigrid
from .history import History
from .kept import Kept, keep, kept_for, release
from .multiplier import ITERATIVE_CAP
from .petsc import Workspace, steers, users_options
from .setup import Loading, Structure

SOLVERS = ("auto", "direct", "iterative", "block")


@dataclass(frozen=True, eq=False)
class Discrete:
    """The solution of the hybrid system.

    Attributes:
        loading: The right-hand side that it solves for.
        stress: σ_h.
        displacement: u_h as (cell, function, direction).
        trace: λ.
        norm: ‖σ_h‖_C.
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
    norm: float
    scale: float
    algebraic_error: float
    solver: str
    iterations: int
    options: Mapping[str, Any]


def solve(
    models: Sequence[Model],
    solver: str,
    given: Mapping[str, Any] | None,
    history: History | None = None,
    structure: Structure | None = None,
) -> list[Discrete]:
    """Solve problems that differ only in their loads and prescribed values, with one operator.

    Every result has converged, or an error is raised.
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
            kind = BlockOperator if solver == "block" else CondensedOperator
            loadings = [Loading(structure, each, kind.loads_of(each)) for each in models]

        def attempt(iterative: bool, patience: float = np.inf) -> list[Discrete]:
            with ExitStack() as stack:
                work = stack.enter_context(Workspace(model.comm))
                with work.active():
                    operator = _operator(work, kind, loadings, iterative, options, history)
                    operator.give_up_after(patience)
                    results = _converge(operator, loadings, history, options)
                    operator.give_up_after(np.inf)
                stack.pop_all()
            keep(Kept(operator, model, work))
            return results

        if solver == "iterative" or (solver == "block" and wants_multigrid(options)):
            return attempt(True)
        may_choose = solver == "auto" or (solver == "block" and not steers(options))
        if may_choose and (patience := _iterations_that_pay(structure, len(models), history)):
            try:
                return attempt(True, np.inf if steers(options) else patience)
            except SolverError:
                if steers(options):  # They were meant for the solver that failed.
                    raise
        return attempt(False)


def solve_again(discrete: Discrete, model: Model) -> Discrete:
    """Solve with a solution's operator for other loads, with its factorisation if that is kept."""
    structure, kept = discrete.loading.structure, kept_for(model)
    if kept:
        loading = Loading(structure, model, kept.operator.loads_of(model))
        has_forces = anywhere(model.comm, loading.loads.cells)
        if kept.operator.takes_body_forces or not has_forces:
            with progress.task("solving an adjoint problem"), kept.work.active():
                return _converge(kept.operator, [loading], None, discrete.options)[0]
    return solve([model], discrete.solver, discrete.options, None, structure)[0]


def _iterations_that_pay(structure: Structure, cases: int, history: History | None) -> float:
    """Zero if factorising should be quicker. Otherwise the iterations that it would cost."""
    if not structure.model.element.unique_trace:
        return 0
    is_rubber = structure.model.laws.exceeds(ITERATIVE_CAP)
    accepted, start = (history.accepted, history.error) if history else (ACCEPTED, 1.0)
    digits = digits_needed(accepted, 1.0 if is_rubber else start)
    costs = predict(structure.unknowns, digits, cases, is_rubber)
    return costs.direct / costs.iteration if costs.iterative < costs.direct else 0


def _operator(
    work: Workspace,
    kind: type,
    loadings: list[Loading],
    iterative: bool,
    options: Mapping[str, Any],
    history: History | None,
) -> Any:
    structure = loadings[0].structure
    with Timer("mixedelas: assembly"):
        if kind is BlockOperator:
            return BlockOperator(work, structure, iterative, options)
        body_forces = (
            structure.free.count > 0
            or anywhere(  # Balancing the loads leaves a slight one.
                work.comm, [loading.loads.cells.any() for loading in loadings]
            )
        )
        return CondensedOperator(work, structure, iterative, options, body_forces, history)


def _converge(
    operator: Any, loadings: list[Loading], history: History | None, options: Mapping[str, Any]
) -> list[Discrete]:
    """Solve and correct all right-hand sides in step: a factorisation does many cheaply."""
    history = history if history and operator.is_iterative else History()
    guesses = history.guesses(loadings[0].model) if operator.takes_guesses else []
    states = operator.start(loadings, guesses)
    with Timer("mixedelas: first solve"):
        operator.correct(
            states,
            0,
            tolerance_for(
                0, history.accepted, history.error if len(guesses) == len(loadings) else 1
            ),
        )
    judges = [
        Corrections(state.stress.size, state.loading.kinematic_scale(), history.accepted)
        for state in states
    ]
    waiting, passes = list(range(len(states))), 1
    while waiting:
        changes = operator.correct(
            [states[i] for i in waiting], passes, tolerance_for(passes, history.accepted)
        )
        done = [judges[i].are_complete(c.size()) for i, c in zip(waiting, changes, strict=True)]
        waiting = [i for i, is_done in zip(waiting, done, strict=True) if not is_done]
        passes += 1
    progress.report("recovering the displacement")
    return [_result(*pair, operator.name, options) for pair in zip(states, judges, strict=True)]


def _result(
    state: BlockState | CondensedState, judge: Corrections, name: str, options: Mapping[str, Any]
) -> Discrete:
    loading = state.loading
    displacement, trace, structure = state.displacement(), state.trace, loading.structure
    if structure.free.count:  # Take the free motions out, so that nothing depends on the pins.
        amplitudes, rigid = structure.free.in_trace(trace), structure.rigid
        trace = trace - matvec(rigid.traces, amplitudes[rigid.facet_parts, None])
        displacement = displacement - structure.balance.in_cells(amplitudes)
    sizes = (state.stress.energy_norm(), judge.scale, judge.error)
    how = (name, state.iterations, options)
    return Discrete(loading, state.stress, displacement, trace, *sizes, *how)
