"""The contents of ``summary.json``."""

import re
from typing import Any

import numpy as np

from .. import __version__
from ..adaptivity.run import Step
from ..postprocessing.linearisation import Linearised
from ..results.quantities import Result
from .case import Case

FORMAT_VERSION = 1
# The characters of a load case's name that go into a file's name.
_LONGEST_NAME = 40


def history_row(step: Step) -> dict[str, Any]:
    """What is kept of each step."""
    row = {
        "num_cells": step.num_cells,
        "strain_energy": step.solution.strain_energy,
        "relative_error": step.estimate.relative,
        "results": {name: _result(result) for name, result in step.results.items()},
    }
    return row | (
        {"cases": {name: history_row(own) for name, own in step.cases.items()}}
        if step.cases
        else {}
    )


def summarise(
    case: Case, step: Step, history: list[dict[str, Any]], warnings: list[str], stopped: str | None
) -> dict[str, Any]:
    """All of it. ``stopped`` says why the run ended early, if it did."""
    tables = case.tables
    tol = tables.adapt.tol if tables.adapt else None
    is_asked = tol is not None or (tables.adapt and any(r.atol for r in tables.result.values()))
    cases = {
        name: {**_of_solution(case, own), "file": _file_name(number, name)}
        for number, (name, own) in enumerate(step.cases.items(), 1)
    }
    shown = next((name for name, own in step.cases.items() if own.solution is step.solution), None)
    return {
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        "element": tables.element,
        **{
            k: v
            for k, v in (_of_solution(case, step) if shown is None else cases[shown]).items()
            if k != "file"
        },
        "tolerance": tol,
        "converged": not stopped and (step.converged or not is_asked),
        "finished": not stopped,
        "warnings": [*warnings, f"The run did not finish: {stopped}"] if stopped else warnings,
        "case": shown,
        "cases": cases,
        "history": history,
    }


def _of_solution(case: Case, step: Step) -> dict[str, Any]:
    solution, estimate, probes = step.solution, step.estimate, case.tables.probes
    points = list(probes.values())
    probed = zip(probes, solution.stress_at(points), solution.displacement_at(points), strict=True)
    origin = np.zeros(step.domain.dim)
    return {
        "estimator": estimate.kind,
        **history_row(step),
        "guaranteed": estimate.guaranteed,
        "reason": estimate.reason,
        "energy_bounds": estimate.energy_bounds,
        "geometry_error": estimate.geometry_error,
        "reactions": {name: solution.reaction(name).tolist() for name in case.boundaries},
        "moments": {
            name: np.asarray(solution.moment(name, origin)).tolist() for name in case.boundaries
        },
        "probes": {
            name: {"point": probes[name], "stress": stress.tolist(), "displacement": u.tolist()}
            for name, stress, u in probed
        },
        "linearised": {name: _line(solution.linearise(*ends)) for name, ends in case.lines.items()},
    }


def _result(result: Result) -> dict[str, Any]:
    return {
        **vars(result),
        "lower": result.lower if np.isfinite(result.lower) else None,
        "upper": result.upper if np.isfinite(result.upper) else None,
        "point": None if result.point is None else result.point.tolist(),
        "guaranteed": result.guaranteed,
        "spots": [_result(spot) for spot in result.spots],
    }


def _line(line: Linearised) -> dict[str, Any]:
    names = (*vars(line), "membrane_von_mises", "linear_von_mises", "total_von_mises")
    return {name: np.asarray(getattr(line, name)).tolist() for name in names}


def _file_name(number: int, name: str) -> str:
    """The number keeps names apart that differ only in what a file's name cannot have."""
    return f"solution_{number}_{re.sub(r'[^\w-]', '_', name)[:_LONGEST_NAME]}.vtu"
