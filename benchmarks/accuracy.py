"""The elements' errors against unknowns and time, and the bound against the true error.

``./run python benchmarks/accuracy.py [elements] [bound]``, on one rank, in about five minutes.
"""

import sys
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi4py import MPI

import numpy as np
from common import show_table

import ufl
from dolfinx import mesh

import dolfinx_mixedelas as me
from dolfinx_mixedelas.analytic import lshape_stress

MESHES = Path(__file__).parents[1] / "meshes"
RATIOS = (0.0, 0.3, 0.49, 0.49999, 0.5)


def box(dim: int, n: int) -> me.Domain:
    """The unit square or cube."""
    msh = (mesh.create_unit_square if dim == 2 else mesh.create_unit_cube)(
        MPI.COMM_WORLD, *[n] * dim
    )
    names = {"wall": lambda x: np.isclose(x[0], 0), "tip": lambda x: np.isclose(x[0], 1)}
    return me.Domain(msh, {**names, "all": lambda x: x[0] > -1})


def swirl_stress(x: Any) -> Any:
    """Twice the strain of the curl of a bump, which is the stress for μ = 1 and every ν."""
    bump = np.prod([ufl.sin(np.pi * coordinate) ** 2 for coordinate in x])
    return 2 * ufl.sym(ufl.grad(ufl.as_vector([bump.dx(1), -bump.dx(0), 0][: len(x)])))


def swirl(dim: int, n: int, nu: float, element: str, degree: int | None = None) -> me.Problem:
    """The clamped box under the body force of ``swirl_stress``."""
    return me.Problem(
        box(dim, n),
        me.Isotropic(E=2 + 2 * nu, nu=nu),
        bcs=[me.Displacement("all", np.zeros(dim))],
        body_force=lambda x: -ufl.div(swirl_stress(x)),
        element=element,
        degree=degree,
    )


def elements() -> None:
    """Each element on meshes with about the same number of unknowns."""
    plans = [
        (2, "JM", 1, (52, 104)),
        (2, "ADG", 2, (42, 84)),
        (2, "ADG", 3, (37, 74)),
        (2, "GN", 2, (42, 84)),
    ]
    plans += [(3, "JM", 1, (6, 12)), (3, "ADG", 2, (5, 10)), (3, "AAW", 4, (3, 7))]
    rows = []
    for dim, element, degree, sizes in plans:
        swirl(dim, 2, 0.3, element, degree).solve()
        for n in sizes:
            problem, start = swirl(dim, n, 0.3, element, degree), perf_counter()
            solution = problem.solve()
            seconds = perf_counter() - start
            error = me.error_norms(solution, swirl_stress).stress_energy
            facets = problem.domain.mesh.topology.index_map(dim - 1).size_global
            unknowns = facets * dim * (degree + 1) * (degree + 2 if dim == 3 else 2) // 2
            name = f"{element}, k = {degree}"
            rows.append(
                [
                    dim,
                    name,
                    f"{problem.domain.num_cells:,}",
                    f"{unknowns:,}",
                    f"{error:.1e}",
                    seconds,
                ]
            )
    show_table(["dimension", "element", "cells", "unknowns", "error", "s"], rows)


def bound() -> None:
    """The robust bound over the true error: its range over an adaptive run, or on one mesh."""
    cook, lshape = (me.read_mesh(MESHES / f"{name}.geo") for name in ("cook", "lshape"))
    clamp, shear = me.Displacement("wall", (0, 0)), me.Traction("tip", (0, 1))
    problems = {
        "Cook's membrane": (cook, {"bcs": [clamp, shear]}),
        "cantilever": (box(2, 4), {"bcs": [clamp, shear]}),
        "gravity": (box(2, 4), {"bcs": [clamp], "body_force": (0, -1)}),
        "L-shape": (lshape, {"bcs": [me.Traction("outer", lshape_stress)]}),
    }
    rows: dict[tuple[str, str], list[str]] = {}
    for nu in RATIOS:
        material = me.Isotropic(E=1, nu=nu)
        for name, (domain, loads) in problems.items():
            if name != "L-shape":  # The loads are exact, so the error follows from the energy.
                *_, best = me.adapt(
                    me.Problem(domain, material, element="ADG", degree=4, **loads), tol=5e-5
                )
            for element in ("JM", "ADG"):
                ratios = []
                for step in me.adapt(
                    me.Problem(domain, material, element=element, **loads), max_cells=700
                ):
                    if name == "L-shape":
                        errors = me.error_norms(step.solution, lshape_stress)
                        error = errors.stress_energy * errors.energy_norm
                    else:
                        error = np.sqrt(
                            2 * (step.solution.strain_energy - np.mean(best.estimate.energy_bounds))
                        )
                    ratios.append(step.estimate.total / error)
                rows.setdefault((name, element), []).append(f"{min(ratios):.2f}–{max(ratios):.2f}")
        for dim, element, n in (
            (2, "JM", 48),
            (2, "ADG", 16),
            (2, "GN", 16),
            (3, "JM", 5),
            (3, "ADG", 4),
            (3, "AAW", 3),
        ):
            solution = swirl(dim, n, nu, element).solve()
            estimate, errors = me.estimate(solution), me.error_norms(solution, swirl_stress)
            whole, rest = np.sqrt(estimate.total**2 - np.array([0, estimate.oscillation**2]))
            error = errors.stress_energy * errors.energy_norm
            rows.setdefault((f"sine load, {dim}D", element), []).append(
                f"{whole / error:.2f} ({rest / error:.2f})"
            )
    show_table(
        ["problem", "element", *(f"ν = {nu:g}" for nu in RATIOS)],
        [[*key, *row] for key, row in rows.items()],
    )


for part in sys.argv[1:] or ("elements", "bound"):
    {"elements": elements, "bound": bound}[part]()
