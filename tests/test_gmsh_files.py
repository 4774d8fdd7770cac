"""Gmsh's files are read as their authors mean them, or refused with the cause."""

import shutil
import struct

import gmsh
import numpy as np
import pytest
from helpers import COMM, PARTS, measure, write
from test_read_mesh import disc, save
from test_solids import OCC, read, solve_case

import dolfinx_mixedelas as me
from dolfinx_mixedelas.core.parallel import bounding_box, on_root


def strip(model):
    gmsh.merge(str(PARTS / "save_all.geo"))


def test_groups_lost_by_saving_all_elements(folder, capsys):
    assert solve_case(PARTS / "save_all.toml", folder) == 2
    assert "has lost its groups" in COMM.bcast(capsys.readouterr().err)
    binary = save(folder / "binary.msh", strip, SaveAll=1, MshFileVersion=2.2, Binary=1)
    with pytest.raises(me.InputError, match="has lost its groups"):
        me.read_mesh(binary, COMM)
    for whole in (PARTS / "save_all.geo", save(folder / "new.msh", strip, SaveAll=1)):
        case = (PARTS / "save_all.toml").read_text().replace("save_all.msh", str(whole))
        found = solve_case(write(folder / "case.toml", case), folder)
        assert found["strain_energy"] == pytest.approx(0.1218, abs=5e-5)


@pytest.mark.parametrize("version", [None, 2.2, 4.1])
def test_a_partitioned_mesh(folder, version):
    def partitioned(model):
        strip(model)
        model.mesh.generate(2)
        gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
        model.mesh.partition(3)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.write(str(folder / "parts.msh"))

    if version:
        save(folder / "unused.geo_unrolled", partitioned)
    domain = me.read_mesh(folder / "parts.msh" if version else PARTS / "partitioned.msh", COMM)
    assert (domain.boundaries, domain.regions) == (["tip", "wall", 1, 2], ["steel", 3])
    x = domain.maps.on_sides(domain.sides_of("wall"), np.array([[0.0], [1.0]]))[0]
    assert np.allclose(bounding_box(COMM, x), [(0, 0), (0, 1)])
    assert measure(domain) == pytest.approx(4)


def test_a_merged_mesh_keeps_its_curved_cells(folder):
    found = solve_case(PARTS / "merged.toml", folder)
    assert found["strain_energy"] == pytest.approx(6.178, 2e-4)
    assert found["guaranteed"] and found["geometry_error"] == 0  # Its own cells are the body.


def test_the_scaling_factor(folder):
    for size in (None, 0.004):
        domain = me.read_mesh(PARTS / "scaled.geo", COMM, size=size)
        assert np.allclose(bounding_box(COMM, domain.maps.vertices), [(0, 0), (0.1, 0.02)])
    assert 250 < domain.num_cells < 400
    scaled = read(folder, OCC + "Disk(1) = {0, 0, 0, 10}; Mesh.ScalingFactor = 0.001;")
    assert measure(scaled.refine()) == pytest.approx(np.pi * 1e-4, 1e-6)


def test_a_last_line_without_a_newline(folder):
    for path in (PARTS / "no_final_newline.geo", folder / "outer.geo"):
        write(folder / "outer.geo", f'Include "{PARTS}/no_final_newline.geo";')
        domain = me.read_mesh(path, COMM)
        assert (domain.boundaries, domain.regions) == (["left", 1], ["body", 2])


def test_a_script_saves_nothing(folder):
    on_root(COMM, lambda: shutil.copy(PARTS / "save_png.geo", folder))
    assert measure(me.read_mesh(folder / "save_png.geo", COMM)) == pytest.approx(2)
    write(folder / "mine.msh", "the user's")
    script = """Rectangle(1) = {0, 0, 0, 1, 1}; Physical Surface("Save it; Exit;") = {1};
    // Save "a";
    Mesh.SaveAll = 1; Print.Width = 9; Mesh 2; Save "mine.msh"; Print Sprintf("%g.png", 1); Exit;
    Delete All;"""
    assert read(folder, OCC + script).regions == ["Save it; Exit;", 1]
    assert (folder / "mine.msh").read_text() == "the user's"
    assert {path.name for path in folder.iterdir()} == {"save_png.geo", "mine.msh", "part.geo"}


def test_a_scripts_error_names_the_users_file_and_line(folder):
    with pytest.raises(me.InputError, match=r"part\.geo', line 3: syntax error"):
        read(folder, 'Save\n"a.msh";\nPoint(1) = {0, 0;')


