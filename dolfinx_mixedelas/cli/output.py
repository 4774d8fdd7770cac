"""What ``mixedelas solve`` leaves in its folder."""

import json
import re
import textwrap
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..adaptivity.run import Step
from ..core.parallel import on_root
from ..report.page import Report
from ..report.summary import Request
from ..report.wording import error_words, units_of
from ..writing.atomic import replacing
from ..writing.pictures import Scene, new_figure
from ..writing.vtu import write_vtu

NAMES = ("solution.vtu", "report.png", "report.html", "summary.json")
_UNFINISHED = "unfinished"
_CASE_FILE = re.compile(r"solution_\d+_[\w-]*\.vtu")
_TITLE_WIDTH = 150
# The characters of a load case's name that go into a file's name.
_LONGEST_NAME = 40


def write_results(folder: Path, request: Request, step: Step, summary: dict[str, Any]) -> None:
    """Write all files, and only then replace the old ones, the summary last."""
    comm, scene = step.domain.comm, Scene(step.solution.fields)
    report = Report(request, [own.solution.fields for own in step.cases.values() or [step]])
    names = [*(own["file"] for own in summary["cases"].values()), *NAMES]
    outdated = set(on_root(comm, lambda: _case_files(folder))) - set(names)
    with replacing(comm, *(folder / name for name in names)) as (*fields, picture, page, numbers):
        for own, draft in zip([*step.cases.values(), step], fields, strict=True):
            write_vtu(draft, own.solution.fields, own.estimate.cells, compact=True)
        on_root(comm, lambda: _draw_report(picture, scene, summary))
        on_root(comm, lambda: page.write_text(report.text(summary), encoding="utf-8"))
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
        on_root(comm, lambda: numbers.write_text(text, encoding="utf-8"))
    on_root(comm, lambda: _remove(folder, outdated))


def case_file_name(number: int, name: str) -> str:
    """The number keeps names apart that differ only in what a file's name cannot have."""
    return f"solution_{number}_{re.sub(r'[^\w-]', '_', name)[:_LONGEST_NAME]}.vtu"


def place_for_unfinished(folder: Path) -> Path:
    """Where a run that has not finished may write: never over the results of one that has."""
    if not any((folder / name).exists() for name in NAMES):
        return folder
    return folder if _is_unfinished(folder) else folder / _UNFINISHED


def remove_unfinished(folder: Path) -> None:
    """Remove the unfinished results that lie beside finished ones, which now outdate them."""
    if _is_unfinished(folder / _UNFINISHED):
        _remove(folder / _UNFINISHED, [*_case_files(folder / _UNFINISHED), *NAMES])
        with suppress(OSError):
            (folder / _UNFINISHED).rmdir()


def _case_files(folder: Path) -> list[str]:
    """The files of the load cases that the summary in a folder lists."""
    try:
        cases = json.loads((folder / NAMES[-1]).read_bytes())["cases"]
        return [own["file"] for own in cases.values() if _CASE_FILE.fullmatch(own["file"])]
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return []


def _remove(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        with suppress(OSError):
            (folder / name).unlink()


def _is_unfinished(folder: Path) -> bool:
    try:
        return json.loads((folder / NAMES[-1]).read_bytes())["finished"] is False
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _draw_report(path: Path, scene: Scene, summary: dict[str, Any]) -> None:
    figure, (stress, cells, history) = new_figure(3)
    scene.draw(stress, "von_mises", deformed=True)
    scene.draw(cells, "mesh")
    sizes = [row["num_cells"] for row in summary["history"]]
    errors = np.maximum([row["relative_error"] for row in summary["history"]], 1e-16)
    history.loglog(sizes, errors, "o-", label=f"{summary['estimator']} estimate")
    if summary["tolerance"] and not summary["results"]:  # Otherwise it is theirs.
        history.axhline(summary["tolerance"], color="k", linestyle=":", label="tolerance")
    history.set_xlim(min(sizes) / 3.2, max(sizes) * 3.2)
    history.set(xlabel="cells", ylabel="relative error", title="Convergence")
    history.tick_params("x", which="minor", labelbottom=False)
    history.legend()
    unfinished = "" if summary["finished"] else "The run did not finish. "
    title = textwrap.fill(unfinished + error_words(summary, units_of(summary)), _TITLE_WIDTH)
    figure.suptitle(title, fontsize=11, parse_math=False)  # It may have a user's name in it.
    figure.savefig(path)
