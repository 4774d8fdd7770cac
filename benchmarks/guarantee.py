"""Intervals against NGSolve's values: ``./run python benchmarks/guarantee.py FIRST COUNT``.

The problems are those of tests/mixtures.py, for COUNT seeds from FIRST on. Each is solved with JM
or ADG on its first adaptive meshes. Two hundred take about half an hour.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from mpi4py import MPI

import numpy as np
from common import HERE, launch, ngsolve_python, show_table

sys.path.append(str(HERE.parent / "tests"))
from mixtures import checks, random_mixture

STEPS = {2: 3, 3: 2}


def main(seeds: range, folder: Path) -> None:
    """Print each problem's reference values, and then the table."""
    found: dict[str, list[tuple[bool, bool, float]]] = {}
    reasons: Counter[str] = Counter()
    for seed in seeds:
        mixture, element = random_mixture(seed), ("JM", "ADG")[seed % 3 > 0]
        known = launch("mixtures_with_ngsolve.py", seed, python=ngsolve_python())
        print(seed, known, file=sys.stderr, flush=True)
        options = (folder / "plate.geo", MPI.COMM_SELF, element, known, STEPS[mixture.dim])
        for name, (lower, upper), holds, reason in checks(mixture, *options):
            share = known[name][1] / (upper - lower) if upper > lower else np.nan
            found.setdefault(name, []).append((not reason, not (reason or holds), share))
            reasons.update([reason] if reason else [])
            if reason or not holds:
                print(seed, name, lower, upper, reason or "VIOLATED", file=sys.stderr, flush=True)
    rows = []
    for name, own in found.items():
        guaranteed, violated, shares = np.array(own).T
        rows.append(
            [name, len(own), int(guaranteed.sum()), int(violated.sum()), np.nanmedian(shares)]
        )
    show_table(["result", "intervals", "guaranteed", "violated", "median doubt / width"], rows)
    show_table(["not guaranteed", "as"], [[count, why] for why, count in reasons.most_common()])


if len(sys.argv) != 3:
    sys.exit(__doc__)
with tempfile.TemporaryDirectory() as scratch:
    main(range(int(sys.argv[1]), int(sys.argv[1]) + int(sys.argv[2])), Path(scratch))
