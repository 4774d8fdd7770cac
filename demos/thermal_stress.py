# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
#       format_version: '1.5'
#       jupytext_version: 1.13.6
# ---

# # Your own form: a thermal stress that relaxes
#
# {py:class}`~dolfinx_mixedelas.Problem` is elastic, and knows nothing of
# time. This demo heats a viscoelastic plate and follows its stress. It
# shows how to
#
# - get the JM element from {py:func}`~dolfinx_mixedelas.stress_space`,
# - write the hybrid method with a material law of your own, and
# - step in time with {py:class}`~dolfinx_mixedelas.HybridProblem`, on
#   one factorisation.
#
# ```{admonition} Download sources
# :class: download
# * {download}`Python script <./thermal_stress.py>`
# * {download}`Jupyter notebook <./thermal_stress.ipynb>`
# ```
#
# ## Equations
#
# A Maxwell material with the relaxation time $t_r$, under a temperature
# rise $T$, obeys
#
# $$
# \mathcal{C}\dot\sigma + \mathcal{C}\sigma / t_r + \alpha \dot T I
#     = \varepsilon(\dot u).
# $$
#
# The stress is an unknown of a mixed method, so no internal variable is
# needed. With
#
# $$
# b(\tau; v, \mu) = \sum_K -(\tau, \nabla v)_K
#     + \langle \tau n, v - \mu \rangle_{\partial K},
# $$
#
# a backward Euler step seeks the new stress $\sigma$, the change $u$ of
# the displacement and its trace $\lambda$ on the facets, such that for
# all $\tau$, $v$ and $\mu$
#
# $$
# \big((1 + \Delta t / t_r)\, \mathcal{C}\sigma, \tau\big)
#     + b(\tau; u, \lambda) + b(\sigma; v, \mu)
#     = (\mathcal{C}\sigma_{\mathrm{old}} - \alpha\, \Delta T\, I, \tau).
# $$
#
# The body is the unit square in plane stress, on rollers along $x = 0$,
# $x = 1$ and $y = 0$. The first step heats it to $T = \cos \pi y$, and
# where it is hot it creeps faster: $t_r = e^{-T}$. It is free to grow
# upwards only, so after $m$ steps
# $\sigma_{xx} = -E \alpha T (1 + \Delta t / t_r)^{-m}$, and the other
# components vanish.
#
# ## Implementation

# +
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import ufl
from dolfinx import fem, mesh

import dolfinx_mixedelas as me

comm = MPI.COMM_WORLD
E, nu, alpha = 1.0, 0.3, 1e-3
dt, num_steps = 0.2, 10
boundaries = {
    "sides": lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1),
    "bottom": lambda x: np.isclose(x[1], 0),
}


def compliance(sigma):
    return ((1 + nu) * sigma - nu * ufl.tr(sigma) * ufl.Identity(2)) / E


def relax(n):
    """The norms of the stress and of its error after each step, on n by n squares."""
    space = me.stress_space(me.Domain(mesh.create_unit_square(comm, n, n), boundaries), "JM")
    W = ufl.MixedFunctionSpace(space.stresses, space.displacements, space.traces)
    (s, u, lam), (t, v, mu) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    stress = fem.Function(space.stresses)
    sigma, tau, sigma_old = space.tensor(s), space.tensor(t), space.tensor(stress)
    T = ufl.cos(np.pi * ufl.SpatialCoordinate(space.mesh)[1])
    creep = 1 + dt * ufl.exp(T)
    heating, step = fem.Constant(space.mesh, 1.0), fem.Constant(space.mesh, 0.0)

    a = creep * ufl.inner(compliance(sigma), tau) * space.dx
    a += space.divergence(tau, u, lam) + space.divergence(sigma, v, mu)
    L = ufl.inner(compliance(sigma_old) - heating * alpha * T * ufl.Identity(2), tau) * space.dx

    # Supports act on the trace. Component i of block j is unknown 2 j + i.
    bcs = [
        fem.dirichletbc(0.0, 2 * space.trace_dofs(name) + i, space.traces.sub(i))
        for i, name in enumerate(boundaries)
    ]
    problem = me.HybridProblem(space, a, L, bcs=bcs)

    found = sigma_old / (E * alpha)
    error = found - ufl.as_matrix([[-T * creep**-step, 0], [0, 0]])
    squares = [fem.form(ufl.inner(field, field) * space.dx) for field in (found, error)]
    norms = []
    for _ in range(num_steps):
        stress.x.array[:] = problem.solve()[0].x.array
        heating.value, step.value = 0, step.value + 1
        norms.append([comm.allreduce(fem.assemble_scalar(form)) ** 0.5 for form in squares])
    return np.transpose(norms)


# -

# ## Results
#
# The stress decays, and its error falls as $h^2$, as it should for JM.

# +
sizes = np.array([4, 8, 16, 32])
runs = np.array([relax(n) for n in sizes])
errors = runs[:, 1].max(axis=1)
orders = np.log2(errors[:-1] / errors[1:])
if comm.rank == 0:
    print("errors", errors, "orders", orders)
    figure = Figure(figsize=(10, 4), layout="constrained")
    decay, convergence = figure.subplots(1, 2)
    decay.plot(dt * np.arange(1, num_steps + 1), runs[-1, 0], "o-")
    decay.set(xlabel="time", ylabel=r"$\|\sigma_h\|_0 / E\alpha$", ylim=0)
    cells = 2 * sizes**2
    convergence.loglog(cells, errors, "o-", label=r"largest $\|\sigma - \sigma_h\|_0 / E\alpha$")
    convergence.loglog(cells, 0.5 * errors[-1] * cells[-1] / cells, "k:", label="$h^2$")
    convergence.set(xlabel="cells")
    convergence.legend()
    Path("out_thermal").mkdir(exist_ok=True)
    figure.savefig("out_thermal/relaxation.png")
assert orders.min() > 1.9
assert errors[-1] < 3e-4
# -

# ![Relaxation and convergence](out_thermal/relaxation.png)
