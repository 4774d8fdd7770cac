"""The state of an adaptive run: what each step solves, and what it asks of the next."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ..core import progress
from ..core.arrays import Array
from ..core.parallel import anywhere
from ..estimators.certificate import certificates, forget_certificate
from ..estimators.estimate import Estimate
from ..geometry.domain import Domain
from ..postprocessing.fields import Fields
from ..problem import Solution, estimate
from ..results.adjoints import Adjoint, Linear, adjoint_of
from ..results.intervals import Interval, interval
from ..results.quantities import PeakStress, Quantity, Result
from ..results.spots import Spots, find_averaged, find_spots
from ..solver.cache import release
from ..solver.contact import ContactSolver
from ..solver.corrections import ACCEPTED
from ..solver.solve import Discrete, solve, solve_again
from ..solver.structure import Structure
from ..statement.cases import Cases
from ..statement.model import Model
from .forecast import Aim, refinable, refine_towards
from .marking import MARKINGS
from .targets import Tolerance, Verdict, judge_energy, judge_interval, judge_spots

# An iteration may leave this share of the error that is asked for, and at most the second share of
# the stress. The bounds count it.
_ALGEBRAIC, _LOOSEST = 0.05, 1e-2
# A value at a point needs more digits: the error in energy is this share of its tolerance.
_AT_POINT = 0.1


@dataclass(frozen=True, eq=False)
class Step:
    """One mesh of an adaptive run.

    Attributes:
        domain: The mesh, with its names.
        solution: The solution on it.
        estimate: The solution's error estimate.
        is_last: Whether the tolerance or the largest size is reached, so that the run ends.
        converged: Whether the tolerance is reached.
        results: A :class:`Result` for the name of each goal.
        cases: With load cases, a step for each name. The solution, the estimate and the results
            above are then those of the case with the largest relative error.
    """

    domain: Domain
    solution: Solution
    estimate: Estimate
    is_last: bool = False
    converged: bool = False
    results: dict[Any, Result] = field(default_factory=dict)
    cases: dict[Any, "Step"] = field(default_factory=dict)

    @property
    def num_cells(self) -> int:
        """The number of cells on all ranks together."""
        return self.domain.num_cells


@dataclass(frozen=True)
class Settings:
    """The checked arguments of ``adapt``. A ``tol`` of zero is none."""

    estimator: str
    tol: float
    max_cells: float
    marking: str
    theta: float | None
    solver: str
    petsc_options: Mapping[str, Any] | None
    goals: dict[Any, tuple[Quantity, Tolerance]]
    cases: Cases | None


class _Case(NamedTuple):
    """A load case's solution, and by name each linear goal's adjoint with its solution."""

    solution: Solution
    adjoints: dict[Any, tuple[Adjoint, Fields]]


class Run:
    """Takes the steps, each on a refinement of the last one's mesh."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # Of the last step: the cells to refine once, the errors to lower and the sizes to reach
        self._marked, self._aims, self._sizes = np.zeros(0, int), list[Aim](), list[Array]()
        self._contact = ContactSolver(settings.solver, settings.petsc_options)
        self._accuracy = _first_accuracy(settings)

    def refine(self, step: Step) -> Domain | None:
        """The mesh after a step that is not the last, or ``None`` if no cell can be refined."""
        domain = step.domain
        marked = refinable(domain, self._marked)
        sizes = np.vstack([np.zeros((0, domain.dim + 1)), *self._sizes])
        if anywhere(domain.comm, len(marked)):
            domain = domain.refine_only(marked)
            return refine_towards(domain, [], sizes, self._settings.max_cells) or domain
        return refine_towards(domain, self._aims, sizes, self._settings.max_cells)

    def step(self, model: Model) -> Step:
        """Solve and judge on a mesh."""
        settings, self._aims = self._settings, []
        models = settings.cases.models(model) if settings.cases else [model.snapshot()]
        linear = {n: q for n, (q, _) in settings.goals.items() if not isinstance(q, PeakStress)}
        solve_cases = self._with_contact if model.contacts else self._linear
        cases_solved = list(solve_cases(models, linear))

        steps, verdicts, mark = [], list[Verdict](), partial(self._mark, model.comm)
        for solution, adjoints in cases_solved:
            error, results = estimate(solution, settings.estimator), {}
            if not settings.goals:
                verdicts.append(judge_energy(error, settings.tol, mark))
            for name, (quantity, tolerance) in settings.goals.items():
                found: Interval | Spots
                if not isinstance(quantity, PeakStress):
                    found = interval(solution.fields, *adjoints[name])
                elif quantity.over is not None:
                    found = find_averaged(solution.fields, quantity)
                else:
                    found = find_spots(solution.fields, quantity)
                results[name] = found.result
                if isinstance(found, Spots):
                    verdict = judge_spots(name, found, tolerance, mark)
                else:
                    verdict = judge_interval(name, found, tolerance, mark)
                verdicts.append(verdict)
            steps.append(Step(solution.domain, solution, error, results=results))
        for solution, _ in cases_solved:
            forget_certificate(solution.fields)  # Users keep steps, and it is large.

        is_full = model.domain.num_cells >= settings.max_cells
        is_last = is_full or all(verdict.is_done for verdict in verdicts)
        converged = all(verdict.is_met for verdict in verdicts)
        steps = [replace(step, is_last=is_last, converged=converged) for step in steps]
        cases = dict(zip(settings.cases.names, steps, strict=True)) if settings.cases else {}
        worst = max(steps, key=lambda step: step.estimate.relative)
        self._marked = np.unique(np.concatenate([verdict.marked for verdict in verdicts]))
        self._sizes = [verdict.sizes for verdict in verdicts if verdict.sizes is not None]
        self._accuracy = min(self._accuracy, *(verdict.accuracy for verdict in verdicts))
        return replace(worst, cases=cases)

    def _linear(self, models: list[Model], goals: Mapping[Any, Linear]) -> Iterator[_Case]:
        """All load cases and adjoint problems, with one operator."""
        settings, structure = self._settings, Structure(models[0])
        accepted = float(np.clip(_ALGEBRAIC * self._accuracy, ACCEPTED, _LOOSEST))
        adjoints = {name: adjoint_of(q, structure).among(models) for name, q in goals.items()}
        everything = list(dict.fromkeys([*models, *(each.model for each in adjoints.values())]))
        solved = solve(everything, settings.solver, settings.petsc_options, accepted, structure)
        return self._certified(models, adjoints, dict(zip(everything, solved, strict=True)))

    def _with_contact(self, models: list[Model], goals: Mapping[Any, Linear]) -> Iterator[_Case]:
        """Each load case with an operator of its own, which its adjoint problems share."""
        for discrete in self._contact.solutions(models):
            model, structure = discrete.loading.model, discrete.loading.structure
            adjoints = {name: adjoint_of(q, structure).among([model]) for name, q in goals.items()}
            others = [each.model for each in adjoints.values() if each.model is not model]
            duals = solve_again(discrete, others) if others else []
            solved = dict(zip([model, *others], [discrete, *duals], strict=True))
            yield from self._certified([model], adjoints, solved)

    def _certified(
        self, models: list[Model], adjoints: dict[Any, Adjoint], solved: dict[Model, Discrete]
    ) -> Iterator[_Case]:
        settings, domain = self._settings, models[0].domain
        if not any(getattr(quantity, "over", None) for quantity, _ in settings.goals.values()):
            release(domain.comm)  # Every adjoint is solved, and the bounds can use the memory.
        solutions = {model: Solution(discrete) for model, discrete in solved.items()}
        if settings.estimator == "robust" or settings.goals:
            with progress.task(f"bounding the error on {domain.num_cells:,} cells"):
                certificates([solution.fields for solution in solutions.values()])
        duals = {name: (own, solutions[own.model].fields) for name, own in adjoints.items()}
        return (_Case(solutions[model], duals) for model in models)

    def _mark(self, comm: MPI.Intracomm, indicators: Array, excess: float) -> Array:
        """Aim at the tolerance, unless there is none or the user has chosen the marking."""
        settings = self._settings
        if settings.marking == "bulk" and settings.theta is None and excess < np.inf:
            self._aims.append(Aim(indicators, excess))
            return np.zeros(0, int)
        theta = [settings.theta] if settings.theta else []
        return MARKINGS[settings.marking](comm, indicators, *theta)


def _first_accuracy(settings: Settings) -> float:
    """The error in energy that is asked for, until the steps know it better."""
    if any(isinstance(quantity, PeakStress) for quantity, _ in settings.goals.values()):
        return _AT_POINT * settings.tol
    if settings.goals:
        return float(settings.tol**0.5)  # An interval's width is of the order of its square.
    return settings.tol
