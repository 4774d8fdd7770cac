"""An adaptive run on the lug with an elastic pin, in contact and glued.

    ./run python benchmarks/contact.py

The time is processor time on one core, with meshing and every step and estimate.
"""

from mpi4py import MPI

from common import HERE, POISSON, YOUNG, processor_seconds, show_table

import dolfinx_mixedelas as me

TOL, FINER = 0.08, 0.025
STEEL = me.Isotropic(E=YOUNG, nu=POISSON)


def run(joint: list[me.Contact], tol: float) -> list[object]:
    """The cells and the passes of each step, the last bound, the time for a cell, and for all."""
    start = processor_seconds()
    domain = me.read_mesh(HERE.parent / "meshes/pinned_lug.geo", MPI.COMM_SELF, facets_per_turn=8)
    bcs = [me.Displacement("wall", (0, 0, 0)), me.Force("ends", (10_000, 0, 0)), *joint]
    steps = list(me.adapt(me.Problem(domain, STEEL, bcs=bcs, element="ADG"), tol=tol))
    assert steps[-1].converged and steps[-1].estimate.guaranteed, steps[-1].estimate.reason
    cells = " → ".join(f"{step.num_cells:,}" for step in steps)
    passes = ", ".join(str(step.solution.contact("hole").passes) for step in steps if joint)
    seconds = processor_seconds() - start
    each = 1000 * seconds / sum(step.num_cells for step in steps)
    return [cells, passes, f"{steps[-1].estimate.relative:.2%}", each, seconds]


run([], 1)  # Warms the compiler cache.
glued, touching = run([], TOL), run([me.Contact("hole")], TOL)
finer = run([me.Contact("hole")], FINER)
ratio = float(touching[-1]) / float(glued[-1])
show_table(
    ["joint", "cells", "passes", "bound", "ms a cell", "s", "ratio"],
    [["glued", *glued, None], ["contact", *touching, ratio], ["contact", *finer, None]],
)
