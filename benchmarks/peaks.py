"""Peaks of random bars, against NGSolve's: ``./run python benchmarks/peaks.py FIRST COUNT``.

The bars are those of tests/notches.py, for COUNT seeds from FIRST on. Each is asked for the von
Mises peak of the whole body. A plane bar is solved with ADG and JM, to 5 % and 1 %, and a solid
with ADG to 5 %. A hundred seeds take about half an hour.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from common import HERE, launch, ngsolve_python, show_table

import dolfinx_mixedelas as me

sys.path.append(str(HERE.parent / "tests"))
from notches import Bar, problem_of, random_bar

PLANE, SOLID = [("ADG", 0.05), ("ADG", 0.01), ("JM", 0.05), ("JM", 0.01)], [("ADG", 0.05)]
MOST_CELLS = {2: 5_000, 3: 30_000}


def outcome(bar: Bar, element: str, tol: float, known: float | None, folder: Path) -> list[Any]:
    """Whether the verdict is right, the run converged and its band holds; its error and cells."""
    problem = problem_of(bar, folder / "bar.geo", MPI.COMM_SELF, element)
    limit = MOST_CELLS[problem.domain.dim]
    steps = me.adapt(problem, goals={"peak": me.PeakStress()}, tol=tol, max_cells=limit)
    last = next(steps)
    with suppress(me.SolverError):  # A run that memory ends counts as not converged.
        for step in steps:
            last = step
    result, error, holds = last.results["peak"], np.nan, np.nan
    if known and last.converged:
        finite = [spot for spot in result.spots if not spot.singular]
        error = abs(finite[0].value / known - 1) if finite else 1.0
        holds = bool(finite and finite[0].lower <= known <= finite[0].upper)
    return [result.singular == bool(bar.corners), last.converged, holds, error, last.num_cells]


def main(seeds: range, folder: Path) -> None:
    """Print each run, and then the table."""
    found: dict[tuple[str, str, float], list[list[Any]]] = {}
    doubt = 0.0
    for seed in seeds:
        bar = random_bar(seed)
        peaks = launch("peaks_with_ngsolve.py", seed, python=ngsolve_python())["peaks"]
        lower, known = peaks or (0, 0)
        doubt = max(doubt, abs(lower / known - 1) if known else 0)
        body = "plane" if bar.body in ("stress", "strain") else "solid"
        for element, tol in PLANE if body == "plane" else SOLID:
            row = outcome(bar, element, tol, known, folder)
            found.setdefault((body, element, tol), []).append(row)
            print(seed, bar.kind, bar.body, element, tol, *row, file=sys.stderr, flush=True)
    rows = []
    for (body, element, tol), own in sorted(found.items()):
        is_right, converged, holds, errors, cells = np.array(own, float).T
        counts = [len(own), int(is_right.sum()), int(converged.sum())]
        inside = f"{np.nansum(holds):.0f} of {np.isfinite(holds).sum()}"
        sizes = [f"{np.nanmax(errors):.2%}", f"{np.median(cells):,.0f}"]
        rows.append([body, element, f"{tol:.0%}", *counts, inside, *sizes])
    header = ["body", "element", "tol", "runs", "right verdicts", "converged", "bands that hold"]
    show_table([*header, "largest error", "median cells"], rows)
    print(f"NGSolve's two degrees differ by at most {doubt:.1e}.")


if len(sys.argv) != 3:
    sys.exit(__doc__)
with tempfile.TemporaryDirectory() as scratch:
    main(range(int(sys.argv[1]), int(sys.argv[1]) + int(sys.argv[2])), Path(scratch))
