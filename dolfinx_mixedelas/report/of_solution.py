"""The report on one solution, for a program in Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.parallel import on_root
from ..estimators import estimate_of
from ..postprocessing.fields import Fields
from ..results.evaluation import result_of
from ..results.quantities import PeakStress, Result
from ..statement.body_loads import Gravity
from ..statement.model import Model
from ..units import Units, units_named
from ..writing.atomic import replacing
from .contacts import contact_notes
from .html import check_page_name
from .linearity import linearity_notes
from .page import Report
from .plausibility import doubtful_gravity, doubtful_materials
from .summary import Outcome, Request, history_row, of_body, of_case


def write_report(
    path: str | os.PathLike[str], fields: Fields, results: Any, steps: list[Any]
) -> None:
    """The arguments are those of ``Solution.report``."""
    path, model = Path(path), fields.model
    check_page_name(path)
    outcomes = _outcomes(fields, steps)
    if results is None:
        results = outcomes[-1].results if steps and outcomes[-1].results else {"peak": PeakStress()}
    if not isinstance(results, Mapping):
        raise InputError(f"results must be a dict with a quantity for each name, not {results!r}.")
    found = {n: r if isinstance(r, Result) else result_of(fields, r) for n, r in results.items()}
    last = Outcome(fields, outcomes[-1].estimate if steps else estimate_of(fields, "robust"), found)
    request = Request(path.stem, units_named(model.domain.shape.unit))
    summary = {
        **of_body(request, model),
        **of_case(request, last),
        "converged": not steps or steps[-1].converged,
        "finished": True,
        "warnings": [
            *_doubts(model, request.units),
            *linearity_notes(fields),
            *contact_notes(fields),
        ],
        "cases": {},
        "history": [history_row(each, request.units) for each in [*outcomes[:-1], last]],
    }
    report = Report(request, [fields])
    with replacing(model.comm, path) as (draft,):
        on_root(model.comm, lambda: draft.write_text(report.text(summary), encoding="utf-8"))


def _doubts(model: Model, units: Units) -> list[str]:
    """The command's warnings on the materials and on gravity."""
    statement = model.statement
    materials = dict(zip(statement.regions or [None], statement.materials, strict=True))
    notes = doubtful_materials(materials, units)
    for condition, _ in model.stated:
        if isinstance(condition, Gravity) and condition.data.constant is not None:
            notes += doubtful_gravity(condition.data.constant.tolist(), units)
    return notes


def _outcomes(fields: Fields, steps: list[Any]) -> list[Outcome]:
    """Those of the solution's own load case."""
    if not steps:
        return []
    last = {**getattr(steps[-1], "cases", {}), None: steps[-1]}
    for name, step in last.items():
        if getattr(getattr(step, "solution", None), "fields", None) is fields:
            return [Outcome.of(each if name is None else each.cases[name]) for each in steps]
    raise InputError("steps must be those of adapt, and end with the one that has this solution.")
