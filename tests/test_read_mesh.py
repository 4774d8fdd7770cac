"""Files as people save them."""

import os
from pathlib import Path

import gmsh
import numpy as np
import pytest
from helpers import COMM, MESHES, STEEL, everywhere, integral, write

import ufl

import dolfinx_mixedelas as me
from dolfinx_mixedelas.core.parallel import on_root

# Two squares' worth of triangles in both orientations, with gaps in the node numbers, an unused
# node, z = 5, a line in two groups, one name in two dimensions, and one entity for all lines.
SQUARE = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
5
0 9 "corner"
1 1 "left"
1 2 "right"
1 3 "part"
2 3 "part"
$EndPhysicalNames
$Nodes
5
10 0 0 5
20 1 0 5
35 1 1 5
700 0 1 5
41 9 9 9
$EndNodes
$Elements
7
1 15 2 9 1 10
2 1 2 1 1 10 700
3 1 2 2 1 20 35
4 1 2 3 1 20 35
5 2 2 3 1 10 20 35
6 2 2 3 1 10 700 35
7 2 2 8 1 10 700 35
$EndElements
"""


def check_patch(domain, element="JM"):
    stress = np.array([[1, 0.3, 0.2], [0.3, -2, 0.5], [0.2, 0.5, 3]])[: domain.dim, : domain.dim]
    bcs = [me.Traction("whole", stress)]
    problem = me.Problem(domain.with_names({"whole": everywhere}), STEEL, bcs=bcs, element=element)
    assert me.error_norms(problem.solve(), stress).stress_l2 < 1e-10


def save(path, build, **options):
    """Save a model with a Gmsh session of the test's own."""

    def job():
        gmsh.initialize(interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            build(gmsh.model)
            for name, value in options.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            if path.suffix == ".msh":
                gmsh.model.mesh.generate(gmsh.model.getDimension())
            gmsh.write(str(path))
        finally:
            gmsh.finalize()

    on_root(COMM, job)
    return path


def disc(model, groups=True):
    model.occ.addDisk(0, 0, 2, 1, 1)
    model.occ.synchronize()
    if groups:
        model.addPhysicalGroup(1, [1], 7, "rim")
        model.addPhysicalGroup(1, [1], 8)
        model.addPhysicalGroup(2, [1], 7, "disc")


@pytest.mark.parametrize(
    ("version", "binary", "order"),
    [(2.2, 0, 1), (2.2, 1, 2), (4.1, 0, 3), (4.1, 1, 4), (2.2, 0, 5), (4.1, 1, 5)],
)
def test_formats_and_orders(folder, version, binary, order):
    options = {
        "MshFileVersion": version,
        "Binary": binary,
        "ElementOrder": order,
        "MeshSizeMax": 0.5,
    }
    domain = me.read_mesh(save(folder / "disc.msh", disc, **options), COMM)
    assert (domain.boundaries, domain.regions) == (["rim", 7, 8], ["disc", 7])
    refined = domain.refine()
    assert np.array_equal(refined.facets_of(8), refined.skeleton.exterior)
    area = integral(1 * ufl.dx(refined.mesh))
    assert area == pytest.approx(integral(1 * ufl.dx(domain.mesh)), 1e-12)
    assert area == pytest.approx(np.pi, [0.05, 2e-4, 1e-4, 1e-6, 1e-6][order - 1])
    check_patch(refined)
    check_patch(domain, "ADG")


@pytest.mark.parametrize("suffix", [".step", ".brep", ".msh"])
def test_without_physical_groups(folder, suffix):
    path = save(folder / f"disc{suffix}", lambda model: disc(model, False))
    domain = me.read_mesh(path, COMM)
    on_root(COMM, path.unlink)  # The domain needs the file no more.
    refined = domain.refine()
    assert (refined.boundaries, refined.regions) == ([1], [1])
    x = refined.maps.on_sides(refined.sides_of(1), np.array([[0.0], [1.0]]))[0]
    assert np.allclose(np.linalg.norm(x, axis=2), 1, 0, 1e-2 if suffix == ".msh" else 1e-9)


@pytest.mark.parametrize("newline", ["\n", "\r\n"], ids=["lf", "crlf"])
def test_untidy_file(folder, newline):
    on_root(COMM, (folder / "pièces jointes").mkdir)
    domain = me.read_mesh(
        write(folder / "pièces jointes" / "carré 1.MSH", SQUARE.replace("\n", newline)), COMM
    )
    assert (domain.num_cells, domain.regions) == (2, ["part", 3, 8])
    bcs = [me.Roller("left"), me.Traction("part", (1, 0)), me.Traction(2, (1, 0))]
    solution = me.Problem(domain.refine(), {"part": STEEL}, bcs=bcs).solve()
    assert np.allclose(solution.stress_at([(0.3, 0.6)]), np.diag([2, 0]), 0, 1e-12)
    with pytest.raises(ValueError, match=r"group of points.*finite energy.*Spread it"):
        me.Problem(domain, STEEL, bcs=[me.Traction("corner", (1, 0))])


def test_interface_follows_its_curve(folder):
    script = """SetFactory("OpenCASCADE"); Rectangle(1) = {-2, -2, 0, 4, 4}; Disk(2) = {0, 0, 0, 1};
    BooleanFragments{Surface{1}; Delete;}{Surface{2}; Delete;}
    Physical Surface("inclusion") = {2}; Physical Surface("matrix") = {3};"""
    domain = me.read_mesh(write(folder / "two.geo", script), COMM, size=1).refine().refine()
    inside = np.flatnonzero(domain.cells_of("inclusion")).astype(np.int32)
    assert integral(
        1 * ufl.Measure("dx", domain.mesh, subdomain_data=[(1, inside)])(1)
    ) == pytest.approx(np.pi, 1e-5)
    check_patch(domain)


BROKEN = {
    "non-planar": SQUARE.replace("35 1 1 5", "35 1 1 6"),
    "degenerate": SQUARE.replace("20 1 0 5", "20 0.5 0.5 5"),
    "truncated": SQUARE[:-40],
    "too large": SQUARE.replace("$Nodes\n5", "$Nodes\n5000000000"),
    "is empty": "",
    "Gmsh failed": SQUARE.replace("10 700 35", "10 701 35"),
    "no triangles.*Physical Surface": SQUARE.split("5 2 2")[0].replace(
        "$Elements\n7", "$Elements\n4"
    )
    + "$EndElements\n",
}


@pytest.mark.parametrize("message", BROKEN)
def test_broken_mesh(folder, message):
    with pytest.raises(ValueError, match=message):
        me.read_mesh(write(folder / "broken.msh", BROKEN[message]), COMM)


def test_scripts_are_not_run_as_or_beside_a_mesh(folder):
    script = f'Printf("ran") > "{folder}/trace";\n'
    with pytest.raises(ValueError, match="not a Gmsh mesh"):
        me.read_mesh(write(folder / "script.msh", script), COMM)
    write(folder / "square.msh.opt", script)
    assert me.read_mesh(write(folder / "square.msh", SQUARE), COMM).num_cells == 2
    assert not (folder / "trace").exists()


@pytest.mark.parametrize(
    ("name", "contents", "message"),
    [
        ("missing.msh", None, "No such file"),
        ("part.stl", "solid", "must end in"),
        ("typo.geo", "Point(1) = {0, 0;", "syntax error"),
        ("exit.geo", "Exit;", "calls Exit"),
        ("line.geo", "Point(1) = {0, 0, 0};", "no surface"),
        ("noise.step", "not a STEP file", "Gmsh failed"),
    ],
)
def test_broken_geometry(folder, name, contents, message):
    path = folder / name if contents is None else write(folder / name, contents)
    with pytest.raises(ValueError, match=message):
        me.read_mesh(path, COMM)


def test_a_scripts_own_mesh_is_kept(folder):
    script = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Circle(9) = {3, 3, 0, 1};
    Transfinite Curve{1:4} = 2; Transfinite Surface{1}; Mesh 2; RefineMesh;
    """
    domain = me.read_mesh(write(folder / "own.geo", script), COMM)
    assert (domain.num_cells, domain.is_curved) == (8, False)  # The circle bounds nothing.
    with pytest.raises(ValueError, match="makes its own mesh"):
        me.read_mesh(folder / "own.geo", COMM, size=0.1)


@pytest.mark.filterwarnings("ignore:.*would fold")
def test_a_thin_tube_can_be_refined(folder):
    script = """SetFactory("OpenCASCADE");
    Cylinder(1) = {0, 0, 0, 0, 0, 1, 1}; Cylinder(2) = {0, 0, 0, 0, 0, 1, 0.97};
    BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};"""
    domain = me.read_mesh(write(folder / "tube.geo", script), COMM, size=0.6).refine()
    domain = domain.refine(np.arange(0, len(domain.maps), 20))
    assert domain.maps.quality().min(initial=1) > 0
    assert integral(1 * ufl.dx(domain.mesh)) == pytest.approx(np.pi * (1 - 0.97**2), 0.02)


def test_size():
    coarse, fine = (me.read_mesh(MESHES / "lshape.geo", COMM, size=size) for size in (0.5, 0.125))
    assert 10 < fine.num_cells / coarse.num_cells < 20
    for name in ("lshape.geo", "plate_with_hole.geo", "lug.geo"):
        with pytest.raises(ValueError, match="too large"):
            me.read_mesh(MESHES / name, COMM, size=1e-5)


@pytest.mark.skipif("MIXEDELAS_MESHES" not in os.environ, reason="MIXEDELAS_MESHES names no folder")
@pytest.mark.parametrize(
    "path",
    sorted(Path(os.environ.get("MIXEDELAS_MESHES", MESHES)).glob("*.msh")),
    ids=lambda path: path.stem,
)
def test_other_projects_meshes(path):
    if path.stem == "gridap_plane":
        with pytest.raises(ValueError, match=r"constant z.*tilted"):
            me.read_mesh(path, COMM)
        return
    domain = me.read_mesh(path, COMM)
    check_patch(domain, "ADG")
    if domain.dim == 2:
        check_patch(domain.refine())
    elif not domain.is_curved:  # On a quadratic tetrahedron JM does not contain the constants.
        check_patch(domain)
