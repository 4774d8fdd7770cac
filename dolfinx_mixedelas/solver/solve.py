"""Choosing a solver, and solving one operator for any number of right-hand sides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dolfinx.common import Timer

from ..core.arrays import Array, matvec
from ..core.errors import InputError, SolverError, unknown
from ..kernels.stress import Stress
from ..statement.model import Model
from .block import BlockOperator, BlockState
from .condensed import CondensedOperator, CondensedState
from .corrections import Corrections
from .fieldsplit import wants_multigrid
from .multiplier import ITERATIVE_CAP, iteration_pays
from .petsc import steers, users_options, workspace
from .setup import Loading, Structure

SOLVERS = ("auto", "direct", "iterative", "block")


@dataclass(frozen=True)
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


def solve(models: Sequence[Model], solver: str, given: Mapping[str, Any] | None) -> list[Discrete]:
    """Solve problems that differ only in their loads and prescribed values, with one operator.

    Every result has converged, or an error is raised.
    """
    model, options = models[0], users_options(given)
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    can_iterate = model.element.unique_trace
    if solver == "iterative" and not can_iterate:
        raise InputError(
            f"The {model.element.name} element's system can be singular: use solver='direct'."
        )
    with Timer("mixedelas: loads and supports"):
        structure = Structure(model)
    is_block = solver == "block"
    if solver == "iterative" or (is_block and wants_multigrid(options)):
        return _solve_all(structure, models, is_block, True, options)

    may_choose = solver == "auto" or (is_block and not steers(options))
    is_rubber = model.laws.exceeds(ITERATIVE_CAP)
    if may_choose and can_iterate and iteration_pays(structure.unknowns, is_rubber):
        try:
            return _solve_all(structure, models, is_block, True, options)
        except SolverError:
            if steers(options):  # They were meant for the solver that failed.
                raise
    return _solve_all(structure, models, is_block, False, options)


def _solve_all(
    structure: Structure,
    models: Sequence[Model],
    is_block: bool,
    iterative: bool,
    options: Mapping[str, Any],
) -> list[Discrete]:
    kind = BlockOperator if is_block else CondensedOperator
    name = "block" if is_block else "iterative" if iterative else "direct"
    with Timer("mixedelas: loads and supports"):  # First, as a mistake shows here.
        loadings = [Loading(structure, model, kind.loads_of(model)) for model in models]
    with workspace(structure.model.comm) as work:
        with Timer("mixedelas: assembly"):
            operator: Any
            if is_block:
                operator = BlockOperator(work, structure, iterative, options)
            else:
                body_forces = any(loading.loads.cells.any() for loading in loadings)
                operator = CondensedOperator(work, structure, iterative, options, body_forces)
        states = [operator.start(loading) for loading in loadings]
        judges = _converge(operator, states)
        return [_result(*pair, name) for pair in zip(states, judges, strict=True)]


def _converge(operator: Any, states: list[Any]) -> list[Corrections]:
    """Solve and correct all right-hand sides in step: a factorisation does many cheaply."""
    with Timer("mixedelas: first solve"):
        operator.correct(states, 0)
    judges = [Corrections(state.stress.size, state.loading.kinematic_scale()) for state in states]
    waiting, passes = list(range(len(states))), 1
    while waiting:
        changes = operator.correct([states[i] for i in waiting], passes)
        done = [judges[i].are_complete(c.size()) for i, c in zip(waiting, changes, strict=True)]
        waiting = [i for i, is_done in zip(waiting, done, strict=True) if not is_done]
        passes += 1
    return judges


def _result(state: BlockState | CondensedState, judge: Corrections, name: str) -> Discrete:
    loading = state.loading
    displacement, trace, structure = state.displacement(), state.trace, loading.structure
    if structure.free.count:  # Take the free motions out, so that nothing depends on the pins.
        amplitudes, rigid = structure.free.in_trace(trace), structure.rigid
        trace = trace - matvec(rigid.traces, amplitudes[rigid.facet_parts, None])
        displacement = displacement - structure.balance.in_cells(amplitudes)
    sizes = (state.stress.energy_norm(), judge.scale, judge.error)
    return Discrete(loading, state.stress, displacement, trace, *sizes, name, state.iterations)
