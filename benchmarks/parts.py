"""From a CAD part to a given accuracy: ``./run python benchmarks/parts.py [STUDY...]``.

``race`` (about 4 minutes) sets ADG against NGSolve's adaptive cubic displacement method.
``scaling`` (about 4 minutes, and 5 GB) takes the lug to ten times its cells, on one rank and two.
``large`` (about 7 minutes, and 20 GB) solves and bounds the shaft on 20,000 and on 200,000 cells.
``auto`` (about 10 minutes) times the three solvers on every mesh of those runs; any CAD files
named after it are solved under their own weight too.
``peaks`` (about 2 minutes) asks for peak stresses whose values are known, and times an interval.
"""

import sys
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from common import SOLIDS, Result, launch, ngsolve_python, show_table

REPEATS = 2


def seconds_to(target: float, result: Result) -> float:
    """The time at which the error passes the target, between two steps on logarithmic scales."""
    last = result["steps"][-2:][::-1]
    errors, seconds = (np.log([step[key] for step in last]) for key in ("error", "seconds"))
    return float(np.exp(np.interp(np.log(target), errors, seconds)))


def race() -> None:
    """Processor time on one core, with meshing and every step and estimate counted."""
    launch("parts_with_mixedelas.py", "sheet", 1)  # Warms the compiler cache.
    rows = []
    for name, (*_, target) in SOLIDS.items():
        runs = [
            (
                launch("parts_with_mixedelas.py", name),
                launch("parts_with_ngsolve.py", name, python=ngsolve_python()),
            )
            for _ in range(REPEATS)
        ]
        ours, theirs = (
            min(seconds_to(target, run) for run in own) for own in zip(*runs, strict=True)
        )
        cells = [" → ".join(f"{step['cells']:,}" for step in run["steps"]) for run in runs[0]]
        rows.append([name, f"{target:.0%}", ours, theirs, ours / theirs, *cells])
    show_table(["part", "error", "ours, s", "NGSolve, s", "ratio", "our cells", "its cells"], rows)


def scaling() -> None:
    """The lug's first step against a step with ten times the cells, and the run on two ranks."""
    one, two = (launch("parts_with_mixedelas.py", "lug", 15_000, ranks=n)["steps"] for n in (1, 2))
    first, (before, last) = one[0], one[-2:]
    seconds = last["clock"] - before["clock"]
    ratios = [
        last["cells"] / first["cells"],
        seconds / first["clock"],
        last["gigabytes"] / first["gigabytes"],
    ]
    show_table(
        ["cells", "× cells", "× time", "× memory", "GB", "run, s", "on two ranks, s", "speed-up"],
        [
            [
                f"{last['cells']:,}",
                *ratios,
                last["gigabytes"],
                last["clock"],
                two[-1]["clock"],
                last["clock"] / two[-1]["clock"],
            ]
        ],
    )


def large() -> None:
    """The time for each cell and the memory, from the finished mesh to a guaranteed deflection."""
    runs = [launch("shaft_with_mixedelas.py", size) for size in (2.8, 1.25)]
    rows = [
        [
            f"{run['cells']:,}",
            run["curved"],
            run["iterations"],
            run["seconds"],
            1e3 * run["seconds"] / run["cells"],
            run["gigabytes"],
        ]
        for run in runs
    ]
    show_table(["cells", "curved", "iterations", "s", "ms a cell", "GB"], rows)


def auto(files: list[Path]) -> None:
    """The time of "auto" over that of the better solver."""
    from parts_with_mixedelas import me, part

    def row(name: str, problem: Any) -> list[Any]:
        seconds, solutions = {}, {}
        for solver in ("auto", "direct", "iterative"):
            start = perf_counter()
            solutions[solver] = problem.solve(solver=solver)
            seconds[solver] = perf_counter() - start
        ratio = seconds["auto"] / min(seconds["direct"], seconds["iterative"])
        chosen, iterations = solutions["auto"].solver, solutions["iterative"].iterations
        return [
            name,
            f"{problem.domain.num_cells:,}",
            seconds["direct"],
            seconds["iterative"],
            iterations,
            chosen,
            ratio,
        ]

    part("lug").solve()
    rows = []
    for name, (*_, exact, target) in SOLIDS.items():
        problem = part(name)
        for step in me.adapt(problem, tol=target):
            rows.append(row(name, problem.with_domain(step.domain)))
            if abs(step.solution.strain_energy / exact - 1) <= target**2:
                break
        rows.append(row(f"{name}, ν = 0.4999", part(name, 0.4999)))
    for path in files:
        domain = me.read_mesh(path)
        clamp = me.Displacement(domain.boundaries[0], (0, 0, 0))
        options = {"bcs": [clamp], "body_force": (0, 0, -1), "element": "ADG"}
        rows.append(row(path.name, me.Problem(domain, me.Isotropic(E=1, nu=0.3), **options)))
    show_table(
        ["part", "cells", "direct, s", "iterative, s", "iterations", '"auto" took', "ratio"], rows
    )


def peaks() -> None:
    """Peak stresses to 1 %, and the time of an interval over that of a solve and its estimate."""
    from parts_with_mixedelas import me, part

    rows = []
    for name, where, known in (
        ("lug", "hole", 108.4),
        ("lug", "wall", np.inf),
        ("shaft", me.near((0.6, 10.6, 0)), 191.82),
    ):
        start = perf_counter()
        *_, last = me.adapt(part(name), goals={"peak": me.PeakStress(where)}, tol=0.01)
        peak = last.results["peak"]
        band = f"{peak.value:.2f}, from {peak.lower:.2f} to {peak.upper:.2f}"
        found = f"singular, α = {peak.rate:.2f}" if peak.singular else band
        rows.append([name, f"{known}", found, f"{last.num_cells:,}", perf_counter() - start])
    show_table(["part", "known", "found", "cells", "s"], rows)

    rows = []
    for name, (loaded, traction, *_) in SOLIDS.items():
        problem, start = part(name), perf_counter()
        me.estimate(solution := problem.solve())
        solved = perf_counter()
        me.evaluate(solution, me.MeanDisplacement(loaded, traction))
        rows.append([name, solved - start, (perf_counter() - solved) / (solved - start)])
    show_table(["part", "solve and estimate, s", "interval / that"], rows)


FILES = [Path(word) for word in sys.argv[1:] if Path(word).is_file()]
STUDIES: dict[str, Any] = {
    "race": race,
    "scaling": scaling,
    "large": large,
    "auto": lambda: auto(FILES),
    "peaks": peaks,
}
CHOSEN = [word for word in sys.argv[1:] if not Path(word).is_file()]
if not set(CHOSEN) <= STUDIES.keys():
    sys.exit(__doc__)
for study in CHOSEN or STUDIES:
    STUDIES[study]()
