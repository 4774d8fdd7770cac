"""Curved cells, from CAD and from high-order meshes, and the benchmarks that need them."""

import numpy as np
import pytest
from helpers import COMM, MESHES, STEEL, data, everywhere, from_arrays, integral, slope, write

import ufl

import dolfinx_mixedelas as me
from dolfinx_mixedelas.analytic import hole_stress
from dolfinx_mixedelas.geometry.maps import CellMaps
from dolfinx_mixedelas.geometry.meshing import with_maps
from dolfinx_mixedelas.geometry.shape import bend

RING = """
Point(1) = {0, 0, 0}; Point(2) = {%(a)s, 0, 0}; Point(3) = {%(b)s, 0, 0};
Point(4) = {0, %(b)s, 0}; Point(5) = {0, %(a)s, 0};
Line(1) = {2, 3}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
%(outside)s
Plane Surface(1) = {1};
Physical Curve("axes") = {1, 3}; Physical Curve("inner") = {4}; Physical Curve("outer") = {2};
"""
ARC = "Circle(2) = {3, 1, 4}; Curve Loop(1) = {1:4};"
CORNER = (
    "Point(6) = {100, 100, 0}; Line(5) = {3, 6}; Line(2) = {6, 4}; Curve Loop(1) = {1, 5, 2, 3, 4};"
)


def ring(folder, size=0.5):
    return me.read_mesh(
        write(folder / "ring.geo", RING % {"a": 1, "b": 2, "outside": ARC}), COMM, size=size
    )


@pytest.fixture(scope="module")
def plate():
    return me.read_mesh(MESHES / "plate_with_hole.geo", COMM, size=2.9)


def kirsch(domain, **options):
    return me.Problem(domain, STEEL, bcs=[me.Traction("outer", hole_stress)], **options)


@pytest.mark.parametrize(
    ("element", "expected"),
    [
        ("JM", [0.04172, 0.01386, 0.004174, 0.001175]),
        ("ADG", [0.01064, 0.001767, 0.000246, 0.0000317]),
    ],
)
def test_errors_match_ngsolve_on_its_mesh(element, expected):
    """The figures are NGSolve's on this mesh, curved, with each cell cut in four."""
    hole = data("hole196.json")
    msh = from_arrays(hole["vertices"], hole["triangles"])
    maps = CellMaps.of(msh)
    on_circle = np.abs(np.linalg.norm(maps.vertices, axis=2) - 1) < 1e-5
    arcs = on_circle[:, [(1, 2), (0, 2), (0, 1)]].all(axis=2)[..., None, None]
    for degree in (2, 5):
        maps = bend(
            maps.with_degree(degree),
            lambda _, __, x: x / np.where(arcs, np.linalg.norm(x, axis=3, keepdims=True), 1),
        )
    msh = with_maps(msh, maps)
    domain = me.Domain(msh, {"outer": lambda x: np.abs(x).max(axis=0) > 3.9})
    for error in expected:
        found = me.error_norms(kirsch(domain, element=element).solve(), hole_stress).stress_l2
        assert found == pytest.approx(error, 0.05)
        domain = domain.refine()


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize(("element", "degree"), [("JM", 1), ("ADG", 2), ("ADG", 3)])
def test_rotation_and_constant_stress(plate, element, degree, nu):
    material, options = me.Isotropic(E=1, nu=nu), {"element": element, "degree": degree}
    points = [(0, 1), (0.8, 0.7), (-0.6, -0.8), (4, 4)]
    bcs = [me.Displacement("hole", lambda x: (-x[1], x[0]))]
    turned = me.Problem(plate, material, bcs=bcs, **options).solve()
    assert np.abs(turned.stress_at(points)).max() < 1e-10
    assert np.allclose(turned.displacement_at([(0.8, 0.7)]), (-0.7, 0.8), 0, 1e-10)
    stress = np.array([[1, 0.4], [0.4, -2]])
    loaded = me.Problem(
        plate, material, bcs=[me.Traction(["hole", "outer"], stress)], **options
    ).solve()
    assert np.abs(loaded.stress_at(points) - stress).max() < 1e-10
    assert me.estimate(loaded).relative < 1e-8


