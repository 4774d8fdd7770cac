"""Curved and thin solids from CAD, at default settings.

The reference values for the lug and the shaft are from NGSolve's displacement elements of degree 3
to 7, the shaft's in an axisymmetric model.
"""

import json

import gmsh
import numpy as np
import pytest
from helpers import COMM, MESHES, PARTS, STEEL, everywhere, measure, pressure_volume, write
from test_formats import in_gmsh
from test_read_mesh import save

import dolfinx_mixedelas as me
from dolfinx_mixedelas.cli.main import main
from dolfinx_mixedelas.core.parallel import largest, total
from dolfinx_mixedelas.elements import simplex
from dolfinx_mixedelas.postprocessing.sampling import sample
from dolfinx_mixedelas.reading.meshing import first_mesh
from dolfinx_mixedelas.reading.meshing.gmsh_process.projection import Projector

REAL_STEEL = me.Isotropic(E=210e3, nu=0.3)
OCC = 'SetFactory("OpenCASCADE");\n'
serial = pytest.mark.serial


def solve_case(path, folder):
    status = main(["solve", str(path), "--out", str(folder / "out")])
    COMM.Barrier()
    return json.loads((folder / "out" / "summary.json").read_text()) if status == 0 else status


def read(folder, script, **options):
    return me.read_mesh(write(folder / "part.geo", script), COMM, **options)


def is_good(domain):
    return domain.shortfall is None and not total(COMM, domain.maps.evenness() < 0.4)


def peak_on(solution, where):
    sides = solution.domain.sides_of(where)
    cells, rows = np.unique(sides.cells, return_inverse=True)
    samples = sample(solution.fields, simplex.on_facets(simplex.lattice(2, 6)), cells)
    return largest(COMM, samples.von_mises()[rows, sides.facets])


@pytest.mark.parametrize(
    ("element", "size", "max_cells", "excess"),
    [
        ("JM", None, 1600, 0.3),
        pytest.param("JM", 12, 4000, 0.3, marks=serial),
        pytest.param("JM", 20, 1, 0.3, marks=serial),
        pytest.param("JM", 6, 1, 0.3, marks=serial),
        pytest.param("ADG", None, 1600, 0.1, marks=serial),
        pytest.param("ADG", 14, 1, 0.1, marks=serial),
    ],
)
def test_the_lugs_hole_has_no_false_peak(element, size, max_cells, excess):
    domain = me.read_mesh(MESHES / "lug.geo", COMM, size=size)
    bcs = [me.Displacement("wall", (0, 0, 0)), me.Traction("hole", (0, -10, 0))]
    for step in me.adapt(
        me.Problem(domain, REAL_STEEL, bcs=bcs, element=element), max_cells=max_cells
    ):
        assert 0.95 < peak_on(step.solution, "hole") / 108.4 <= 1 + excess
        assert is_good(step.domain)
    assert step.solution.strain_energy == pytest.approx(96.914, 0.02)


@serial
def test_the_shafts_first_mesh():
    bcs = [me.Displacement("wall", (0, 0, 0)), me.Traction("load", (100, 0, 0))]
    domain = me.read_mesh(MESHES / "shaft.geo", COMM)
    solution = me.Problem(domain, REAL_STEEL, bcs=bcs, element="ADG").solve()
    assert solution.strain_energy == pytest.approx(984.2786, 2e-3)
    along, around = np.meshgrid(np.linspace(0, np.pi / 2, 21), np.linspace(0, 2 * np.pi, 101))
    x, radius = 2 - 2 * np.sin(along), 12 - 2 * np.cos(along)
    fillet = np.stack([x, radius * np.cos(around), radius * np.sin(around)], -1).reshape(-1, 3)
    principal = np.linalg.eigvalsh(solution.stress_at(fillet))[:, -1].reshape(x.shape)
    assert np.allclose(principal.max(axis=1), 211.42, 0.1)


def test_a_thin_plate(folder):
    found = solve_case(PARTS / "thin_plate.toml", folder)
    assert found["strain_energy"] == pytest.approx(0.01183, abs=5e-6)
    assert found["guaranteed"]


