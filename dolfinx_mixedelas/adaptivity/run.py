"""The state of an adaptive run: what each step solves, and what it asks of the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from ..core import progress
from ..core.arrays import Array
from ..core.parallel import anywhere, total
from ..estimators.certificate import certificates
from ..estimators.result import Estimate
from ..geometry.domain import Domain
from ..problem import Solution, estimate
from ..results.adjoints import adjoint_of
from ..results.intervals import interval
from ..results.quantities import PeakStress, Quantity, Result
from ..solver.corrections import ACCEPTED
from ..solver.kept import release
from ..solver.setup import Structure
from ..solver.solve import solve
from ..statement.cases import Cases
from ..statement.model import Model
from .forecast import refinable, refine_towards
from .marking import MARKINGS, mark_towards
from .targets import PeakTarget, Tolerance, Verdict, judge_energy, judge_interval

# An iteration may leave this share of the error that is asked for, and at most the second share of
# the stress. The bounds count it.
_ALGEBRAIC, _LOOSEST = 0.05, 1e-2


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


class Run:
    """Takes the steps, each on a refinement of the last one's mesh."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._peaks: dict[Any, PeakTarget] = {}
        # Of the last step: the cells to refine, and the indicators and excess of each aim
        self._marked = np.zeros(0, int)
        self._aimed: list[tuple[Array, float]] = []
        # The error in energy that is asked for. An interval's width is of the order of its square,
        # and later steps know it better. A peak is a value at a point, which needs more digits.
        kinds = [isinstance(quantity, PeakStress) for quantity, _ in settings.goals.values()]
        self._accuracy = settings.tol ** (2 if any(kinds) else 0.5 if kinds else 1)

    def refine(self, step: Step) -> Domain | None:
        """The mesh after a step that is not the last, or ``None`` if no cell can be refined."""
        domain, aims = step.domain, list(self._aimed)
        marked = refinable(domain, self._marked)
        if not anywhere(domain.comm, len(marked)):
            return None
        if not aims:
            return domain.refine_only(marked)
        # Each cell counts for the target to whose tolerance it adds most.
        shares = np.max(
            [x * excess / total(domain.comm, x**2) ** 0.5 for x, excess in aims], axis=0
        )
        worst = max(excess for _, excess in aims)
        return refine_towards(domain, marked, shares, worst, self._settings.max_cells)

    def step(self, model: Model) -> Step:
        """Solve and judge on a mesh."""
        settings, self._aimed = self._settings, []
        models = settings.cases.models(model) if settings.cases else [model.snapshot()]
        accepted = float(np.clip(_ALGEBRAIC * self._accuracy, ACCEPTED, _LOOSEST))
        structure = Structure(models[0])
        linear = {n: q for n, (q, _) in settings.goals.items() if not isinstance(q, PeakStress)}
        adjoints = {name: adjoint_of(q, structure).among(models) for name, q in linear.items()}
        everything = list(dict.fromkeys([*models, *(each.model for each in adjoints.values())]))
        found = solve(everything, settings.solver, settings.petsc_options, accepted, structure)
        release(model.comm)  # Every adjoint is solved, and the bounds can use the memory.
        solutions = dict(zip(everything, map(Solution, found), strict=True))
        if settings.estimator == "robust" or settings.goals:
            with progress.task(f"bounding the error on {model.domain.num_cells:,} cells"):
                certificates([solution.fields for solution in solutions.values()])

        steps, verdicts, mark = [], list[Verdict](), partial(self._mark, model.comm)
        for case, solution in enumerate(solutions[each] for each in models):
            error, results = estimate(solution, settings.estimator), {}
            if not settings.goals:
                verdicts.append(judge_energy(error, settings.tol, mark))
            for name, (quantity, tolerance) in settings.goals.items():
                if isinstance(quantity, PeakStress):
                    target = self._peaks.setdefault((case, name), PeakTarget(quantity, tolerance))
                    results[name], verdict = target.judge(solution.fields, mark)
                else:
                    bounded = interval(
                        solution.fields, adjoints[name], solutions[adjoints[name].model].fields
                    )
                    results[name] = bounded.result
                    verdict = judge_interval(name, bounded, tolerance, mark)
                verdicts.append(verdict)
            steps.append(Step(model.domain, solution, error, results=results))
        for solution in solutions.values():
            solution.fields.kept.pop("certificate", None)  # Users keep steps, and it is large.

        is_full = model.domain.num_cells >= settings.max_cells
        is_last = is_full or all(verdict.is_done for verdict in verdicts)
        converged = all(verdict.is_met for verdict in verdicts)
        steps = [replace(step, is_last=is_last, converged=converged) for step in steps]
        cases = dict(zip(settings.cases.names, steps, strict=True)) if settings.cases else {}
        worst = max(steps, key=lambda step: step.estimate.relative)
        self._marked = np.unique(np.concatenate([verdict.marked for verdict in verdicts]))
        self._accuracy = min(self._accuracy, *(verdict.accuracy for verdict in verdicts))
        return replace(worst, cases=cases)

    def _mark(self, comm: MPI.Intracomm, indicators: Array, excess: float) -> Array:
        """Aim at the tolerance, unless there is none or the user has chosen the marking."""
        settings = self._settings
        if settings.marking == "bulk" and settings.theta is None and excess < np.inf:
            self._aimed.append((indicators, excess))
            return mark_towards(comm, indicators, excess)
        theta = [settings.theta] if settings.theta else []
        return MARKINGS[settings.marking](comm, indicators, *theta)
