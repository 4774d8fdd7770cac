"""What ``mixedelas solve`` leaves in its folder."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..adaptivity.loop import Step
from ..core.parallel import on_root
from ..files.atomic import replacing
from ..files.pictures import Scene, new_figure
from .case import Case

FORMAT_VERSION = 1
NAMES = ("solution.vtu", "report.png", "summary.json")


def history_row(step: Step) -> dict[str, Any]:
    """What is kept of each step."""
    return {
        "num_cells": step.num_cells,
        "strain_energy": step.solution.strain_energy,
        "relative_error": step.estimate.relative,
    }


def summarise(case: Case, step: Step, history: list[dict[str, Any]]) -> dict[str, Any]:
    """The contents of ``summary.json``."""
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
        "converged": tol is None or estimate.relative <= tol,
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
    comm, scene = step.domain.comm, Scene(step.solution._fields)
    with replacing(comm, *(folder / name for name in NAMES)) as (fields, report, numbers):
        step.solution.write(fields, estimator=step.estimate.kind)
        on_root(comm, lambda: _draw_report(report, scene, summary))
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
        on_root(comm, lambda: numbers.write_text(text, encoding="utf-8"))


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
    figure.suptitle(verdict(summary), fontsize=11, wrap=True)
    figure.savefig(path)
