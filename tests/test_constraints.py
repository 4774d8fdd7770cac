"""The map from free unknowns, with conditions that tie the two sides of a cut together again."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
from helpers import COMM, STEEL, box, plane
from test_solvers import assert_same

from dolfinx import mesh

import dolfinx_mixedelas as me
from dolfinx_mixedelas.core.arrays import unit
from dolfinx_mixedelas.core.parallel import largest, total
from dolfinx_mixedelas.statement.conditions import BoundaryCondition
from dolfinx_mixedelas.statement.constraints import Demand
from dolfinx_mixedelas.statement.values import Value


@dataclass(frozen=True)
class Tie(BoundaryCondition):
    """The sides of an interface move alike: wholly, or along the normal."""

    where: Any
    slides: bool = False

    def prepared(self, domain):
        return self.with_data(Value(domain.comm, domain.dim, 0, "tie", (0,)))

    def cuts(self, domain):
        return domain.facets_of(self.where)

    def demands(self, mesh):
        return self.nodal_demands(mesh, mesh.element.trace.points)

    def nodal_demands(self, mesh, points):
        sides = mesh.sides(self.where)
        normals = unit(mesh.maps.on_sides(sides, points)[1])
        projectors = normals[..., None] * normals[..., None, :]
        if not self.slides:
            projectors = 0 * projectors + np.eye(mesh.dim)
        return [Demand(self.where, sides, projectors, 0 * normals, sides.cells < 0, None, True)]


def with_planes(domain, **markers):
    """With inner facets named too."""
    msh = domain.mesh
    found = {name: mesh.locate_entities(msh, domain.dim - 1, at) for name, at in markers.items()}
    return domain.with_names(found)


def crack(x):
    return plane(0, 0.5)(x) & (x[1] < 0.51)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_cut_has_a_copy_for_each_side(dim):
    whole = with_planes(box(dim, 2, seed=1, jitter=0), x=plane(0, 0.5), y=plane(1, 0.5), c=crack)
    layers = 3 ** (dim - 2)
    for where, vertices, parts in (("x", 12, 2), (["x", "y"], 16, 4), ("c", 10, 1)):
        skeleton = whole.cut(whole.facets_of(where)).skeleton
        assert (skeleton.vertices.total, skeleton.parts[0]) == (vertices * layers, parts)
        added = total(COMM, whole.facets_of(where)) / 2
        assert skeleton.facets.total == whole.skeleton.facets.total + added


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize("solver", ["direct", "iterative", "block"])
@pytest.mark.parametrize(("dim", "element"), [(2, "ADG"), (3, "JM")])
def test_a_body_that_is_cut_and_tied_is_whole(dim, element, solver, nu):
    domain = box(dim, 4 if dim == 2 else 2, seed=2, jitter=0)
    domain = with_planes(domain, x=plane(0, 0.5), y=plane(1, 0.5))
    bcs = [me.Displacement(side, np.zeros(dim)) for side in ("left", "right")]
    options = {"body_force": lambda x: x, "element": element}
    material = me.Isotropic(E=1, nu=nu)
    whole = me.Problem(domain, material, bcs=bcs, **options).solve()
    tied = me.Problem(domain, material, bcs=[*bcs, Tie(["x", "y"])], **options).solve(solver=solver)
    assert tied.domain is domain
    assert tied.strain_energy == pytest.approx(whole.strain_energy, 1e-8)
    points = np.array([(0.31, 0.42, 0.27), (0.83, 0.11, 0.64)])[:, :dim]
    assert tied.stress_at(points) == pytest.approx(whole.stress_at(points), abs=1e-8)
    found, expected = me.estimate(tied), me.estimate(whole)
    assert found.guaranteed
    assert found.total == pytest.approx(expected.total, 0.1)
    across = tied.displacement_at([(0.5 + side * 1e-6, 0.3, 0.3)[:dim] for side in (-1, 1)])
    assert across[0] == pytest.approx(across[1], abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"pc_type": "lu"}], ids=str)
def test_tied_sides_slide(options):
    """Two materials are pressed together, and each grows sideways as it likes."""
    domain = with_planes(box(2, 4, seed=3, jitter=0, soft=lambda x: x[0] < 0.51), x=plane(0, 0.5))
    materials = {"soft": STEEL, None: me.Isotropic(E=5, nu=0.1)}
    bcs = [me.Roller(["left", "bottom"]), me.Displacement("right", (-0.01, None)), Tie("x", True)]
    problem = me.Problem(domain, materials, bcs=bcs)
    solution = problem.solve(solver="block", petsc_options=options)
    assert_same(solution, problem.solve())
    stress = -0.01 / (0.5 * (1 - 0.3**2) + 0.5 * (1 - 0.1**2) / 5)
    assert solution.stress_at([(0.2, 0.7), (0.9, 0.4)]) == pytest.approx(
        np.tile(np.diag([stress, 0]), (2, 1, 1)), abs=1e-13
    )
    assert me.estimate(solution).relative < 1e-9
    highest = largest(COMM, solution.displacement.x.array[1::2])
    assert highest == pytest.approx(-stress * 0.3 * 1.3, 1e-9)
