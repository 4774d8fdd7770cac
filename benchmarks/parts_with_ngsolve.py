"""A part by NGSolve's adaptive cubic displacement method: ``parts_with_ngsolve.py NAME``.

The indicator is the energy of the gap between the stress and a continuous one, and half of its
square is marked. The solver is NGSolve's sparse Cholesky. It runs in an environment of its own.
"""

import json
import sys
from time import process_time

import ngsolve
import numpy as np
from common import POISSON, SOLIDS, YOUNG
from netgen import occ

DEGREE = 3


def solid(name: str) -> occ.Solid:
    """The body of the Gmsh script of that name, with the faces "wall" and "load"."""
    if name == "lug":
        bore = occ.Cylinder((40, 0, -1), occ.Z, r=10, h=14)
        bore.faces.name = "load"
        rounded = occ.Cylinder((40, 0, 0), occ.Z, r=20, h=12)
        shape = occ.Box((0, -20, 0), (40, 20, 12)) + rounded - bore
    elif name == "sheet":
        shape = occ.Box((0, 0, 0), (100, 40, 1.5)) + occ.Box((98.5, 0, 0), (100, 40, 40))
        shape.faces.Max(occ.Z).name = "load"
    else:
        thick, thin = (occ.Cylinder((x, 0, 0), occ.X, r=r, h=90) for x, r in ((-90, 15), (0, 10)))
        shape = thick + thin
        at_step = (edge for edge in shape.edges if abs(edge.center.x) < 1e-6)
        shape = shape.MakeFillet([min(at_step, key=lambda edge: edge.mass)], 2)
        shape.faces.Max(occ.X).name = "load"
    shape.faces.Min(occ.X).name = "wall"
    return shape


def hooke(u: ngsolve.CF) -> ngsolve.CF:
    """The stress of a displacement."""
    strain = ngsolve.Sym(ngsolve.Grad(u))
    pressure = POISSON / (1 - 2 * POISSON) * ngsolve.Trace(strain)
    return YOUNG / (1 + POISSON) * (strain + pressure * ngsolve.Id(3))


name = sys.argv[1]
_, traction, exact, target = SOLIDS[name]
ngsolve.SetNumThreads(1)
start, steps = process_time(), []
mesh = ngsolve.Mesh(occ.OCCGeometry(solid(name)).GenerateMesh())
while True:
    mesh.Curve(DEGREE)
    V = ngsolve.VectorH1(mesh, order=DEGREE, dirichlet="wall")
    (u, v), found = V.TnT(), ngsolve.GridFunction(V)
    energy = ngsolve.InnerProduct(hooke(u), ngsolve.Sym(ngsolve.Grad(v))).Compile()
    A = ngsolve.BilinearForm(energy * ngsolve.dx, symmetric=True).Assemble().mat
    work = ngsolve.CF(traction) * v * ngsolve.ds("load", bonus_intorder=2)
    b = ngsolve.LinearForm(work).Assemble().vec
    found.vec.data = A.Inverse(V.FreeDofs(), inverse="sparsecholesky") * b

    continuous = ngsolve.MatrixValued(ngsolve.H1(mesh, order=DEGREE - 1), 3, symmetric=True)
    recovered = ngsolve.GridFunction(continuous)
    recovered.Set(hooke(found))
    gap = recovered - hooke(found)
    density = (1 + POISSON) * ngsolve.InnerProduct(gap, gap) - POISSON * ngsolve.Trace(gap) ** 2
    squares = ngsolve.Integrate(density.Compile(), mesh, element_wise=True, order=2 * DEGREE)

    error = abs(ngsolve.InnerProduct(b, found.vec) / 2 / exact - 1) ** 0.5
    steps.append({"cells": mesh.ne, "error": error, "seconds": process_time() - start})
    if error <= target:
        break
    falling = np.sort(squares)[::-1]
    least = falling[np.searchsorted(np.cumsum(falling), falling.sum() / 2)]
    for cell in mesh.Elements():
        mesh.SetRefinementFlag(cell, bool(squares[cell.nr] >= least))
    for facet in mesh.Elements(ngsolve.BND):
        mesh.SetRefinementFlag(facet, False)
    mesh.Refine()
print(json.dumps({"steps": steps}))