def test_block_and_ufl_agree_on_curved_cells(plate):
    problem = me.Problem(plate, STEEL, bcs=[me.Displacement("hole", (0, 0))], body_force=(0, -1))
    direct, block = problem.solve(), problem.solve(solver="block")
    points = [(0.1, 1.1), (3, 3)]
    assert np.allclose(direct.stress_at(points), block.stress_at(points), 1e-9, 1e-9)
    assert me.estimate(direct).total == pytest.approx(me.estimate(block).total, 1e-8)
    sigma, n = direct.stress, ufl.FacetNormal(direct.domain.mesh)
    energy = 1.3 * (ufl.inner(sigma, sigma) - 0.3 * ufl.tr(sigma) ** 2) / 2
    assert integral(energy * direct.dx) == pytest.approx(direct.strain_energy, 1e-10)
    jump = ufl.jump(sigma, n)
    assert integral(ufl.inner(jump, jump) * ufl.dS(degree=4)) < 1e-20
    assert direct.reaction("hole")[1] == pytest.approx(integral(1 * direct.dx), 1e-12)


def test_stress_concentration(plate):
    assert 40 < plate.num_cells < 70
    *_, last = me.adapt(kirsch(plate, element="ADG"), tol=4e-5)
    assert last.solution.stress_at([(0, 1)])[0, 0, 0] == pytest.approx(3, 1e-3)
    assert last.estimate.guaranteed
    # New vertices are on the circle, cells away from it are straight, and it can be probed.
    domain, angles = last.domain, np.linspace(0, 6, 50)
    x = domain.maps.on_sides(domain.sides_of("hole"), np.array([[0.0], [1.0]]))[0]
    assert np.allclose(np.linalg.norm(x, axis=2), 1, 0, 1e-12)
    assert np.array_equal(domain.maps.bend > 0, domain.facets_of("hole").any(axis=1))
    on_hole = last.solution.stress_at(np.column_stack([np.cos(angles), np.sin(angles)]))
    assert np.allclose(np.trace(on_hole, axis1=1, axis2=2), 1 - 2 * np.cos(2 * angles), 0, 5e-3)
    with pytest.raises(ValueError, match="outside"):
        last.solution.stress_at([(0, 0.99)])


def test_geometry_degree(plate):
    degrees = [
        kirsch(plate, **o).domain.maps.degree
        for o in ({}, {"element": "ADG"}, {"element": "ADG", "geometry_degree": 4})
    ]
    assert degrees == [2, 3, 4]
    with pytest.raises(ValueError, match="GN element does not work on curved"):
        kirsch(plate, element="GN")
    assert not me.estimate(kirsch(plate, element="GN", geometry_degree=1).solve()).guaranteed


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize(("element", "order"), [("JM", 2), ("ADG", 3)])
@pytest.mark.parametrize("sleeve", [False, True], ids=["free", "sleeve"])
def test_lame_cylinder(folder, element, order, sleeve, nu):
    """σ_r, σ_θ = A ∓ B / r², with the outside free or in a sleeve that lets it slide."""
    ratio = -1 / (4 * (1 - 2 * nu) + 1e-300) if sleeve else 1 / 4  # A / B
    B = 1 / (1 - ratio)

    def stress(x):
        radial = ufl.outer(x, x) / ufl.dot(x, x)
        return ratio * B * ufl.Identity(2) + B / ufl.dot(x, x) * (ufl.Identity(2) - 2 * radial)

    bcs = [me.Roller("axes"), me.Pressure("inner", 1), *[me.Roller("outer")] * sleeve]
    domain, errors = ring(folder).refine(), []
    for _ in range(2):
        domain = domain.refine()
        solution = me.Problem(domain, me.Isotropic(E=1, nu=nu), bcs=bcs, element=element).solve()
        errors.append(me.error_norms(solution, stress))
    if sleeve and nu == 0.5:  # The body cannot move, and the stress is the pressure.
        assert errors[-1].stress_l2 < 1e-10
        return
    assert -slope([1, 2], [e.stress_l2 for e in errors]) > order - 0.15
    assert 0.95 < me.estimate(solution).relative / errors[-1].stress_energy < 1.7
    radial = (1 + nu) * B * ((1 - 2 * nu) * ratio + 1)
    assert solution.displacement_at([(0.6, 0.8)])[0] == pytest.approx(
        radial * np.array([0.6, 0.8]), 1e-4
    )


