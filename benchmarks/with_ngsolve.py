"""The plane cantilever with NGSolve's Johnson-Mercier element: ``with_ngsolve.py N``.

The method is hybridised and condensed, with NGSolve's own sparse Cholesky solver, which is the
fastest way that we know. It runs in an environment of its own.
"""

import sys

import ngsolve
import numpy as np
from common import Record, peak_gigabytes
from ngsolve.meshes import MakeStructured2DMesh

n, record, nu = int(sys.argv[1]), Record(), 0.3
ngsolve.SetNumThreads(1)
square = MakeStructured2DMesh(quads=False, nx=n, ny=n, flip_triangles=True)

# A three-point rule of degree 2 on each piece. NGSolve's default rule ignores the split.
corners = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
points = []
for left_out in range(3):
    piece = np.vstack([np.delete(corners, left_out, axis=0), corners.mean(axis=0)])
    points += [tuple((vertex + piece.mean(axis=0)) / 2) for vertex in piece]
cells = ngsolve.dx(intrules={ngsolve.TRIG: ngsolve.IntegrationRule(points, [0.5 / 9] * 9)})
edge_rule = {ngsolve.SEGM: ngsolve.IntegrationRule(ngsolve.SEGM, 2)}
edges = ngsolve.dx(element_boundary=True, intrules=edge_rule)

with ngsolve.TaskManager(), record.phase("total"):
    with record.phase("assembly"):
        hybrid = ngsolve.FESpace(
            [
                ngsolve.Discontinuous(ngsolve.JKM_FESpace(square, order=1)),
                ngsolve.VectorL2(square, order=1),
                ngsolve.FacetFESpace(square, order=1, dirichlet="left") ** 2,
            ]
        )
        (sigma, u, lam), (tau, v, mu) = hybrid.TrialFunction(), hybrid.TestFunction()
        normal = ngsolve.specialcf.normal(2)
        energy = ngsolve.InnerProduct(sigma, tau) - nu * ngsolve.Trace(sigma) * ngsolve.Trace(tau)
        inside = (1 + nu) * energy + ngsolve.div(tau) * u + ngsolve.div(sigma) * v
        between = (tau * normal) * lam + (sigma * normal) * mu
        form = (-inside).Compile() * cells + between.Compile() * edges
        matrix = ngsolve.BilinearForm(hybrid, symmetric=True, condense=True)
        matrix += form
        matrix.Assemble()
        load = ngsolve.LinearForm(-mu[1] * ngsolve.ds("right", skeleton=True)).Assemble().vec
    with record.phase("first solve"):
        solution = ngsolve.GridFunction(hybrid).vec
        solution.data = matrix.mat.Inverse(hybrid.FreeDofs(coupling=True), "sparsecholesky") * load
        solution.data += matrix.harmonic_extension * solution
    work = ngsolve.InnerProduct(load, solution)
record.show(cells=square.ne, energy=work / 2, gigabytes=peak_gigabytes())
