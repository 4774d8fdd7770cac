"""Quadrilaterals, bricks, wedges and pyramids as simplices that keep their shape."""

import json
import re
import sys

import gmsh
import numpy as np
import pytest
import vtk
from helpers import COMM, STEEL, measure, read_script, run, write
from mixed_meshes import CUBE, area, moments, random_mesh
from test_formats import in_gmsh
from vtk.util.numpy_support import numpy_to_vtk
from writers import medit

import dolfinx_mixedelas as me
from dolfinx_mixedelas.core.parallel import on_root

pytestmark = pytest.mark.filterwarnings("ignore:.*(split into simplices|Splitting has moved)")


def deck(folder, x, *elements):
    lines = ["*Node", *(", ".join(map(str, [n, *point])) for n, point in enumerate(x, 1))]
    for n, nodes in enumerate(elements, 1):
        lines += [f"*Element, type=C3D{len(nodes)}", ", ".join(map(str, [n, *nodes]))]
    return me.read_mesh(write(folder / "cells.inp", "\n".join(lines)), COMM)


@pytest.mark.parametrize("seed", range(3))
def test_a_split_mesh_passes_the_patch_test(seed, folder):
    mesh = random_mesh(rng := np.random.default_rng(seed))
    domain = me.read_mesh(on_root(COMM, lambda: medit(mesh, rng, folder)[0]), COMM)
    whole = domain.with_names({"whole": lambda x: x[0] < np.inf})
    solution = me.Problem(whole, STEEL, bcs=[me.Pressure("whole", 1)]).solve()
    assert not domain.is_curved
    assert solution.strain_energy == pytest.approx(0.6 * np.linalg.det(mesh.shape), 1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_a_warped_brick_keeps_its_volume(seed, folder):
    rng = np.random.default_rng(seed)
    x, order = CUBE + rng.uniform(-0.15, 0.15, (8, 3)), rng.permutation(8)
    volume = 0.0
    for point in 0.5 + (np.array(CUBE) - 0.5) / 3**0.5:  # Gauss's rule is exact.
        factors = np.where(CUBE, point, 1 - point)
        slopes = factors.prod(axis=1, keepdims=True) / factors * np.where(CUBE, 1, -1)
        volume += np.linalg.det(slopes.T @ x) / 8
    domain = deck(folder, x[order], np.argsort(order) + 1)
    assert measure(domain) == pytest.approx(volume, 1e-4)


def test_collapsed_bricks_and_tetrahedra_against_a_bricks_face(folder):
    assert measure(deck(folder, CUBE, [1, 2, 3, 3, 5, 6, 7, 7])) == pytest.approx(1 / 2)
    assert measure(deck(folder, CUBE, [1, 2, 3, 4, 7, 7, 7, 7])) == pytest.approx(1 / 3)
    for roof in (([5, 6, 7, 9], [5, 7, 8, 9]), ([5, 6, 8, 9], [6, 7, 8, 9])):
        domain = deck(folder, [*CUBE, (0.5, 0.5, 1.5)], range(1, 9), *roof)
        assert area(domain, "boundary") == pytest.approx(5 + 2**0.5)


def test_a_brick_with_a_flat_corner(folder):
    x = np.array(CUBE, float)
    x[[2, 6], :2] = 0.5
    for turn in range(4):
        ring = np.roll([1, 2, 3, 4], turn)
        domain = deck(folder, x[np.argsort([*ring, *(ring + 4)])], [*ring, *(ring + 4)])
        assert measure(domain) == pytest.approx(0.5)


def bent_bar(path, is_complete):
    """A quarter of a ring, of bricks and wedges. Returns its volume as Gmsh integrates it."""
    model = gmsh.model
    model.occ.addDisk(3, 0, 0, 1, 1)
    model.occ.revolve([(2, 1)], 0, 0, 0, 0, 1, 0, np.pi / 2, [5], recombine=True)
    model.occ.synchronize()
    model.addPhysicalGroup(2, [1], 11, "foot")
    model.addPhysicalGroup(3, [1], 5, "steel")
    model.mesh.setRecombine(2, 1)
    options = {"MeshSizeMin": 0.5, "MeshSizeMax": 0.5, "RecombinationAlgorithm": 0}
    options |= {"SaveElementTagType": 2, "SecondOrderIncomplete": not is_complete}
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    model.mesh.generate(3)
    model.mesh.setOrder(2)
    gmsh.write(str(path))
    assert len(model.mesh.getElementTypes(3)) == 2
    return model.mesh.getElementQualities(
        np.concatenate(model.mesh.getElements(3)[1]), "volume"
    ).sum()


@pytest.mark.parametrize(
    ("suffix", "is_complete"),
    [
        *((s, False) for s in (".msh", ".inp", ".bdf", ".unv", ".med", ".vtk")),
        (".msh", True),
        (".med", True),
    ],
)
def test_gmshs_curved_bricks_and_wedges_in_each_format(suffix, is_complete, folder):
    path = folder / f"bar{suffix}"
    volume = on_root(COMM, lambda: in_gmsh(lambda: bent_bar(path, is_complete)))
    domain = me.read_mesh(path, COMM)
    # A face with a middle node is quartic. Splitting moves it, but less than meshing has.
    allowed = abs(volume - 1.5 * np.pi**2) if is_complete else 1e-4 * volume
    assert measure(domain) == pytest.approx(volume, abs=allowed)
    assert area(domain, 11 if suffix in (".bdf", ".vtk") else "foot") == pytest.approx(np.pi, 1e-3)


@pytest.mark.parametrize(
    "number", [8, 9, 11, 12, 13, 14, 22, 23, 24, 25, 26, 27, 28, 29, 32, 33, 34]
)
def test_each_of_vtks_cells_under_a_quadratic_map(number, folder):
    """The map keeps volumes and moves the centroid. VTK says where the nodes lie."""
    cell = vtk.vtkGenericCell()
    cell.SetCellType(number)
    dim, is_curved = cell.GetCellDimension(), not cell.IsLinear()
    x = np.reshape(cell.GetParametricCoords(), (-1, 3)).astype(float)
    if number == 14:
        x[4] = 0.5, 0.5, 1
    if number == 27:
        x[4] = 0.5, 0.5, 1
        x[9:] = (x[:4] + x[4]) / 2

    def read(points):
        grid, own = vtk.vtkUnstructuredGrid(), vtk.vtkPoints()
        own.SetData(numpy_to_vtk(points, deep=True))
        grid.SetPoints(own)
        grid.InsertNextCell(number, len(x), list(range(len(x))))
        writer = vtk.vtkXMLUnstructuredGridWriter()
        writer.SetInputData(grid)
        writer.SetFileName(str(folder / "cell.vtu"))
        on_root(COMM, writer.Write)
        return me.read_mesh(folder / "cell.vtu", COMM)

    # By the shape: its volume, and the means of x and of y²
    shapes = {"triangle": (1 / 2, 1 / 3, 1 / 6), "tetra": (1 / 6, 1 / 4, 1 / 10)}
    shapes |= {"wedge": (1 / 2, 1 / 3, 1 / 6), "pyramid": (1 / 3, 1 / 2, 3 / 10)}
    name = cell.GetRepresentativeCell().GetClassName().lower()
    volume, mean, square = next((v for k, v in shapes.items() if k in name), (1, 1 / 2, 1 / 3))
    x[:, 0] += 0.3 * is_curved * x[:, 1] ** 2
    domain = read(x)
    assert (domain.dim, domain.is_curved) == (dim, is_curved)
    assert moments(domain)[:2] == pytest.approx([volume, mean + 0.3 * is_curved * square], 1e-9)


def test_the_user_is_told_how_far_a_face_has_moved(folder):
    """The lid is z = 1 + x² y / 4. Its quadratic interpolants miss that by 1/216 at a centroid."""
    edges = [(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4)]
    x = np.array(CUBE, float)
    x = np.vstack([x, x[edges].mean(axis=1), (x[:4] + x[4:]) / 2])
    x[:, 2] *= 1 + x[:, 0] ** 2 * x[:, 1] / 4
    with pytest.warns(UserWarning, match="split into|moved") as caught:
        deck(folder, x, range(1, 21))
    (shift,) = re.findall(r"up to about ([\d.]+\d)", " ".join(str(w.message) for w in caught))
    assert float(shift) == pytest.approx(1 / 216, 0.05)


def test_a_script_that_recombines_follows_its_model(folder):
    domain = read_script(folder, "Disk(1) = {0, 0, 0, 1}; Recombine Surface{1};", size=0.5)
    assert measure(domain.refine().refine()) == pytest.approx(np.pi, 1e-5)
    assert area(domain.with_names({"rim": me.near((1, 0))}), "rim") == pytest.approx(
        2 * np.pi, 1e-3
    )


@pytest.mark.serial
@pytest.mark.parametrize("cores", [1, 2])
def test_the_readers_warnings_reach_the_report(cores, folder):
    on_root(COMM, lambda: medit(random_mesh(rng := np.random.default_rng(0)), rng, folder))
    text = 'mesh = "bar.mesh"\n[material]\nE = 1\nnu = 0\n[material.1]\nE = 2\nnu = 0\n'
    case = write(folder / "case.toml", text + "[boundary.11]\ndisplacement = [0, 0, 0]")
    done = run(
        sys.executable, "-m", "dolfinx_mixedelas", "solve", case, "--cores", cores, cwd=folder
    )
    assert (done.returncode, done.stderr.count("split into simplices")) == (0, 1), done.stderr
    (warning,) = json.loads((folder / "out_case" / "summary.json").read_text())["warnings"]
    assert "bricks" in warning and "bricks" in (folder / "out_case" / "report.html").read_text()
