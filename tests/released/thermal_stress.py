# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
#       format_version: '1.5'
#       jupytext_version: 1.13.6
# ---

# # Your own form: thermal stress
#
# {py:class}`~dolfinx_mixedelas.Problem` knows nothing of temperature.
# This demo shows how to
#
# - get the JM element from {py:func}`~dolfinx_mixedelas.stress_space`,
# - write the hybrid method with a term of your own, and
# - solve it with DOLFINx's `LinearProblem`.
#
# ```{admonition} Download sources
# :class: download
# * {download}`Python script <./thermal_stress.py>`
# * {download}`Jupyter notebook <./thermal_stress.ipynb>`
# ```
#
# ## Equations
#
# A temperature rise $T$ adds a strain $\alpha T I$, so in plane stress
# $\mathcal{C}\sigma + \alpha T I = \varepsilon(u)$. With
#
# $$
# b(\tau; v, \mu) = \sum_K -(\tau, \nabla v)_K
#     + \langle \tau n, v - \mu \rangle_{\partial K},
# $$
#
# we seek the stress $\sigma$, the displacement $u$ and its trace
# $\lambda$ on the facets, such that for all $\tau$, $v$ and $\mu$
#
# $$
# (\mathcal{C}\sigma, \tau) + b(\tau; u, \lambda) + b(\sigma; v, \mu)
#     = -(\alpha T I, \tau).
# $$
#
# The body is the unit square, on rollers along $x = 0$, $x = 1$ and
# $y = 0$. For $T = \cos \pi y$ it is free to grow upwards only, so
# $\sigma_{xx} = -E \alpha T$ and the other components vanish.
#
# ## Implementation

# +
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import dolfinx_mixedelas as me

comm = MPI.COMM_WORLD
E, nu, alpha = 1.0, 0.3, 1e-3
boundaries = {
    "sides": lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1),
    "bottom": lambda x: np.isclose(x[1], 0),
}


def stress_error(n):
    space = me.stress_space(me.Domain(mesh.create_unit_square(comm, n, n), boundaries), "JM")
    W = ufl.MixedFunctionSpace(space.stresses, space.displacements, space.traces)
    (s, u, lam), (t, v, mu) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    sigma, tau = space.tensor(s), space.tensor(t)
    T = ufl.cos(np.pi * ufl.SpatialCoordinate(space.mesh)[1])

    strain = ((1 + nu) * sigma - nu * ufl.tr(sigma) * ufl.Identity(2)) / E
    a = ufl.inner(strain, tau) * space.dx + space.divergence(tau, u, lam)
    a += space.divergence(sigma, v, mu)
    L = [-alpha * T * ufl.tr(tau) * space.dx, ufl.ZeroBaseForm((v,)), ufl.ZeroBaseForm((mu,))]

    # Supports act on the trace. Component i of block j is unknown 2 j + i.
    bcs = [
        fem.dirichletbc(0.0, 2 * space.trace_dofs(name) + i, space.traces.sub(i))
        for i, name in enumerate(boundaries)
    ]
    # DOLFINx puts a support's ones on the diagonal of a block, which must therefore exist.
    a += fem.Constant(space.mesh, 0.0) * ufl.inner(lam, mu) * space.dK
    problem = LinearProblem(
        ufl.extract_blocks(a),
        L,
        bcs=bcs,
        entity_maps=space.entity_maps,
        petsc_options_prefix="thermal_",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_icntl_14": 200,
            "ksp_error_if_not_converged": True,
        },
    )
    error = space.tensor(problem.solve()[0]) / (E * alpha) - ufl.as_matrix([[-T, 0], [0, 0]])
    return np.sqrt(
        comm.allreduce(fem.assemble_scalar(fem.form(ufl.inner(error, error) * space.dx)))
    )


# -

# ## Results
#
# The error falls as $h^2$, as it should for JM.

# +
sizes = np.array([4, 8, 16, 32])
errors = np.array([stress_error(n) for n in sizes])
orders = np.log2(errors[:-1] / errors[1:])
if comm.rank == 0:
    print("errors", errors, "orders", orders)
    figure = Figure(figsize=(5.5, 4), layout="constrained")
    axes = figure.subplots()
    axes.loglog(2 * sizes**2, errors, "o-", label=r"$\|\sigma - \sigma_h\|_0 / E\alpha$")
    axes.loglog(2 * sizes**2, 0.5 * errors[-1] * (sizes[-1] / sizes) ** 2, "k:", label="$h^2$")
    axes.set(xlabel="cells")
    axes.legend()
    Path("out_thermal").mkdir(exist_ok=True)
    figure.savefig("out_thermal/convergence.png")
assert orders.min() > 1.9
assert errors[-1] < 3e-4
# -

# ![Convergence](out_thermal/convergence.png)
