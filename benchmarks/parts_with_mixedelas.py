"""A part with ADG, from a coarse start: ``parts_with_mixedelas.py NAME [CELLS]``.

It refines until the true error is at the part's target, or else to a number of cells.
"""

import json
import sys
from time import perf_counter

from mpi4py import MPI

from common import HERE, POISSON, SOLIDS, YOUNG, peak_gigabytes, processor_seconds

import dolfinx_mixedelas as me


def part(name: str, nu: float = POISSON) -> me.Problem:
    """The problem on its first mesh."""
    loaded, traction, *_ = SOLIDS[name]
    # The lug's script sets a size, which would hide a coarse mesh's own: a fifth of its diameter.
    domain = me.read_mesh(
        HERE.parent / "meshes" / f"{name}.geo",
        size=14.6 if name == "lug" else None,
        facets_per_turn=8,
    )
    bcs = [me.Displacement("wall", (0, 0, 0)), me.Traction(loaded, traction)]
    return me.Problem(domain, me.Isotropic(E=YOUNG, nu=nu), bcs=bcs, element="ADG")


if __name__ == "__main__":
    name, cells = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 0
    *_, exact, target = SOLIDS[name]
    start, clock, steps = processor_seconds(), perf_counter(), []
    for step in me.adapt(part(name), **({"max_cells": cells} if cells else {"tol": target})):
        error = abs(step.solution.strain_energy / exact - 1) ** 0.5
        times = {"seconds": processor_seconds() - start, "clock": perf_counter() - clock}
        gigabytes = MPI.COMM_WORLD.allreduce(peak_gigabytes())
        sizes = {"cells": step.num_cells, "error": error, "bound": step.estimate.relative}
        steps.append({**sizes, **times, "gigabytes": gigabytes})
        if error <= target and not cells:
            break
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"steps": steps}))
