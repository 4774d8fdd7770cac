"""The block solver and load cases, against one solve with the direct solver.

    ./run python benchmarks/solvers.py [compile]

Times are the best of three, in processor seconds, from a new domain to the strain energy. With
``compile``, they are of a first block solve on a few cells, with an empty compiler cache.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from time import perf_counter, process_time
from typing import Any

from mpi4py import MPI

import numpy as np
from common import show_table

from dolfinx import mesh

import dolfinx_mixedelas as me

# The dimension, the element, and the cells along a side.
CASES = [(2, "JM", 128), (2, "ADG", 80), (3, "JM", 8), (3, "ADG", 6)]


def cantilever(dim: int, element: str, n: int) -> me.Problem:
    """The unit square or cube, clamped on one side and sheared on the other."""
    create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    sides = {"wall": lambda x: np.isclose(x[0], 0), "tip": lambda x: np.isclose(x[0], 1)}
    bcs = [me.Displacement("wall", np.zeros(dim)), me.Traction("tip", -np.eye(dim)[1])]
    domain = me.Domain(create(MPI.COMM_WORLD, *[n] * dim), sides)
    return me.Problem(domain, me.Isotropic(E=1, nu=0.3), bcs=bcs, element=element)


def seconds(case: tuple[int, str, int], job: Callable[[me.Problem], Any]) -> float:
    """The time of a job on a new problem."""
    problem, start = cantilever(*case), process_time()
    job(problem)
    return process_time() - start


def ten_cases(problem: me.Problem) -> Any:
    """Ten different right-hand sides, each with a surface load and a body force."""
    rng = np.random.default_rng(0)
    loads = rng.normal(size=(10, 2, problem.domain.dim))
    cases = [me.LoadCase(bcs=[me.Traction("tip", g)], body_force=f) for g, f in loads]
    return problem.solve_cases(dict(enumerate(cases)), solver="direct")


def compare() -> None:
    """Print the times and their ratios."""
    jobs = [lambda p: p.solve(solver="direct"), lambda p: p.solve(solver="block"), ten_cases]
    rows = []
    for case in CASES:
        direct, block, ten = np.min([[seconds(case, job) for job in jobs] for _ in range(3)], 0)
        cells = f"{cantilever(*case).domain.num_cells:,}"
        rows.append([*case[:2], cells, *map(float, (direct, block / direct, ten / direct))])
    show_table(["dimension", "element", "cells", "direct, s", "block", "ten load cases"], rows)


def first_compile(dim: str, element: str) -> None:
    """Print the time of a first block solve."""
    problem, start = cantilever(int(dim), element, 1), perf_counter()
    problem.solve(solver="block")
    print(perf_counter() - start)


def compile_all() -> None:
    """Print that time for each case."""
    rows = []
    for dim, element, _ in CASES:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, __file__, "first", str(dim), element]
            environment = {**os.environ, "XDG_CACHE_HOME": cache}
            rows.append([dim, element, float(subprocess.check_output(command, env=environment))])
    show_table(["dimension", "element", "first block solve, s"], rows)


if __name__ == "__main__":
    name, *arguments = sys.argv[1:] or ["compare"]
    {"compare": compare, "compile": compile_all, "first": first_compile}[name](*arguments)
