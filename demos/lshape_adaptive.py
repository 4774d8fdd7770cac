# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
#       format_version: '1.5'
#       jupytext_version: 1.13.6
# ---

# # Adaptive refinement on the L-shape
#
# This demo repeats the second example of Lederer and Stenberg. It shows
# how to
#
# - state a pure traction problem on a Gmsh geometry,
# - solve its UFL forms, on Basix elements, with PETSc's block solver,
# - refine adaptively with {py:func}`~dolfinx_mixedelas.adapt`, and
# - measure errors with {py:func}`~dolfinx_mixedelas.error_norms`.
#
# ```{admonition} Download sources
# :class: download
# * {download}`Python script <./lshape_adaptive.py>`
# * {download}`Jupyter notebook <./lshape_adaptive.ipynb>`
# ```
#
# ## The problem
#
# The stress near the re-entrant corner grows as $r^{\alpha - 1}$, with
# $\alpha = 0.544$. We apply this field's tractions to the whole
# boundary, so it is the exact solution. On uniform meshes of $N$ cells
# the error falls as $N^{-\alpha/2} = N^{-0.27}$ for any element.
# Adaptive meshes should restore $N^{-(k+1)/2}$: $N^{-1}$ for JM and
# $N^{-1.5}$ for ADG. They are steered by one of
#
# $$
# \eta = \tfrac12 \|\sigma_h - \mathcal{A}\varepsilon(u_h^a)\|_{\mathcal{C}},
# \qquad
# \eta^{\mathrm{inc}} = \mu^{1/2} \|\mathcal{C}\sigma_h - \varepsilon(u_h^a)\|_0 .
# $$
#
# ## Implementation

# +
import csv
from dataclasses import asdict
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import dolfinx_mixedelas as me
from dolfinx_mixedelas.analytic import lshape_stress

comm = MPI.COMM_WORLD
out = Path("out_lshape")
max_cells = 10_000
coarse = me.read_mesh(Path(__file__).parents[1] / "meshes" / "lshape.geo", comm)
studies = [("hypercircle", 0.3), ("hypercircle", 0.49999), ("incompressible", 0.49999)]
optimal = {"JM": -1.0, "ADG": -1.5}
# -

# Each step gives a row of the history, and a line on the screen.

# +
history = []


def record(study, solution):
    estimate = me.estimate(solution, study["estimator"])
    errors = me.error_norms(solution, lshape_stress)
    row = {**study, "cells": solution.domain.num_cells, "energy": solution.strain_energy}
    history.append({**row, "estimate": estimate.relative, **asdict(errors)})
    if comm.rank == 0:
        print(
            "{element:3} {estimator:14} nu={nu:<7} {refinement:8} {cells:6d} cells  "
            "error {stress_energy:.3e}  estimate {estimate:.3e}  c_eff {effectivity:.4f}  "
            "energy {energy:.7f}".format(**history[-1]),
            flush=True,
        )


# -

# Nothing supports the body. The library finds the three rigid motions,
# checks that the loads balance, and keeps the displacement orthogonal
# to them. Cells are marked as in the paper, where the indicator is at
# least a quarter of the largest.

# +
uniform = [coarse]
while uniform[-1].num_cells < max_cells / 2:
    uniform.append(uniform[-1].refine())

for element in optimal:
    for estimator, nu in studies:
        bcs = [me.Traction(["outer", "notch"], lshape_stress)]
        problem = me.Problem(coarse, me.Isotropic(E=1, nu=nu), bcs=bcs, element=element)
        study = {"element": element, "estimator": estimator, "nu": nu}
        for domain in uniform:
            record(
                {**study, "refinement": "uniform"},
                problem.with_domain(domain).solve(solver="block"),
            )
        settings = {"estimator": estimator, "marking": "maximum", "solver": "block"}
        for step in me.adapt(problem, max_cells=max_cells, **settings):
            record({**study, "refinement": "adaptive"}, step.solution)
        step.solution.plot(out / f"{element}_{estimator}_{nu}.png", ["mesh", "von_mises", "xy"])
# -

# ## Results
#
# The mesh and the stress of the last ADG step at $\nu = 0.3$:
#
# ![Mesh and stress](out_lshape/ADG_hypercircle_0.3.png)
#
# We plot each study, and write the history as CSV.


# +
def column(name, **wanted):
    return np.array([row[name] for row in history if wanted.items() <= row.items()])


curves = {
    "hypercircle": {
        "stress_energy": r"$e_C^\sigma$",
        "displacement_energy": r"$e_C^{A\varepsilon(u)}$",
        "mean_energy": r"$e_C^{\mathrm{mean}}$",
    },
    "incompressible": {
        "stress_l2": r"$e_0^\sigma$",
        "strain_scaled": r"$e_0^{u,\mathrm{inc}}$",
    },
}
if comm.rank == 0:
    with (out / "history.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, history[0])
        writer.writeheader()
        writer.writerows(history)

    figure = Figure(figsize=(14, 8.5), layout="constrained")
    for row, element in zip(figure.subplots(2, 3), optimal, strict=True):
        for axes, (estimator, nu) in zip(row, studies, strict=True):
            study = {"element": element, "estimator": estimator, "nu": nu}
            adaptive, even = ({**study, "refinement": kind} for kind in ("adaptive", "uniform"))
            cells = column("cells", **adaptive)
            for name, label in curves[estimator].items():
                axes.loglog(cells, column(name, **adaptive), ".-", label=label)
            axes.loglog(cells, column("estimate", **adaptive), "kx", ms=4, label="estimate")
            name, label = next(iter(curves[estimator].items()))
            axes.loglog(
                column("cells", **even), column(name, **even), "s--", label=f"{label}, uniform"
            )
            line = 0.5 * column(name, **adaptive)[-1] * (cells / cells[-1]) ** optimal[element]
            axes.loglog(cells, line, "k:", label=f"$N^{{{optimal[element]:g}}}$")
            axes.set(xlabel="cells $N$", title=f"{element}, {estimator}, $\\nu$ = {nu}")
            axes.legend(loc="lower left", ncols=2, fontsize=8)
    figure.savefig(out / "convergence.png")
# -

# ![Convergence](out_lshape/convergence.png)
#
# The hypercircle estimate lies just above the error of the mean stress,
# by its oscillation term. At $\nu = 0.49999$ both are a hundred times
# the error of $\sigma_h$, which has hardly changed; the incompressible
# estimator stays close to it. Last, the demo checks its own rates.

for element, rate in optimal.items():
    for estimator, nu in studies:
        study = {"element": element, "estimator": estimator, "nu": nu}
        for refinement, expected, least in (("uniform", -0.27, 200), ("adaptive", rate, 1000)):
            cells, errors = (
                column(name, **study, refinement=refinement) for name in ("cells", "stress_energy")
            )
            found = np.polyfit(np.log(cells[cells > least]), np.log(errors[cells > least]), 1)[0]
            if comm.rank == 0:
                print(f"{element:3} {estimator:14} nu={nu:<7} {refinement:8} rate {found:.3f}")
            assert abs(found - expected) < 0.1
        assert np.all(np.abs(column("effectivity", **study) - 1) < 0.02)
    assert abs(column("energy", element=element, nu=0.3)[-1] - 4.1545442) < 1e-4
