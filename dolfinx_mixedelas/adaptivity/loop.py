"""Solve, estimate, mark, refine."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ..core.errors import InputError, unknown
from ..core.parallel import anywhere
from ..estimators import check_estimator
from ..estimators.result import Estimate
from ..geometry.domain import Domain
from ..problem import Problem, Solution, estimate
from .marking import MARKINGS


@dataclass(frozen=True, eq=False)
class Step:
    """One mesh of an adaptive run.

    Attributes:
        domain: The mesh, with its names.
        solution: The solution on it.
        estimate: The solution's error estimate.
        is_last: Whether the tolerance or the largest size is reached, so that the run ends.
    """

    domain: Domain
    solution: Solution
    estimate: Estimate
    is_last: bool = False

    @property
    def num_cells(self) -> int:
        """The number of cells on all ranks together."""
        return self.domain.num_cells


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
) -> Iterator[Step]:
    """Refine where the error is, and yield a step for each mesh.

    The run ends once ``estimate.relative`` is ``tol`` or less, or with the first mesh of
    ``max_cells`` or more. It also ends if the cells to refine are too small for their coordinates.

    Args:
        problem: The problem on its first mesh.
        estimator: The ``kind`` of :func:`estimate`.
        tol: The relative error to reach.
        max_cells: The size of mesh at which to stop.
        marking: ``"bulk"`` (Dörfler) refines the fewest cells that hold ``theta`` of the squared
            estimate. ``"maximum"``, the paper's, refines those whose indicator is at least
            ``theta`` times the largest.
        theta: Between 0 and 1. By default ⅓ for bulk marking and ¼ for maximum marking.
        solver: As for :meth:`Problem.solve`.
        petsc_options: As for :meth:`Problem.solve`.
    """
    check_estimator(estimator, problem.model)
    if not isinstance(marking, str) or marking not in MARKINGS:
        raise unknown("marking", marking, MARKINGS)
    for name, value in (("tol", 1 if tol is None else tol), ("max_cells", max_cells)):
        if not (isinstance(value, Real) and value > 0):
            raise InputError(f"{name} must be a positive number, not {value!r}.")
    if theta is not None and not (isinstance(theta, Real) and 0 < theta <= 1):
        raise InputError(f"theta must satisfy 0 < theta <= 1, not {theta!r}.")

    def steps(problem: Problem) -> Iterator[Step]:
        while True:
            domain = problem.domain
            solution = problem.solve(solver=solver, petsc_options=petsc_options)
            error = estimate(solution, estimator)
            is_last = domain.num_cells >= max_cells or error.relative <= (tol or -1)
            yield Step(domain, solution, error, is_last)
            if is_last:
                return
            marked = MARKINGS[marking](domain.comm, error.cells, *([theta] if theta else []))
            marked = marked[domain.maps.sizes[marked] > 1e4 * domain.maps.resolution[marked]]
            if not anywhere(domain.comm, len(marked)):
                return
            problem = problem.with_domain(domain.refine(marked))

    return steps(problem)
