"""The plane cantilever with P2 displacements and MUMPS in plain DOLFINx: ``with_p2.py N``."""

import sys

from mpi4py import MPI

import numpy as np
from common import Record, peak_gigabytes

import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

n, record = int(sys.argv[1]), Record()
msh = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
mu, lam = 1 / 2.6, 0.3 / (1.3 * 0.4)

with record.phase("total"):
    V = fem.functionspace(msh, ("Lagrange", 2, (2,)))
    wall, tip = (
        mesh.locate_entities_boundary(msh, 1, lambda x, c=c: np.isclose(x[0], c)) for c in (0, 1)
    )
    ds = ufl.Measure("ds", msh, subdomain_data=mesh.meshtags(msh, 1, np.sort(tip), 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    strain = ufl.sym(ufl.grad(u))
    a = ufl.inner(2 * mu * strain + lam * ufl.tr(strain) * ufl.Identity(2), ufl.grad(v)) * ufl.dx
    problem = LinearProblem(
        a,
        -v[1] * ds(1),
        bcs=[fem.dirichletbc(np.zeros(2), fem.locate_dofs_topological(V, 1, wall), V)],
        petsc_options_prefix="p2_",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "mumps",
            "ksp_error_if_not_converged": True,
        },
    )
    problem.solve()
    energy = problem.b.dot(problem.x) / 2
record.show(cells=2 * n * n, energy=energy, gigabytes=peak_gigabytes())
