# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
#       format_version: '1.5'
#       jupytext_version: 1.13.6
# ---

# # A deflection with guaranteed digits
#
# This demo shows
#
# - how to ask {py:func}`~dolfinx_mixedelas.adapt` for a result in place
#   of an error in energy, and
# - its guaranteed interval closing, for an incompressible material.
#
# ```{admonition} Download sources
# :class: download
# * {download}`Python script <./interval.py>`
# * {download}`Jupyter notebook <./interval.ipynb>`
# ```
#
# ## The problem
#
# Cook's membrane is a tapered panel that is clamped on the left, and
# sheared upwards by a total force of 100 on the right. We ask how far
# its tip moves *sideways*, on average. That is not the direction of the
# load, so the strain energy does not tell. The library solves an adjoint
# problem for it on each mesh, with the same factorisation.
#
# ## Implementation

# +
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import dolfinx_mixedelas as me

comm = MPI.COMM_WORLD
domain = me.read_mesh(Path(__file__).parents[1] / "meshes" / "cook.geo", comm)
bcs = [me.Displacement("wall", (0, 0)), me.Force("tip", (0, 100))]
problem = me.Problem(domain, me.Isotropic(E=250, nu=0.5), bcs=bcs, element="ADG")

rows = []
for step in me.adapt(problem, goals={"sway": me.MeanDisplacement("tip", (1, 0))}, tol=1e-6):
    sway = step.results["sway"]
    rows.append([step.num_cells, sway.lower, sway.upper, step.estimate.relative])
    if comm.rank == 0:
        print(f"{step.num_cells:5d} cells   {sway.lower:.7f} < sway < {sway.upper:.7f}")
    assert sway.guaranteed
cells, lower, upper, stress_error = np.transpose(rows)
assert step.converged
assert np.all((lower < sway.value) & (sway.value < upper))
# -

# ## Results
#
# Every interval holds the last one's value. Their width falls like the
# square of the stress's error, so a mesh that has the stress to three
# digits has the deflection to six.

if comm.rank == 0:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    ends, widths = figure.subplots(1, 2)
    ends.fill_between(cells, lower, upper, alpha=0.25)
    ends.plot(cells, lower, "C0o-", cells, upper, "C0o-")
    ends.axhline(sway.value, color="k", linewidth=0.8)
    ends.set(xscale="log", xlabel="cells", title="The interval for the tip's mean $u_x$")
    widths.loglog(cells, stress_error, "C1o-", label="bound on the stress's error")
    widths.loglog(cells, (upper - lower) / 2 / abs(sway.value), "C0o-", label="half-width")
    widths.set(xlabel="cells", title="Relative sizes")
    widths.legend()
    for axes in (ends, widths):
        axes.set_xticks([50, 100, 200, 400], ["50", "100", "200", "400"])
        axes.set_xticks([], minor=True)
    Path("out_interval").mkdir(exist_ok=True)
    figure.savefig("out_interval/interval.png")

# ![The interval closing](out_interval/interval.png)