@pytest.mark.parametrize("element", ["JM", "ADG"])
def test_a_round_roller_leaves_the_rotation_free(plate, element):
    bcs = [me.Roller("hole"), me.Pressure("outer", 1)]
    solution = me.Problem(plate.refine(), STEEL, bcs=bcs, element=element).solve()
    assert abs(solution.displacement_at([(4, 0)])[0, 1]) < 1e-3
    with pytest.raises(ValueError, match="do not balance"):
        me.Problem(
            plate, STEEL, bcs=bcs, body_force=lambda x: (-x[1], x[0]), element=element
        ).solve()


def test_quarter_plate(folder):
    """The published strain energy is 4590.7731."""
    path = write(folder / "plate.geo", RING % {"a": 10, "b": 100, "outside": CORNER})
    bcs = [me.Roller("axes"), me.Traction("outer", (0, 450))]
    problem = me.Problem(
        me.read_mesh(path, COMM, size=25), me.Isotropic(E=206900, nu=0.29), bcs=bcs, element="ADG"
    )
    for step in me.adapt(problem, tol=1e-4):
        low, high = step.estimate.energy_bounds
        assert low - 5e-5 < 4590.7731 < high + 5e-5  # Half of its last digit
    assert step.solution.strain_energy == pytest.approx(4590.7731, 1e-6)


def test_refinement_follows_a_meshs_own_curved_cell():
    nodes = [(0, 0), (1, 0), (0, 1), (0.7, 0.7), (0, 0.5), (0.5, 0)]
    domain = me.Domain(from_arrays(nodes, [range(6)], 2), {"all": everywhere})
    for _ in range(3):
        domain = domain.refine(np.arange(len(domain.maps))[:2]).refine()
    assert integral(1 * ufl.dx(domain.mesh)) == pytest.approx(0.5 + 0.8 / 3, 1e-13)
    assert np.array_equal(domain.facets_of("all"), domain.skeleton.exterior)


def test_hollow_sphere(folder):
    script = """SetFactory("OpenCASCADE");
    Sphere(1) = {0, 0, 0, 2, 0, Pi / 2, Pi / 2}; Sphere(2) = {0, 0, 0, 1};
    BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
    Mesh.MeshSizeMax = 0.8; Mesh 3;"""
    domain = me.read_mesh(write(folder / "ball.geo", script), COMM)
    names = {"inner": lambda x: np.isclose(np.linalg.norm(x, axis=0), 1)}
    domain = domain.with_names(
        {**names, **{i: lambda x, i=i: np.abs(x[i - 100]) < 1e-9 for i in (100, 101, 102)}}
    )

    def stress(x):
        shape = ufl.Identity(3) - 3 * ufl.outer(x, x) / ufl.dot(x, x)
        return (ufl.Identity(3) + 4 * ufl.dot(x, x) ** -1.5 * shape) / 7

    errors = []
    for cells, element in ((domain, "ADG"), (domain, "JM"), (domain.refine(), "JM")):
        bcs = [me.Roller([100, 101, 102]), me.Pressure("inner", 1)]
        solution = me.Problem(cells, STEEL, bcs=bcs, element=element).solve()
        errors.append(me.error_norms(solution, stress).stress_energy)
        assert 0.9 < me.estimate(solution).relative / errors[-1] < 2.5
    assert errors[1] > 2.5 * max(errors[0], errors[2])
    assert np.array_equal(cells.facets_of(cells.boundaries), cells.skeleton.exterior)  # No crack
    x = cells.maps.on_sides(cells.sides_of("inner"), np.eye(3)[:, 1:])[0]
    assert np.allclose(np.linalg.norm(x, axis=2), 1, 0, 1e-9)
