"""The state of an adaptive run: what each step solves, and what it asks of the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array
from ..core.parallel import anywhere, total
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
from .forecast import refinable, refine_towards
from .marking import MARKINGS, mark_towards
from .targets import PeakTarget, Tolerance, Verdict, judge_energy, judge_interval

# A step that is not the last may leave an algebraic error of this share of its relative estimate
# squared, and of at most the second. Its strain energy then has as many good digits as before.
_LOOSE, _LOOSEST = 0.1, 1e-4
# A step is solved as the last if its error is expected to be within this multiple of the tolerance.
_NEARLY = 1.15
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
        self._peaks: dict[Any, PeakTarget] = {}
        # Of the last step: the cells to refine, and the indicators and excess of each aim
        self._marked = np.zeros(0, int)
        self._aimed: list[tuple[Array, float]] = []

    def step(self, model: Model) -> Step:
        """Solve and judge on a mesh."""
        is_full = model.domain.num_cells >= self._settings.max_cells
        if is_full:
            self._history.accepted = ACCEPTED
        step = self._attempt(model, is_full)
        is_loose = step.solution.solver == "iterative" and self._history.accepted > ACCEPTED
        if step.is_last and is_loose:  # The end came sooner than expected.
            self._history = History()
            step = self._attempt(model, is_full)
        return step

    def refine(self, step: Step) -> Domain | None:
        """The mesh after a step that is not the last, or ``None`` if no cell can be refined."""
        domain, aims = step.domain, list(self._aimed)
        marked = refinable(domain, self._marked)
        if not anywhere(domain.comm, len(marked)):
            return None
        if not aims:
            fine, excess = domain.refine(marked), 0.0 if self._settings.tol else np.inf
        else:
            # Each cell counts for the target to whose tolerance it adds most.
            shares = np.max(
                [x * excess / total(domain.comm, x**2) ** 0.5 for x, excess in aims], axis=0
            )
            worst = max(excess for _, excess in aims)
            fine, excess = refine_towards(domain, marked, shares, worst, self._settings.max_cells)
        self._hand_on(step, may_end=excess < _NEARLY)
        return fine

    def _hand_on(self, step: Step, may_end: bool) -> None:
        """Prepare the next solve."""
        steps, history = list(step.cases.values()) or [step], self._history
        errors = [each.estimate.relative for each in steps]
        history.displacements = [_nodal(each.solution.fields) for each in steps]
        history.error = min(_GUESS * max(*errors, ACCEPTED), 1)
        loose = np.clip(_LOOSE * min(errors) ** 2, ACCEPTED, _LOOSEST)
        history.accepted = ACCEPTED if may_end or self._settings.goals else float(loose)

    def _attempt(self, model: Model, is_full: bool) -> Step:
        settings, self._aimed = self._settings, []
        models = settings.cases.models(model) if settings.cases else [model.snapshot()]
        structure = Structure(models[0])
        linear = {n: q for n, (q, _) in settings.goals.items() if not isinstance(q, PeakStress)}
        adjoints = {name: adjoint_of(quantity, structure) for name, quantity in linear.items()}
        everything = [*models, *(adjoint.model for adjoint in adjoints.values())]
        found = solve(everything, settings.solver, settings.petsc_options, self._history, structure)
        duals = dict(zip(adjoints, map(Fields, found[len(models) :]), strict=True))

        steps, verdicts, mark = [], list[Verdict](), partial(self._mark, model.comm)
        for case, solution in enumerate(map(Solution, found[: len(models)])):
            error, results = estimate(solution, settings.estimator), {}
            if not settings.goals:
                verdicts.append(judge_energy(error, settings.tol, mark))
            for name, (quantity, tolerance) in settings.goals.items():
                if isinstance(quantity, PeakStress):
                    target = self._peaks.setdefault((case, name), PeakTarget(quantity, tolerance))
                    results[name], verdict = target.judge(solution.fields, mark)
                else:
                    bounded = interval(solution.fields, adjoints[name], duals[name])
                    results[name] = bounded.result
                    verdict = judge_interval(name, bounded, tolerance, mark)
                verdicts.append(verdict)
            steps.append(Step(model.domain, solution, error, results=results))
            solution.fields.kept.pop("certificate", None)  # Users keep steps, and it is large.

        is_last = is_full or all(verdict.is_done for verdict in verdicts)
        converged = all(verdict.is_met for verdict in verdicts)
        steps = [replace(step, is_last=is_last, converged=converged) for step in steps]
        cases = dict(zip(settings.cases.names, steps, strict=True)) if settings.cases else {}
        worst = max(steps, key=lambda step: step.estimate.relative)
        self._marked = np.unique(np.concatenate([verdict.marked for verdict in verdicts]))
        return replace(worst, cases=cases)

    def _mark(self, comm: MPI.Intracomm, indicators: Array, excess: float) -> Array:
        """Aim at the tolerance, unless there is none or the user has chosen the marking."""
        settings = self._settings
        if settings.marking == "bulk" and settings.theta is None and excess < np.inf:
            self._aimed.append((indicators, excess))
            return mark_towards(comm, indicators, excess)
        theta = [settings.theta] if settings.theta else []
        return MARKINGS[settings.marking](comm, indicators, *theta)


def _nodal(fields: Fields) -> Array:
    """u* at the Lagrange nodes of its degree."""
    dim, degree = fields.model.dim, fields.model.element.degree + 1
    return Polynomials(dim, degree).values(simplex.lagrange(dim, degree).points) @ fields.local
