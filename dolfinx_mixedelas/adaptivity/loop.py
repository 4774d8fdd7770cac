"""Solve, estimate, mark, refine."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

from ..core.errors import InputError, unknown
from ..core.parallel import anywhere
from ..estimators import check_estimator
from ..problem import Problem
from ..results.evaluation import check_quantity
from ..results.quantities import PeakStress, Quantity
from ..results.spots import check_peak
from ..solver.null_space.lifting import TooCoarseError
from ..statement.cases import Cases
from ..statement.model import Model
from .forecast import refinable
from .marking import MARKINGS
from .preparing import following_shape, resolving_skins
from .run import Run, Settings, Step
from .targets import Tolerance


def adapt(
    problem: Problem,
    *,
    estimator: str = "robust",
    tol: float | None = None,
    max_cells: int = 100_000,
    marking: str = "bulk",
    theta: float | None = None,
    solver: str = "auto",
    petsc_options: Mapping[str, Any] | None = None,
    goals: Mapping[Any, Quantity] | None = None,
    atol: float | Mapping[Any, float] | None = None,
    cases: Mapping[Any, Any] | None = None,
) -> Iterator[Step]:
    """Refine where the error is, and yield a step for each mesh.

    The run ends once ``estimate.relative`` is ``tol`` or less, and so is the effect of the
    geometry's error. With ``goals`` it ends once each result's half-width is at most ``tol`` times
    its value. For a peak stress that is the highest finite spot, which no other may be able to
    overtake. It also ends with the first mesh of ``max_cells`` or more, and if the cells to refine
    are too small for their coordinates. Given ``tol``, curved cells that are too far from the CAD
    model for a guarantee, and a thin skin of temperature, are refined before any solve on them.

    Args:
        problem: The problem on its first mesh.
        estimator: The ``kind`` of :func:`estimate`.
        tol: The relative error to reach.
        max_cells: The size of mesh at which to stop.
        marking: ``"bulk"`` (Dörfler) refines the fewest cells that hold ``theta`` of the squared
            estimate. ``"maximum"``, the paper's, refines those whose indicator is at least
            ``theta`` times the largest.
        theta: Between 0 and 1. By default ⅓ for bulk marking and ¼ for maximum marking. Given a
            tolerance and no ``theta``, bulk marking aims at it: it halves single edges, maybe
            several times between two solves, and marks less at the end.
        solver: As for :meth:`Problem.solve`.
        petsc_options: As for :meth:`Problem.solve`.
        goals: A quantity for each name. The mesh is refined for these, not for the energy.
        atol: A half-width that is small enough whatever the value, for all goals or by name. A
            result that may be zero needs one.
        cases: Load cases as for :meth:`Problem.solve_cases`. One mesh is refined for all.
    """
    check_estimator(estimator, problem.model)
    if not isinstance(marking, str) or marking not in MARKINGS:
        raise unknown("marking", marking, MARKINGS)
    _check_positive("tol", 1 if tol is None else tol)
    _check_positive("max_cells", max_cells)
    if theta is not None and not (isinstance(theta, Real) and 0 < theta <= 1):
        raise InputError(f"theta must satisfy 0 < theta <= 1, not {theta!r}.")
    targets = _goals(problem, {} if goals is None else goals, tol or 0.0, atol)
    loads = None if cases is None else Cases(problem.domain, cases)
    run = Run(
        Settings(
            estimator, tol or 0.0, max_cells, marking, theta, solver, petsc_options, targets, loads
        )
    )

    def steps(problem: Problem) -> Iterator[Step]:
        domain, statement = problem.domain, problem.model.statement
        if tol:
            conditions = [*statement.conditions, *(loads.conditions() if loads else [])]
            domain = resolving_skins(domain, conditions, statement.element.degree, tol, max_cells)
        while True:
            if tol:
                domain = following_shape(domain.curved_to(statement.geometry_degree), max_cells)
            model = problem.model if domain is problem.domain else Model(statement, domain)
            try:
                step = run.step(model)
            except TooCoarseError as error:
                cells = refinable(domain, error.cells)
                if domain.num_cells >= max_cells or not anywhere(domain.comm, len(cells)):
                    raise
                domain = domain.refine_only(cells)
                continue
            yield step
            if step.is_last or (finer := run.refine(step)) is None:
                return
            domain = finer

    return steps(problem)


def _goals(
    problem: Problem, goals: Any, tol: float, atol: Any
) -> dict[Any, tuple[Quantity, Tolerance]]:
    if not isinstance(goals, Mapping):
        raise InputError(f"goals must be a dict with a quantity for each name, not {goals!r}.")
    if atol is not None and not goals:
        raise InputError("atol applies to goals, and there are none.")
    for quantity in goals.values():
        check_quantity(quantity)
        if isinstance(quantity, PeakStress):
            check_peak(quantity, problem.model)
    absolute = (
        atol if isinstance(atol, Mapping) else {} if atol is None else dict.fromkeys(goals, atol)
    )
    for name, value in absolute.items():
        if name not in goals:
            raise unknown("goal in atol", name, goals)
        _check_positive("atol", value)
    return {name: (q, Tolerance(tol, absolute.get(name, 0.0))) for name, q in goals.items()}


def _check_positive(name: str, value: Any) -> None:
    if not (isinstance(value, Real) and float(value) > 0):
        raise InputError(f"{name} must be a positive number, not {value!r}.")