@serial
def test_a_foil_gets_cells_that_follow_its_thickness(folder):
    domain = read(folder, OCC + "Box(1) = {0, 0, 0, 10, 5, 0.03};")
    assert 0.2 < largest(COMM, domain.maps.sizes) < 0.7  # Gmsh's own size is 1.1.
    assert pressure_volume(domain) == pytest.approx(1.5, 1e-8)


@serial
def test_a_slender_rubber_strip(folder):
    low, high = solve_case(PARTS / "rubber_strip.toml", folder)["energy_bounds"]
    assert low < 95703.9618 < high
    bcs = [me.Displacement("wall", (0, 0)), me.Traction("tip", (0, 1))]
    domain = me.read_mesh(PARTS / "rubber_strip.geo", COMM)
    problem = me.Problem(domain, me.Isotropic(E=1, nu=0.5), bcs=bcs, element="ADG")
    *_, last = me.adapt(problem, tol=1e-3)
    low, high = last.estimate.energy_bounds
    assert low < 95703.9618 < high < low + 0.2


@pytest.mark.parametrize(
    ("script", "volume"),
    [
        ((PARTS / "cone_tip.geo").read_text(), 2000 * np.pi / 3),
        pytest.param(OCC + "Cone(1) = {0, 0, 0, 0, 0, 6, 1, 0};", 2 * np.pi, marks=serial),
        pytest.param(OCC + "Cone(1) = {0, 0, 0, 0, 0, 2, 1, 0, 2};", 2 / 3, marks=serial),
        pytest.param((PARTS / "tube.geo").read_text(), 3800 * np.pi, marks=serial),
        pytest.param(
            OCC + "Box(1) = {0, 0, 0, 50, 20, 10}; Fillet{1}{9}{0.1}",
            1e4 - 0.5 * (1 - np.pi / 4),
            marks=serial,
        ),
    ],
    ids=["cone", "sharp cone", "wedge of a cone", "thin tube", "small fillet"],
)
def test_an_awkward_solid_gets_good_cells(folder, script, volume):
    domain = read(folder, script)
    assert is_good(domain)
    assert domain.num_cells < 15_000
    assert measure(domain) == pytest.approx(volume, 5e-4)
    assert is_good(domain.refine(np.arange(0, len(domain.maps), 100)))


@serial
def test_a_short_tube_in_tension():
    ends = {"low": lambda x: x[2] < 1e-9, "high": lambda x: x[2] > 60 - 1e-9}
    domain = me.read_mesh(PARTS / "short_tube.geo", COMM).with_names(ends)
    bcs = [me.Roller("low"), me.Traction("high", (0, 0, 1))]
    solution = me.Problem(domain, STEEL, bcs=bcs).solve()
    assert solution.reaction("low")[2] == pytest.approx(-19 * np.pi, 5e-4)
    assert solution.strain_energy == pytest.approx(570 * np.pi, 5e-4)


def test_a_compound_surface_converges():
    domain, volume = me.read_mesh(PARTS / "compound.geo", COMM), 2 * (8 + np.pi)
    errors = [abs(measure(cells) / volume - 1) for cells in (domain, domain.refine())]
    assert errors[1] < errors[0] / 8 < 1e-5


def test_an_assembly_is_glued_and_keeps_its_face_numbers(folder):
    def pin_in_block(model):
        block = model.occ.addBox(-2, -2, 0, 4, 4, 1)
        pin = model.occ.addCylinder(0, 0, 0, 0, 0, 2, 1)
        model.occ.cut([(3, block)], [(3, pin)], removeTool=False)
        model.occ.synchronize()

    domain = me.read_mesh(save(folder / "assembly.step", pin_in_block), COMM)
    assert (domain.skeleton.parts[0], domain.boundaries) == (1, [1, 2, 3, 4, 5, 6, 7, 8, 9, 10])
    assert is_good(domain)
    assert measure(domain) == pytest.approx(16 + np.pi, 1e-4)


