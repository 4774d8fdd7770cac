"""What ``mixedelas solve`` leaves in its folder."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..adaptivity.run import Step
from ..core.parallel import on_root
from ..files.atomic import replacing
from ..files.pictures import Scene, new_figure
from .case import Case

FORMAT_VERSION = 1
NAMES = ("solution.vtu", "report.png", "summary.json")
_UNFINISHED = "unfinished"


def history_row(step: Step) -> dict[str, Any]:
    """What is kept of each step."""
    return {
        "num_cells": step.num_cells,
        "strain_energy": step.solution.strain_energy,
        "relative_error": step.estimate.relative,
    }


def summarise(
    case: Case, step: Step, history: list[dict[str, Any]], warnings: list[str], stopped: str | None
) -> dict[str, Any]:
    """The contents of ``summary.json``. ``stopped`` says why the run ended early, if it did."""
    solution, estimate, points = step.solution, step.estimate, list(case.probes.values())
    probed = zip(
        case.probes, solution.stress_at(points), solution.displacement_at(points), strict=True
    )
    tol = case.adapt.tol if case.adapt else None
    return {
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        "element": case.element,
        "estimator": estimate.kind,
        **history_row(step),
        "guaranteed": estimate.guaranteed,
        "reason": estimate.reason,
        "energy_bounds": estimate.energy_bounds,
        "tolerance": tol,
        "converged": not stopped and (tol is None or estimate.relative <= tol),
        "finished": not stopped,
        "warnings": [*warnings, f"The run did not finish: {stopped}"] if stopped else warnings,
        "reactions": {name: solution.reaction(name).tolist() for name in case.boundary},
        "probes": {
            name: {
                "point": case.probes[name],
                "stress": stress.tolist(),
                "displacement": u.tolist(),
            }
            for name, stress, u in probed
        },
        "history": history,
    }


def write_results(folder: Path, step: Step, summary: dict[str, Any]) -> None:
    """Write all files, and only then replace the old ones, the summary last."""
    comm, scene = step.domain.comm, Scene(step.solution.fields)
    with replacing(comm, *(folder / name for name in NAMES)) as (fields, report, numbers):
        step.solution.write(fields, estimator=step.estimate.kind)
        on_root(comm, lambda: _draw_report(report, scene, summary))
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
        on_root(comm, lambda: numbers.write_text(text, encoding="utf-8"))


def place_for_unfinished(folder: Path) -> Path:
    """Where a run that has not finished may write: never over the results of one that has."""
    if not any((folder / name).exists() for name in NAMES):
        return folder
    return folder if _is_unfinished(folder) else folder / _UNFINISHED


def remove_unfinished(folder: Path) -> None:
    """Remove the unfinished results that lie beside finished ones, which now outdate them."""
    if _is_unfinished(folder / _UNFINISHED):
        with suppress(OSError):
            for name in NAMES:
                (folder / _UNFINISHED / name).unlink(missing_ok=True)
            (folder / _UNFINISHED).rmdir()


def _is_unfinished(folder: Path) -> bool:
    try:
        return json.loads((folder / NAMES[-1]).read_bytes())["finished"] is False
    except (OSError, ValueError, LookupError, TypeError):
        return False


def verdict(summary: dict[str, Any]) -> str:
    """The error, and how far it can be trusted."""
    what = "mean stress" if summary["estimator"] == "hypercircle" else "stress"
    size = f"{100 * summary['relative_error']:.3g} %"
    if summary["guaranteed"]:
        return f"The {what} error is at most {size} in the energy norm (guaranteed)."
    return f"The {what} error is about {size} (not guaranteed: {summary['reason']})."


def _draw_report(path: Path, scene: Scene, summary: dict[str, Any]) -> None:
    figure, (stress, cells, history) = new_figure(3)
    scene.draw(stress, "von_mises", deformed=True)
    scene.draw(cells, "mesh")
    sizes = [row["num_cells"] for row in summary["history"]]
    errors = np.maximum([row["relative_error"] for row in summary["history"]], 1e-16)
    history.loglog(sizes, errors, "o-", label=f"{summary['estimator']} estimate")
    if summary["tolerance"]:
        history.axhline(summary["tolerance"], color="k", linestyle=":", label="tolerance")
    history.set_xlim(min(sizes) / 3.2, max(sizes) * 3.2)
    history.set(xlabel="cells", ylabel="relative error", title="Convergence")
    history.legend()
    unfinished = "" if summary["finished"] else "The run did not finish. "
    figure.suptitle(unfinished + verdict(summary), fontsize=11, wrap=True)
    figure.savefig(path)
