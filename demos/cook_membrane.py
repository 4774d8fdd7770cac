# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
#       format_version: '1.5'
#       jupytext_version: 1.13.6
# ---

# # Rubber: a guaranteed bound for Cook's membrane
#
# This demo shows
#
# - an exactly incompressible material, $\nu = 1/2$,
# - the three kinds of {py:func}`~dolfinx_mixedelas.estimate` side by
#   side, and
# - the bracket on the exact strain energy closing.
#
# ```{admonition} Download sources
# :class: download
# * {download}`Python script <./cook_membrane.py>`
# * {download}`Jupyter notebook <./cook_membrane.ipynb>`
# ```
#
# ## The problem
#
# A tapered panel in plane strain, with $E = 250$, is clamped on the left
# and sheared by a total force of 100 on the right. There is no exact
# solution. But the spaces represent the load exactly, so $\sigma_h$ is
# in equilibrium, and its error follows from the strain energy $U$:
#
# $$
# \|\sigma - \sigma_h\|_{\mathcal{C}}^2 = 2\,(U_h - U).
# $$
#
# The bracket from a far more accurate run pins $U$ down.
#
# ## Implementation
#
# With `MIXEDELAS_QUICK` set in the environment, the meshes stay smaller.

# +
import os
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import dolfinx_mixedelas as me

comm = MPI.COMM_WORLD
out = Path("out_cook")
tol = 2e-2 if os.environ.get("MIXEDELAS_QUICK") else 4e-3
domain = me.read_mesh(Path(__file__).parents[1] / "meshes" / "cook.geo", comm)
bcs = [me.Displacement("wall", (0, 0)), me.Traction("tip", (0, 100 / 16))]

results = {}
for nu in (0.4999, 0.5):
    rubber = me.Isotropic(E=250, nu=nu)
    *_, best = me.adapt(me.Problem(domain, rubber, bcs=bcs, element="ADG", degree=3), tol=tol / 15)
    energy = np.mean(best.estimate.energy_bounds)

    # The hypercircle is infinite at nu = 1/2.
    kinds = ["robust", "incompressible", *["hypercircle"] * (nu < 0.5)]
    rows = []
    for step in me.adapt(me.Problem(domain, rubber, bcs=bcs, element="JM"), tol=tol):
        error = np.sqrt(2 * (step.solution.strain_energy - energy))
        ratios = {kind: me.estimate(step.solution, kind).total / error for kind in kinds}
        low, high = step.estimate.energy_bounds
        rows.append({"cells": step.num_cells, "low": low, "high": high, **ratios})
        if comm.rank == 0:
            shown = "  ".join(f"{kind} {ratio:5.2f}" for kind, ratio in ratios.items())
            print(f"nu={nu:<6} {step.num_cells:5d} cells  {low:.4f} < U < {high:.4f}  {shown}")
        assert step.estimate.guaranteed
        assert low < energy < high
        assert 1 < ratios["robust"] < 1.7
    results[nu] = energy, kinds, {key: np.array([row[key] for row in rows]) for key in rows[0]}
step.solution.plot(out / "stress.png", deformed=True)
# -

# ## Results
#
# At $\nu = 1/2$ the mesh gathers at the top left corner and at the tip:
#
# ![Mesh and stress](out_cook/stress.png)

if comm.rank == 0:
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    ratio_axes, bracket_axes = figure.subplots(1, 2)
    for style, (nu, (energy, kinds, table)) in zip(("o-", "x--"), results.items(), strict=True):
        for i, kind in enumerate(kinds):
            ratio_axes.loglog(
                table["cells"], table[kind], f"C{i}{style}", label=f"{kind}, ν = {nu}"
            )
        for i, side in enumerate(("high", "low")):
            gap = np.abs(table[side] / energy - 1)
            bracket_axes.loglog(table["cells"], gap, f"C{i + 3}{style}", label=f"{side}, ν = {nu}")
    ratio_axes.axhline(1, color="k", linewidth=0.8)
    ratio_axes.set(xlabel="cells", title="Estimate / true error")
    bracket_axes.set(xlabel="cells", title="Distance of the energy bounds from U, relative")
    ratio_axes.legend(loc="center right")
    bracket_axes.legend()
    figure.savefig(out / "estimators.png")

# ![The estimators and the bracket](out_cook/estimators.png)
#
# The robust bound stays just above the true error. The hypercircle
# bounds the error of another stress, and is far above. The
# incompressible estimator has the right size, but nothing keeps it from
# falling below the error.