@pytest.mark.filterwarnings("error:.*misses a feature")
@pytest.mark.parametrize(("radius", "shift"), [(1e-6, 0), (1e5, 0), (1, 1e5)])
def test_any_size_of_coordinates_projects_onto_the_model(folder, radius, shift):
    """An eighth of a ball in Gmsh's own kernel, whose search has an absolute tolerance."""
    script = f"""r = {radius}; s = {shift}; Point(1) = {{s, 0, 0}};
    Point(2) = {{s + r, 0, 0}}; Point(3) = {{s, r, 0}}; Point(4) = {{s, 0, r}};
    Circle(1) = {{2, 1, 3}}; Circle(2) = {{3, 1, 4}}; Circle(3) = {{4, 1, 2}};
    Line(4) = {{1, 2}}; Line(5) = {{1, 3}}; Line(6) = {{1, 4}};
    Curve Loop(1) = {{1, 2, 3}}; Surface(1) = {{1}} In Sphere{{1}};
    Curve Loop(2) = {{4, 1, -5}}; Curve Loop(3) = {{5, 2, -6}}; Curve Loop(4) = {{6, 3, -4}};
    For i In {{2:4}}
      Plane Surface(i) = {{i}};
    EndFor
    Surface Loop(1) = {{1:4}}; Volume(1) = {{1}};"""
    domain = read(folder, script).refine()
    x = domain.maps.on_sides(domain.sides_of(1), simplex.lagrange(2, 2).points)[0] - [shift, 0, 0]
    assert largest(COMM, np.linalg.norm(x, axis=2) / radius - 1) < 1e-9
    assert is_good(domain)
    assert measure(domain) == pytest.approx(np.pi / 6 * radius**3, 1e-5)


@serial
@pytest.mark.parametrize("radius", [1e-3, 1, 1e4])
def test_points_near_a_pole_are_projected(radius):
    rng = np.random.default_rng(0)
    offsets = rng.normal(size=(2000, 3)) * 10 ** rng.uniform(-6, -1, (2000, 1))
    points = radius * (offsets + np.array([0, 0, 1]))

    def project():
        gmsh.model.occ.addSphere(0, 0, 0, radius)
        gmsh.model.occ.synchronize()
        return Projector([(2, 1)])(np.zeros(len(points), int), points)[0]

    exact = points / np.linalg.norm(points, axis=1, keepdims=True)
    assert np.abs(in_gmsh(project) / radius - exact).max() < 1e-9


def test_a_cusp_is_curved_less_with_a_warning_and_repaired_first(folder):
    """The cylinder touches the block's base along an edge, where no cell can follow both."""
    script = """Box(1) = {0, 0, 0, 0.7, 1, 0.3}; Cylinder(2) = {0, 1, 0, 0, 0, 1, 1};
    BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;}; Physical Volume(1) = {3};
    Physical Surface("base") = Surface In BoundingBox{-1, -0.01, -1, 2, 0.01, 1};"""
    with pytest.warns(UserWarning, match=r"curved less.* up to .* off near \("):
        domain = read(folder, OCC + script)
    assert (domain.maps.vertices[domain.gaps > 0, :, 0].min(axis=1) < 0.2).all()
    with pytest.warns(UserWarning, match="curved less"):
        assert largest(COMM, domain.refine([]).gaps) < 0.4 * largest(COMM, domain.gaps)

    case = 'mesh = "part.geo"\nbody_force = [0, -1, 0]\n[material]\nE = 1\nnu = 0.3\n'
    found = solve_case(write(folder / "c.toml", case + "[boundary.base]\nroller = true"), folder)
    assert domain.shortfall in found["warnings"][0]
    assert found["guaranteed"]


def test_a_failed_attempt_leads_to_another(monkeypatch):
    hurried = first_mesh._Plan(16, patience=1e-4)
    monkeypatch.setattr(first_mesh, "_PLANS", (hurried, *first_mesh._PLANS[1:]))
    assert is_good(me.read_mesh(PARTS / "cone_tip.geo", COMM))
    monkeypatch.setattr(first_mesh, "_PLANS", (hurried, hurried))
    with pytest.raises(me.InputError, match=r"did not finish .* failed too"):
        me.read_mesh(PARTS / "cone_tip.geo", COMM)


def test_the_face_at_which_gmsh_fails_is_named(folder):
    """A prism's second end has five corners, which a transfinite mesh cannot have."""
    script = """
    For i In {1:5}
      Point(i) = {Cos(0.4 * Pi * i), Sin(0.4 * Pi * i), 0};
    EndFor
    For i In {1:5}
      Line(i) = {i, i % 5 + 1};
    EndFor
    Curve Loop(1) = {1:5}; Plane Surface(1) = {1}; Extrude {0, 0, 1} {Surface{1};}
    Transfinite Surface{7};"""
    with pytest.raises(me.InputError, match="5 corners, at face 7"):
        read(folder, OCC + script)