@pytest.mark.parametrize(
    "statement",
    [
        'Merge "../cad/disc.brep";',
        'name = "disc"; Merge StrCat("../cad/", name, ".brep");',
        'a() = ShapeFromFile("../cad/disc.brep");',
        'Include StrCat(CurrentDirectory, "../cad/inner.geo");',
        'Include "../cad/inner.geo";',
        'Merge = 1; Save = 2; If (Save > Merge) Merge "../cad/disc.brep" // A note\n; EndIf',
        'If (0) Merge "../cad/empty.msh"; EndIf Merge "../cad/inner.geo_unrolled";\nExit 0;',
        'Merge StrCat(StrPrefix(General.FileName), ".brep");',
        'Merge StrCat(StrPrefix(CurrentFileName), ".brep");',
        'Printf("r = 1;") > "r.geo"; Include "r.geo";\nDisk(1) = {0, 0, 0, r};',
    ],
)
@pytest.mark.serial
def test_a_script_finds_the_files_beside_it(folder, statement):
    on_root(COMM, lambda: [(folder / name).mkdir() for name in ("cad", "scripts")])
    save(folder / "cad" / "disc.brep", lambda model: disc(model, False))
    on_root(
        COMM, lambda: shutil.copy(folder / "cad" / "disc.brep", folder / "scripts" / "part.brep")
    )
    for name in ("inner.geo", "inner.geo_unrolled"):
        write(folder / "cad" / name, 'Merge "disc.brep";\n')
    write(folder / "cad" / "empty.msh", "")
    write(folder / "scripts" / "r.geo", "r = 7; // From an earlier run\n")
    assert measure(read(folder / "scripts", OCC + statement)) == pytest.approx(np.pi, 1e-4)


def test_no_file_runs_the_options_beside_it(folder):
    names = ["disc.step", "disc.brep", "disc.msh"]
    for name in names:
        save(folder / name, lambda model: disc(model, False))
        write(folder / f"{name}.geo", f'Merge "{name}";')
        write(folder / f"{name}.named.geo", f'name = "{name}"; Merge StrCat("./", name);')
    for path in COMM.bcast(sorted(folder.iterdir())):
        write(path.with_name(f"{path.name}.opt"), f'Printf("ran") > "{folder}/trace";\n')
    for path in COMM.bcast(sorted(p for p in folder.iterdir() if p.suffix != ".opt")):
        if "named" in path.name:
            with pytest.raises(me.InputError, match=r"would run the \.opt file"):
                me.read_mesh(path, COMM)
        else:
            assert measure(me.read_mesh(path, COMM)) == pytest.approx(np.pi, 0.05)
        assert not (folder / "trace").exists(), path


def big_endian_square(version):
    """Two triangles, with the left edge in group 7."""

    def pack(layout, *numbers):
        return struct.pack(f">{layout}", *numbers)

    x = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
    sections = {"MeshFormat": f"{version} 1 8\n".encode() + pack("i", 1)}
    sections["PhysicalNames"] = b'1\n1 7 "left"'
    if version == 2.2:
        sections["Nodes"] = b"4\n" + b"".join(pack("i3d", i + 1, *p) for i, p in enumerate(x))
        line = pack("8i", 1, 1, 2, 1, 7, 1, 1, 4)
        triangles = pack("15i", 2, 2, 2, 2, 8, 1, 1, 2, 3, 3, 8, 1, 1, 3, 4)
        sections["Elements"] = b"3\n" + line + triangles
    else:
        entities = [pack("i6dQiQ", 1, 0, 0, 0, 1, 1, 0, 1, group, 0) for group in (7, 8)]
        sections["Entities"] = pack("4Q", 0, 1, 1, 0) + b"".join(entities)
        sections["Nodes"] = pack("4Q3i5Q12d", 1, 4, 1, 4, 2, 1, 0, 4, 1, 2, 3, 4, *np.ravel(x))
        line = pack("3i4Q", 1, 1, 1, 1, 1, 1, 4)
        triangles = pack("3i9Q", 2, 1, 2, 2, 2, 1, 2, 3, 3, 1, 3, 4)
        sections["Elements"] = pack("4Q", 2, 3, 1, 3) + line + triangles
    return b"".join(
        f"${name}\n".encode() + data + f"\n$End{name}\n".encode() for name, data in sections.items()
    )


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_big_endian(folder, version):
    domain = me.read_mesh(write(folder / "big.msh", big_endian_square(version)), COMM)
    assert (domain.num_cells, domain.boundaries, measure(domain)) == (
        2,
        ["left", 7],
        pytest.approx(1),
    )


FIELD = 'Field[1] = MathEval; Field[1].F = "%s"; Background Field = 1;'
TOO_MANY = {
    "transfinite": (PARTS / "too_many_cells.geo").read_text(),
    "transfinite, meshed by the script": (PARTS / "too_many_cells.geo").read_text() + "Mesh 2;",
    "refined": OCC + "Rectangle(1) = {0, 0, 0, 1, 1}; d = 2; Mesh d;" + "RefineMesh;" * 12,
    "field": OCC + "Rectangle(1) = {0, 0, 0, 1, 1};" + FIELD % "1e-5 + 1e-4 * x",
    "field in a solid": OCC + "Box(1) = {0, 0, 0, 1, 1, 1};" + FIELD % "1e-3",
}


@pytest.mark.parametrize("kind", TOO_MANY)
def test_too_many_cells(folder, kind):
    with pytest.raises(me.InputError, match=r"too large.*the limit is 50,000,000"):
        read(folder, TOO_MANY[kind])


def test_a_field_that_is_fine_in_one_place_is_within_the_limit(folder):
    domain = read(folder, OCC + "Rectangle(1) = {0, 0, 0, 1, 1};" + FIELD % "1e-6 + 0.3 * (x + y)")
    assert domain.num_cells < 2000
    assert COMM.allreduce(domain.maps.sizes.min(initial=1), min) < 1e-5
