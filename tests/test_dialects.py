"""A file is read as its author means it, however it is written."""

import os
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import COMM, measure, write
from mixed_meshes import assert_reads_as, random_mesh
from writers import WRITERS

import dolfinx_mixedelas as me
from dolfinx_mixedelas.core.parallel import bounding_box, on_root, total

SEEDS = int(os.environ.get("MIXEDELAS_SEEDS", 15))


def read(path, **options):
    """The domain, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        domain = me.read_mesh(path, COMM, **options)
    return domain, "\n".join(str(each.message) for each in caught if each.category is UserWarning)


def count(domain, name):
    return total(
        COMM, domain.facets_of(name) if name in domain.boundaries else domain.cells_of(name)
    )


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("writer", WRITERS, ids=lambda writer: writer.__name__)
def test_all_ways_to_write_a_mesh_read_the_same(writer, seed, folder):
    mesh = random_mesh(rng := np.random.default_rng(seed))
    path, fix, region = on_root(COMM, lambda: writer(mesh, rng, folder))
    domain, told = read(path)
    is_rounded = path.suffix in (".bdf", ".vtk")  # Their numbers have fewer digits.
    assert_reads_as(mesh, domain, fix, region, 1e-6 if is_rounded else 1e-11)
    assert "split into simplices" in told
    assert all("split into" in line or "'the tag'" in line for line in told.splitlines()), told


@pytest.mark.serial
@pytest.mark.parametrize("writer", WRITERS[:-1], ids=lambda writer: writer.__name__)
def test_a_damaged_file_is_read_or_refused(writer, folder):
    """No other exception gets out, whatever is cut from a file or changed in it."""
    mesh, refused = random_mesh(rng := np.random.default_rng(3)), 0
    path = writer(mesh, rng, folder)[0]
    data = path.read_bytes()
    for _ in range(4 * SEEDS):
        start, length = 4 * rng.integers(len(data) // 4), 4 * int(10 ** rng.uniform(0, 4))
        other = data[4 * rng.integers(len(data) // 4) :][: 4 * rng.integers(3)]
        path.write_bytes(data[:start] + other + data[start + length :])
        try:
            assert measure(read(path)[0]) > 0
        except me.InputError:
            refused += 1
    assert refused


CUBE = """*Node, nset=all
1, 0, 0, 0
2, 1, , 0
3, 1, 1
4, 0, 1, 0
5, 0, 0, 1
6, 1, 0, 1
7, 1, 1, 1
8, 0, 1, 1
*Element, type=C3D8R, elset=cube
1, 1, 2, 3, 4, 5, 6, 7, 8
"""


def test_each_instance_has_its_own_place_and_names(folder):
    text = f"""*Part, name=A\n{CUBE}*Nset, nset=floor, generate\n1, 4\n*End Part
    *Part, name=Spare\n*End Part\n*Assembly, name=All\n*Instance, name=A-1, part=A\n*End Instance
    *Instance, name=A-2, part=A\n3., 0., 0.\n3., 0., 0., 3., 0., 1., 90.\n*End Instance
    *Surface, name=lids\nA-1.cube, S2\nA-2.1, S2\n*Surface, name=skin\nA-2.cube,
    *Tie, name=glue\nlids, skin\n*Wobble\n*End Assembly"""
    domain, told = read(write(folder / "two.inp", text))
    assert np.allclose(
        bounding_box(COMM, domain.maps.vertices[domain.cells_of("A-2")]), [[2, 0, 0], [3, 1, 1]]
    )
    names = ("A-1.floor", "A-2.floor", "lids", "skin", "A-1.cube")
    assert [count(domain, name) for name in names] == [2, 2, 4, 12, 6]
    assert "floor" not in domain.boundaries
    assert "*TIE (1)" in told and "part SPARE" in told and "*WOBBLE" in told


def test_an_internal_set_is_a_region_unless_it_only_defines_a_surface(folder):
    text = f"""{CUBE}*Elset, elset=_PickedSet2, internal\n1\n*Elset, elset=_Lid_S2, internal\n1
    *Solid Section, elset=_PickedSet2, material=Steel\n*Surface, name=Lid\n_Lid_S2, S2"""
    domain = read(write(folder / "picked.inp", text))[0]
    assert sorted(domain.regions) == ["_PickedSet2", "cube"]
    assert domain.boundaries == ["Lid", "all"]


def test_shells_beams_and_springs_are_named(folder):
    text = f"""{CUBE}*Node\n9, 0, 0, 2\n10, 1, 0, 2\n*Element, type=S4R, elset=fin\n2, 5, 6, 10, 9
    *Element, type=CPS4, elset=floor\n3, 1, 2, 3, 4\n*Element, type=B31\n4, 9, 1
    *Element, type=SPRING1, elset=k\n5, 1\n*Elset, elset=springs\nk\n*Nset, nset=tip\n7"""
    domain, told = read(write(folder / "fin.inp", text))
    assert re.search(r"left out.*S4R, in 'fin'; B31 \(1\); SPRING1 \(1\)\.", told)
    assert (domain.boundaries, domain.regions) == (["all", "floor"], ["cube"])
    with pytest.raises(me.InputError, match="'tip' is a group of points"):
        domain.facets_of("tip")


def test_a_node_set_takes_whole_faces_of_cells_and_no_stray_corners(folder):
    x = [(i, j, k) for i in range(3) for j in range(3) for k in range(2)]
    steps = [[0, 6, 8, 9], [0, 8, 2, 9], [0, 2, 3, 9], [0, 3, 1, 9], [0, 1, 7, 9], [0, 7, 6, 9]]
    cells = np.concatenate([np.add(steps, first + 1) for first in (0, 2, 6, 8)])
    lines = ["*Node", *(f"{n}, {a}, {b}, {c}" for n, (a, b, c) in enumerate(x, 1))]
    lines += [
        "*Element, type=C3D4",
        *(", ".join(map(str, [n, *c])) for n, c in enumerate(cells, 1)),
    ]
    lines += ["*Nset, nset=rim, generate", "1, 8", "11, 18"]
    domain, told = read(write(folder / "rim.inp", "\n".join(lines)))
    assert count(domain, "rim") == 16 and "'rim'" in told and "ambiguous" in told
    for three in ("1, 2, 3", "2, 3, 4"):
        brick = read(write(folder / "brick.inp", f"{CUBE}*Nset, nset=a\n{three}, 5, 6, 7, 8"))[0]
        assert count(brick, "a") == 6  # The lid and two sides, but not half of the floor


def test_the_array_of_regions_is_shown_and_can_be_chosen(folder):
    arrays = {"vtkProcessId": "0 1", "material": "4 4", "zone": "7 8"}
    text = "# vtk DataFile Version 2.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 6 float\n"
    text += (
        "0 0 0 1 0 0 0 1 0 1 1 0 2 0 0 2 1 0\nCELLS 2 10\n4 0 1 2 3 4 1 4 3 5\nCELL_TYPES 2\n8 8\n"
    )
    text += "CELL_DATA 2\n" + "".join(
        f"SCALARS {k} int\nLOOKUP_TABLE a\n{v}\n" for k, v in arrays.items()
    )
    domain, told = read(path := write(folder / "pixels.vtk", text))
    assert (domain.regions, measure(domain)) == ([4], pytest.approx(2))
    assert re.search("array 'material'.*regions.*'zone'", told)
    domain, told = read(path, regions="zone")
    assert domain.regions == [7, 8] and "array" not in told
    with pytest.raises(me.InputError, match="Did you mean 'zone'"):
        me.read_mesh(path, COMM, regions="zones")


# For each file: its volume, the sizes of some groups, and a part of its warning.
AWKWARD = {
    "one_name_two_sets.inp": (40, {"Set-1": 8}, ""),
    "reference_points.inp": (40, {}, ""),
    "system.inp": (1, {}, ""),
    "cylindrical.inp": (1, {}, ""),
    "cord2c.bdf": (1, {}, ""),
    "cord2r.bdf": (40, {}, ""),
    "element_input.inp": (40, {}, ""),
    "include.bdf": (40, {7: 120}, ""),
    "two_pieces.vtu": (40, {"boundary": 96}, ""),
    "spatial_collection.xdmf": (40, {"boundary": 96}, ""),
    "voxel.vtu": (41, {}, "bricks (1)"),
    "shell_and_beam.inp": (40, {}, "S4R, in 'Fin'; B31"),
    "rim_node_set.inp": (40, {"Rim": 56}, "ambiguous"),
    "two_integer_arrays.vtu": (40, {1: 48}, "'material'"),
    "quoted_names.inp": (40, {"Fix, left": 8, "Fix, right": 8}, ""),
    "plus_sign.bdf": (1 / 12, {}, ""),
    "node_group.unv": (1, {"fixed": 2, "load": 2}, ""),
    "surface_without_face.inp": (40, {"Skin": 96}, ""),
    "combined_surface.inp": (40, {"Both": 16}, ""),
    "continued_keyword.inp": (40, {"Steel": 120}, ""),
    "d_exponent.inp": (40, {}, ""),
    "blank_field.inp": (1 / 3, {}, ""),
    "spring_set.inp": (1, {"part": 6}, "SPRING1"),
    "lower_case.bdf": (40, {}, ""),
    "plane.mesh": (1, {4: 1}, ""),
    "instances.inp": (2, {"tip": 2}, ""),
    "axisymmetric.inp": (None, {}, "axisymmetric.*wedge"),
    "declares_too_many.mesh": (None, {}, "too large"),
}


@pytest.mark.skipif(
    "MIXEDELAS_AWKWARD" not in os.environ, reason="MIXEDELAS_AWKWARD names no folder"
)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_files(name):
    path, (volume, groups, words) = (
        Path(os.environ["MIXEDELAS_AWKWARD"], "formats", name),
        AWKWARD[name],
    )
    if volume is None:
        with pytest.raises(me.InputError, match=words):
            me.read_mesh(path, COMM)
        return
    domain, told = read(path)
    assert measure(domain) == pytest.approx(volume, 1e-5)
    assert {group: count(domain, group) for group in groups} == groups
    assert words in told and bool(words) == bool(told)
    assert name != "system.inp" or bounding_box(COMM, domain.maps.vertices)[0][0] == pytest.approx(
        9
    )
