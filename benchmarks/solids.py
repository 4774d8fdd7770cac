"""Every STEP and BREP file in a folder, from the file to two adaptive steps.

    ./run python benchmarks/solids.py FOLDER [NAME ...] [--quick]

Each part must be read within a minute. Under a uniform pressure p its strain energy is
p² V / 2K, which must give the CAD model's volume V. Then it is clamped on one face, loaded on
another, and refined twice. The script prints a table, and fails if any part does.
"""

import argparse
import sys
import warnings
from itertools import islice
from pathlib import Path
from time import perf_counter

from mpi4py import MPI

import gmsh
import numpy as np
from common import show_table

import dolfinx_mixedelas as me
from dolfinx_mixedelas.core.parallel import on_root, reduce
from dolfinx_mixedelas.elements import simplex

COMM = MPI.COMM_WORLD
STEEL, BULK_MODULUS = me.Isotropic(E=210e3, nu=0.3), 210e3 / (3 * (1 - 2 * 0.3))
MOST_SECONDS, VOLUME_TOLERANCE = 60, 0.005
# The cells of the first mesh up to which ADG is run too.
SMALL = 6000


def cad_volume(path: Path) -> float:
    """The volume that OpenCASCADE integrates, with overlaps counted once."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.importShapes(str(path))
        gmsh.model.occ.removeAllDuplicates()
        return sum(gmsh.model.occ.getMass(*solid) for solid in gmsh.model.occ.getEntities(3))
    finally:
        gmsh.finalize()


def volume_from_energy(domain: me.Domain) -> float:
    """The volume that the strain energy under unit pressure gives."""
    domain = domain.with_names({"all": lambda x: np.ones(x.shape[1], bool)})
    solution = me.Problem(domain, STEEL, bcs=[me.Pressure("all", 1)]).solve()
    return 2 * BULK_MODULUS * solution.strain_energy


def two_faces(domain: me.Domain) -> tuple[int, int]:
    """The largest outer face, and the large one of the same solid that is farthest from it."""
    facets = domain.maps.vertices[:, simplex.facet_vertices(3)]
    areas = np.linalg.norm(np.cross(*np.moveaxis(np.diff(facets, axis=2), 2, 0)), axis=2)
    parts = domain.skeleton.parts[1][domain.skeleton.cell_facets]
    names, rows = [], []
    for name in domain.boundaries:
        chosen = domain.facets_of(name)
        if not reduce(COMM, (chosen & ~domain.skeleton.exterior).sum()):
            values = np.column_stack([np.ones(chosen.sum()), parts[chosen], facets[chosen].mean(1)])
            names.append(name)
            rows.append(reduce(COMM, areas[chosen] @ values))
    sums = np.array(rows)
    area, part, centre = sums[:, 0], np.round(sums[:, 1] / sums[:, 0]), sums[:, 2:] / sums[:, :1]
    held = area.argmax()
    fit = (part == part[held]) & (area > 0.01 * area[held])
    return names[held], names[(fit * np.linalg.norm(centre - centre[held], axis=1)).argmax()]


def adapt_twice(domain: me.Domain, element: str) -> tuple[str, bool]:
    """The cells and the estimate at each step, and whether the estimate fell."""
    held, loaded = two_faces(domain)
    bcs = [me.Displacement(held, (0, 0, 0)), me.Traction(loaded, (1, 1, 1))]
    steps = me.adapt(me.Problem(domain, STEEL, bcs=bcs, element=element), max_cells=10**9)
    rows = [(step.num_cells, step.estimate.relative) for step in islice(steps, 3)]
    text = ", ".join(f"{cells:,} ({100 * error:.2g} %)" for cells, error in rows)
    return text, len(rows) == 3 and rows[-1][1] < rows[0][1]


def check(path: Path, quick: bool) -> tuple[list[object], bool]:
    """A part's row of the table, and whether it passed."""
    start = perf_counter()
    domain = me.read_mesh(path, COMM)
    seconds = perf_counter() - start
    error = volume_from_energy(domain) / on_root(COMM, lambda: cad_volume(path)) - 1
    row = [path.name, seconds, f"{error:.1e}", int(reduce(COMM, (domain.gaps > 0).sum()))]
    passed = seconds < MOST_SECONDS and abs(error) < VOLUME_TOLERANCE
    for element, limit in (("JM", np.inf), ("ADG", 0 if quick else SMALL)):
        text, fell = adapt_twice(domain, element) if domain.num_cells <= limit else (None, True)
        row.append(text)
        passed &= fell
    return row, passed


def main() -> None:
    """Check the parts that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="the files to take; by default, all")
    parser.add_argument("--quick", action="store_true", help="leave out ADG")
    options = parser.parse_args()
    paths = [options.folder / name for name in options.names] or sorted(
        path for path in options.folder.iterdir() if path.suffix in (".step", ".stp", ".brep")
    )
    warnings.filterwarnings("ignore", ".*curved less")  # The table counts these cells.
    rows, failed = [], []
    for path in paths:
        row, passed = check(path, options.quick)
        rows.append(row)
        failed += [path.name] * (not passed)
        if COMM.rank == 0:
            print(*row, file=sys.stderr, flush=True)
    if COMM.rank == 0:
        header = ["part", "read, s", "volume error", "cells curved less"]
        show_table([*header, "JM: cells (estimate)", "ADG: cells (estimate)"], rows)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
