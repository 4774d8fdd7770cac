"""The state of an adaptive run: what each step solves, and what it asks of the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..elements import simplex
from ..elements.polynomials import Polynomials
from ..estimators.result import Estimate
from ..geometry.domain import Domain
from ..postprocessing.fields import Fields
from ..problem import Solution, estimate
from ..results.adjoints import adjoint_of
from ..results.intervals import interval
from ..results.quantities import PeakStress, Quantity, Result
from ..solver.corrections import ACCEPTED
from ..solver.history import History
from ..solver.setup import Structure
from ..solver.solve import solve
from ..statement.cases import Cases
from ..statement.model import Model
from .marking import MARKINGS, Aim
from .targets import Marker, PeakTarget, Tolerance, Verdict, judge_energy, judge_interval

# A step that is not the last may leave an algebraic error of this share of its relative estimate
# squared, and of at most the second. Its strain energy then has as many good digits as before.
_LOOSE, _LOOSEST = 0.1, 1e-4
# A step is solved as the last if its error is expected to be within this multiple of the tolerance.
_NEARLY = 1.25
# A guess's error is about this multiple of the estimate on the mesh that it comes from.
_GUESS = 1.5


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
        self._settings, self._history = settings, History()
        self._aims: dict[Any, Aim] = {}
        self._peaks: dict[Any, PeakTarget] = {}

    def step(self, model: Model) -> tuple[Step, Array]:
        """Solve and judge on a mesh. Returns the step, and the cells to refine."""
        is_full = model.domain.num_cells >= self._settings.max_cells
        if is_full:
            self._history.accepted = ACCEPTED
        step, marked = self._attempt(model, is_full)
        if (
            step.is_last
            and step.solution.solver == "iterative"
            and self._history.accepted > ACCEPTED
        ):
            self._history = History()  # It came sooner than expected.
            step, marked = self._attempt(model, is_full)
        return step, marked

    def hand_on(self, step: Step) -> None:
        """Prepare the next solve, from a step that is not the last."""
        steps, history = list(step.cases.values()) or [step], self._history
        errors = [each.estimate.relative for each in steps]
        history.displacements = [_nodal(each.solution.fields) for each in steps]
        history.error = min(_GUESS * max(*errors, ACCEPTED), 1)
        may_end = self._settings.tol and all(aim.expected < _NEARLY for aim in self._aims.values())
        loose = np.clip(_LOOSE * min(errors) ** 2, ACCEPTED, _LOOSEST)
        history.accepted = ACCEPTED if may_end or self._settings.goals else float(loose)

    def _attempt(self, model: Model, is_full: bool) -> tuple[Step, Array]:
        settings = self._settings
        models = settings.cases.models(model) if settings.cases else [model.snapshot()]
        structure = Structure(models[0])
        linear = {n: q for n, (q, _) in settings.goals.items() if not isinstance(q, PeakStress)}
        adjoints = {name: adjoint_of(quantity, structure) for name, quantity in linear.items()}
        everything = [*models, *(adjoint.model for adjoint in adjoints.values())]
        found = solve(everything, settings.solver, settings.petsc_options, self._history, structure)
        duals = dict(zip(adjoints, map(Fields, found[len(models) :]), strict=True))

        steps, verdicts = [], list[Verdict]()
        for case, solution in enumerate(map(Solution, found[: len(models)])):
            error, results = estimate(solution, settings.estimator), {}
            if not settings.goals:
                verdicts.append(judge_energy(error, settings.tol, self._marker(model, case)))
            for name, (quantity, tolerance) in settings.goals.items():
                mark = self._marker(model, (case, name))
                if isinstance(quantity, PeakStress):
                    target = self._peaks.setdefault((case, name), PeakTarget(quantity, tolerance))
                    results[name], verdict = target.judge(solution.fields, error, mark)
                else:
                    bounded = interval(solution.fields, adjoints[name], duals[name])
                    results[name], verdict = (
                        bounded.result,
                        judge_interval(name, bounded, tolerance, mark),
                    )
                verdicts.append(verdict)
            steps.append(Step(model.domain, solution, error, results=results))
            solution.fields.kept.pop("certificate", None)  # Users keep steps, and it is large.

        is_last = is_full or all(verdict.is_done for verdict in verdicts)
        converged = all(verdict.is_met for verdict in verdicts)
        steps = [replace(step, is_last=is_last, converged=converged) for step in steps]
        cases = dict(zip(settings.cases.names, steps, strict=True)) if settings.cases else {}
        worst = max(steps, key=lambda step: step.estimate.relative)
        return replace(worst, cases=cases), np.unique(np.concatenate([v.marked for v in verdicts]))

    def _marker(self, model: Model, target: Any) -> Marker:
        """Each target aims by itself, unless the user has chosen the marking."""
        settings = self._settings

        def mark(indicators: Array, excess: float) -> Array:
            if settings.marking == "bulk" and settings.theta is None and excess < np.inf:
                return self._aims.setdefault(target, Aim(model.comm, model.dim)).mark(
                    indicators, excess
                )
            theta = [settings.theta] if settings.theta else []
            return MARKINGS[settings.marking](model.comm, indicators, *theta)

        return mark


def _nodal(fields: Fields) -> Array:
    """u* at the Lagrange nodes of its degree."""
    dim, degree = fields.model.dim, fields.model.element.degree + 1
    return Polynomials(dim, degree).values(simplex.lagrange(dim, degree).points) @ fields.local
