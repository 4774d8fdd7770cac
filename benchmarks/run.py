"""Speed and memory, as ratios measured in one run: ``./run python benchmarks/run.py [PART...]``.

The problem is the unit square or cube, E = 1, clamped on x = 0 and pulled down on x = 1.
The parts are ``peers`` (about 3 minutes) and ``scaling`` (about 5 minutes, and 10 GB). Each
program runs in a process of its own, after a small run has warmed the compiler cache. NGSolve is
installed into ``benchmarks/.ngsolve`` the first time.
"""

import sys

from common import Result, launch, ngsolve_python, show_table

REPEATS = 3


def seconds(result: Result) -> float:
    """From the finished mesh to the strain energy."""
    return result["phases"]["total"]


def peers() -> None:
    """JM on 131,072 triangles, beside NGSolve's JM and DOLFINx's P2."""
    python = ngsolve_python()
    programs = {
        "mixedelas": lambda n: launch("with_mixedelas.py", 2, n, "JM", "auto", 0.3, "estimate"),
        "mixedelas, direct": lambda n: launch("with_mixedelas.py", 2, n, "JM", "direct", 0.3),
        "NGSolve JM": lambda n: launch("with_ngsolve.py", n, python=python),
        "DOLFINx P2": lambda n: launch("with_p2.py", n),
    }
    rounds = [[program(n) for program in programs.values()] for n in (4, *[256] * REPEATS)]
    best = [min(results, key=seconds) for results in zip(*rounds[1:], strict=True)]
    ours, _, ngsolve, p2 = best
    # The same discrete solution as NGSolve's. P2 is another, below the exact energy.
    assert abs(ours["energy"] / ngsolve["energy"] - 1) < 1e-7
    assert 0 < 1 - p2["energy"] / ours["energy"] < 1e-4

    rows = [[f"{name}, s", *(r["phases"].get(name) for r in best)] for name in ours["phases"]]
    rows.append(["peak memory, GB", *(r["gigabytes"] for r in best)])
    rows.append(["strain energy", *(f"{r['energy']:.7f}" for r in best)])
    rows.append(["our total / theirs", *(seconds(ours) / seconds(r) for r in best)])
    show_table(["", *programs], rows)


def scaling() -> None:
    """The iterative solver on ten times the cells, and on two ranks."""
    rows = []
    for dim, sizes in ((2, (224, 708)), (3, (12, 26))):
        runs = [(sizes[0], 1), (sizes[1], 1), (sizes[1], 2)]
        results = [
            launch("with_mixedelas.py", dim, n, "JM", "iterative", 0.3, ranks=r) for n, r in runs
        ]
        assert abs(results[2]["energy"] / results[1]["energy"] - 1) < 1e-8
        for (_, ranks), result, before in zip(runs, results, [None, *results], strict=False):
            row = [dim, f"{result['cells']:,}", ranks, result["iterations"]]
            ratios = before and (
                seconds(result) / seconds(before),
                result["gigabytes"] / before["gigabytes"],
            )
            rows.append([*row, seconds(result), result["gigabytes"], *(ratios or (None, None))])
    header = ["dimension", "cells", "ranks", "iterations", "s", "GB"]
    show_table([*header, "time / row above", "memory / row above"], rows)


PARTS = {"peers": peers, "scaling": scaling}
if not set(sys.argv[1:]) <= PARTS.keys():
    sys.exit(__doc__)
for part in sys.argv[1:] or PARTS:
    PARTS[part]()
