"""Choosing a solver, and solving one operator for any number of right-hand sides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dolfinx.common import Timer

from ..core.arrays import Array, matvec
from ..core.errors import InputError, SolverError, unknown
from ..kernels.stress import Stress
from ..statement.model import Model
from .block import BlockOperator
from .condensed import CondensedOperator
from .corrections import converge
from .fieldsplit import wants_multigrid
from .multiplier import ITERATIVE_CAP, iteration_pays
from .petsc import users_options, workspace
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

    may_choose = solver == "auto" or (is_block and not options)
    is_rubber = model.laws.exceeds(ITERATIVE_CAP)
    if may_choose and can_iterate and iteration_pays(structure.unknowns, is_rubber):
        try:
            return _solve_all(structure, models, is_block, True, options)
        except SolverError:
            if options:  # They were meant for the solver that failed.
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
            operator = kind(work, structure, iterative, options)
        return [_solve_one(operator, loading, name) for loading in loadings]


def _solve_one(
    operator: BlockOperator | CondensedOperator, loading: Loading, name: str
) -> Discrete:
    before, state = operator.iterations, operator.start(loading)
    with Timer("mixedelas: first solve"):
        state.correct(0)
    scale, error = converge(
        lambda passes: state.correct(passes).size(), state.stress.size, loading.kinematic_scale()
    )
    displacement, trace, structure = state.displacement(), state.trace, loading.structure
    if structure.free.count:  # Take the free motions out, so that nothing depends on the pins.
        amplitudes, rigid = structure.free.in_trace(trace), structure.rigid
        trace = trace - matvec(rigid.traces, amplitudes[rigid.facet_parts, None])
        displacement = displacement - structure.balance.in_cells(amplitudes)
    norm, iterations = state.stress.energy_norm(), operator.iterations - before
    return Discrete(
        loading, state.stress, displacement, trace, norm, scale, error, name, iterations
    )