@serial
def test_a_torn_model_is_pointed_out(folder):
    path = folder / "box.brep"
    save(path, lambda model: (model.occ.addBox(0, 0, 0, 1, 1, 1), model.occ.synchronize()))
    path.write_text(
        path.read_text().replace("\n1  1 0 0 1\n", "\n1  1 0 0 1.1\n")
    )  # An edge's range
    with pytest.warns(UserWarning, match=r"torn: an edge ends at \(0, 0, 1.1\), which is 0.1 from"):
        me.read_mesh(path, COMM)


def test_a_usable_mesh_is_kept_when_later_attempts_fail(folder, monkeypatch):
    """The file's own mesh of this ring is coarse, so a better one is looked for."""
    script = (
        OCC
        + """Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.8};
    BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;}; MeshSize{:} = 1;"""
    )
    better = read(folder, script)
    monkeypatch.setattr(first_mesh, "_PLANS", (first_mesh._Plan(16, patience=1e-4),))
    kept = read(folder, script)
    assert kept.num_cells < better.num_cells
    assert measure(kept) == pytest.approx(0.36 * np.pi, 0.01)


def test_a_lever_on_a_pin(folder, capsys):
    assert solve_case(PARTS / "pin_roller.toml", folder) == 2
    message = COMM.bcast(capsys.readouterr().err)
    assert "do not balance" in message
    assert "a moment of 1.8e+04 about the axis along (0, 0, -1) through (0, 0, 5)" in message
    found = solve_case(PARTS / "pin_pull.toml", folder)
    assert found["strain_energy"] == pytest.approx(0.0430, 2e-3)
    assert found["reactions"]["bore"] == pytest.approx([-300, 0, 0], abs=0.03)


SEATS = {  # A solid whose face 1 is round, and the number of motions that a roller there leaves
    "pin": (lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 1, 1), 2),
    "cone": (lambda occ: occ.addCone(0, 0, 0, 0, 0, 1, 0.5, 1), 1),
    "ball": (lambda occ: occ.addSphere(0, 0, 1, 1, angle2=0), 3),
}


@serial
@pytest.mark.parametrize("suffix", [".brep", ".msh"])
@pytest.mark.parametrize("seat", SEATS)
def test_round_rollers(folder, seat, suffix):
    """From the CAD model, and from a coarse quadratic mesh alone."""
    add, free = SEATS[seat]
    frame = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    axis = frame[:, 0]

    def build(model):
        hinge = np.cross((0, 0, 1), axis)
        model.occ.rotate([(3, add(model.occ))], 0, 0, 0, *hinge, np.arccos(axis[2]))
        model.occ.synchronize()

    options = {"ElementOrder": 2, "MeshSizeMax": 0.4, "MeshSizeFromPoints": 0}
    domain = me.read_mesh(save(folder / f"seat{suffix}", build, **options), COMM)
    domain = domain.with_names({"flat": lambda x: np.abs(axis @ x - 0.5) > 0.5 - 1e-9})
    bcs = [me.Roller(1), me.Pressure("flat", 1)]
    solution = me.Problem(domain, STEEL, bcs=bcs).solve()
    assert solution.fields.discrete.loading.structure.free.count == free
    assert np.allclose(solution.reaction(1), -solution.reaction("flat"), 0, 1e-3)

    def twist(x):
        return [axis[i - 2] * x[(i + 2) % 3] - axis[i - 1] * x[(i + 1) % 3] for i in range(3)]

    with pytest.raises(me.InputError, match="do not balance"):
        me.Problem(domain, STEEL, bcs=[me.Roller(1)], body_force=twist).solve()


def test_an_oval_roller_is_no_pin(folder):
    domain = read(folder, OCC + "Disk(1) = {0, 0, 0, 1.01, 1};").with_names({"rim": everywhere})
    problem = me.Problem(domain, STEEL, bcs=[me.Roller("rim")], body_force=lambda x: (-x[1], x[0]))
    assert problem.solve().fields.discrete.loading.structure.free.count == 0
