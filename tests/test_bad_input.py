"""Mistakes in Python raise a clear ValueError on every rank."""

import numpy as np
import pytest
from helpers import COMM, SIDES, STEEL, box, cantilever, from_arrays, plane

import ufl
from dolfinx import fem, mesh

import dolfinx_mixedelas as me

CLAMP = me.Displacement("left", (0, 0))


def solve(*bcs, material=STEEL, domain=None, **options):
    return me.Problem(domain or box(2, 2), material, bcs=bcs, **options).solve()


def halves():
    return box(2, 2, low=lambda x: x[1] < 0.6, whole=SIDES["all"])


def middle():
    msh = box(2, 2).mesh
    return me.Domain(msh, {"cut": mesh.locate_entities(msh, 1, plane(0, 0.5))})


MISTAKES = {
    "do not balance.*force of .1, 0.": lambda: solve(me.Traction("right", (1, 0))),
    "force of .0, 0. and a moment of .1.": lambda: solve(
        me.Traction("right", (0, 1)), me.Traction("left", (0, -1))
    ),
    "force of .0, -1.": lambda: solve(me.Roller("left"), body_force=(1, -1)),
    "Unknown boundary 'lfet'. Did you mean 'left'": lambda: solve(me.Roller("lfet")),
    "Unknown element 'adg'. Did you mean 'ADG'": lambda: solve(element="adg"),
    "ADG element must be 2 or more": lambda: solve(element="ADG", degree=1),
    "JM element must be 1": lambda: solve(degree=2),
    "AAW element does not exist on triangles": lambda: solve(element="AAW"),
    "E must be a positive": lambda: me.Isotropic(E=-1, nu=0.3),
    "E must be a positive number, not nan": lambda: me.Isotropic(E=np.nan, nu=0.3),
    "nu must satisfy.*0.51": lambda: me.Isotropic(E=1, nu=0.51),
    "nu must satisfy.*not -1": lambda: me.Isotropic(E=1, nu=-1),
    "Unknown plane": lambda: me.Isotropic(E=1, nu=0, plane="stres"),
    "Plane stress needs": lambda: solve(
        domain=box(3, 1), material=me.Isotropic(E=1, nu=0, plane="stress")
    ),
    "positive definite": lambda: me.Anisotropic(compliance=np.diag([1, 1, -1])),
    "must be symmetric": lambda: me.Anisotropic(compliance=np.tri(3)),
    "needs a 3×3 compliance": lambda: solve(material=me.Anisotropic(compliance=np.eye(6))),
    "has no material": lambda: solve(domain=halves(), material={"low": STEEL}),
    "more than one material": lambda: solve(
        domain=halves(), material={"low": STEEL, "whole": STEEL}
    ),
    "Unknown region": lambda: solve(domain=halves(), material={"lo": STEEL}),
    "not a boundary. Choose": lambda: solve(me.Roller("low"), domain=halves()),
    "vector of 2 components": lambda: solve(CLAMP, me.Traction("right", (1, 2, 3))),
    "must be a number": lambda: solve(CLAMP, me.Pressure("right", (1, 2))),
    "finite numbers, not inf": lambda: solve(CLAMP, me.Traction("right", (np.inf, 0))),
    "finite numbers, not 'a'": lambda: solve(CLAMP, me.Traction("right", ("a", 0))),
    "lacks a value": lambda: solve(CLAMP, me.Traction("right", (None, 0))),
    "is not finite at": lambda: solve(CLAMP, body_force=lambda x: (ufl.sqrt(x[0] + x[1] - 0.3), 0)),
    "coordinate x alone": lambda: solve(
        CLAMP, body_force=fem.Function(fem.functionspace(box(2, 2).mesh, ("P", 1, (2,))))
    ),
    "contradicts another": lambda: solve(CLAMP, me.Displacement("all", (1, 0))),
    "has no effect": lambda: solve(CLAMP, me.Traction("left", (1, 0))),
    "single point": lambda: solve(
        me.Roller("dot"), domain=box(2, 2).with_names({"dot": lambda x: x[0] + x[1] < 1e-9})
    ),
    "inside the body": lambda: solve(me.Roller("cut"), domain=middle()),
    "bcs must be a list": lambda: me.Problem(box(2, 1), STEEL, bcs=CLAMP),
    "must be a Domain": lambda: me.Problem(box(2, 1).mesh, STEEL, bcs=[]),
    "quadrilateral": lambda: me.Domain(
        mesh.create_unit_square(COMM, 2, 2, mesh.CellType.quadrilateral)
    ),
    "degenerate": lambda: me.Domain(
        from_arrays([(0, 0), (1, 0), (2, 0), (0, 1)], [(0, 1, 2), (0, 1, 3)])
    ),
    "inverted": lambda: me.Domain(
        from_arrays([(0, 0), (1, 0), (0, 1), (0.1, 0.1), (0, 0.5), (0.5, 0)], [range(6)], 2)
    ),
    "overlaps its neighbour": lambda: me.Domain(
        from_arrays([(0, 0), (1, 0), (0, 1), (0.2, 0.2)], [(0, 1, 2), (1, 2, 3)])
    ),
    "use ufl.sin": lambda: solve(CLAMP, body_force=lambda x: (np.sin(x[0]), 0)),
    "local indices": lambda: box(2, 2).refine([99] if COMM.rank == 0 else []),
    "Unknown solver": lambda: cantilever(box(2, 1)).solve(solver="cg"),
    "can be singular": lambda: cantilever(box(3, 1), element="AAW").solve(solver="iterative"),
    "Unknown estimator": lambda: me.estimate(solve(CLAMP), "robus"),
    "Unknown marking": lambda: me.adapt(cantilever(box(2, 1)), marking="max"),
    "tol must be": lambda: me.adapt(cantilever(box(2, 1)), tol=0),
    "outside the body": lambda: solve(CLAMP).stress_at([(0.5, 0.5), (1.001, 0.5)]),
    "of shape .n, 2.": lambda: solve(CLAMP).displacement_at([(0.5, 0.5, 0)]),
    "as a .vtu file": lambda: solve(CLAMP).write("result.xdmf"),
    "Cannot write": lambda: solve(CLAMP).write(f"{__file__}/result.vtu"),
    "Unknown panel": lambda: solve(CLAMP).plot("picture.png", ["mises"]),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake(message):
    with pytest.raises(ValueError, match=message):
        MISTAKES[message]()
