# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
#       format_version: '1.5'
#       jupytext_version: 1.13.6
# ---

# # From a heat problem to its thermal stress
#
# This demo shows
#
# - a temperature from an ordinary DOLFINx solve, as a load, and
# - adaptive refinement for the stress that it causes, with a guaranteed
#   bound.
#
# ```{admonition} Download sources
# :class: download
# * {download}`Python script <./heated_plate.py>`
# * {download}`Jupyter notebook <./heated_plate.ipynb>`
# ```
#
# ## The problem
#
# A steel plate, 200 mm by 100 mm, is heated by a source near its upper
# edge. Its two ends are clamped and kept cold, and its long edges are
# free and insulated. The rise in temperature solves
#
# $$
# -\Delta T = q, \qquad T = 0 \text{ on the ends.}
# $$
#
# ## The temperature

# +
from pathlib import Path

from mpi4py import MPI

import numpy as np

import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import dolfinx_mixedelas as me

comm = MPI.COMM_WORLD
msh = mesh.create_rectangle(comm, [(-100, 0), (100, 100)], (16, 8))


def ends(x):
    return np.isclose(np.abs(x[0]), 100)


V = fem.functionspace(msh, ("Lagrange", 2))
u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(msh)
source = 0.15 * ufl.exp(-(x[0] ** 2 + (x[1] - 80) ** 2) / 20**2)
heat = LinearProblem(
    ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
    source * v * ufl.dx,
    bcs=[fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, ends), V)],
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    petsc_options_prefix="heat_",
)
temperature = heat.solve()
# -

# ## The stress
#
# The temperature stays on its own mesh while the elastic one is refined.
# Any mesh that covers the plate would do. As we start from the same one,
# the temperature is a polynomial on every cell, and the bound is
# guaranteed: it is for the exact stress under this computed temperature.

# +
steel = me.Isotropic(E=210e3, nu=0.3, alpha=12e-6, plane="stress")
problem = me.Problem(
    me.Domain(msh, {"ends": ends}),
    steel,
    bcs=[me.Displacement("ends", (0, 0))],
    temperature=temperature,
    element="ADG",
)
for step in me.adapt(problem, tol=1e-3):
    if comm.rank == 0:
        print(f"{step.num_cells:5d} cells   error at most {step.estimate.relative:.2e}")
    assert step.estimate.guaranteed
assert step.converged

out = Path("out_heated")
step.solution.write(out / "plate.vtu")
step.solution.plot(out / "stress.png")
# -

# ## Results
#
# The hot plate pushes on its clamps. The stress is high at the source,
# but the mesh gathers at the four clamped corners, where it is singular.
#
# ![Mesh and stress](out_heated/stress.png)
