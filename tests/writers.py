"""One mesh in the many ways that each format allows. Each writer draws its choices at random.

A writer takes a mesh, a generator and a folder, and returns the file and the names of the fixed
face and of region 1.
"""

import h5py
import numpy as np
import vtk
from scipy.spatial.transform import Rotation
from vtk.util.numpy_support import numpy_to_vtk


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def save(rng, path, lines):
    encoding = pick(rng, "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    end = pick(rng, "\n", "\r\n", "\r")
    text = "\n".join(lines).replace("\n", end) + end * rng.integers(3)
    path.write_bytes(text.encode(encoding))
    return path


def labels(rng, count):
    return (1 + rng.permutation(3 * count)[:count]).tolist()


def fortran(rng, x):
    return pick(rng, repr(float(x)), f"{x:.16E}", f"{x:+.16E}".replace("E", "D"))


def random_frame(rng):
    return rng.uniform(-3, 3, 3), Rotation.random(rng=rng).as_matrix()


def polar(x, system):
    """In a rectangular, cylindrical or spherical system, the last with the angle from the pole."""
    radius, angle = np.hypot(x[:, 0], x[:, 1]), np.degrees(np.arctan2(x[:, 1], x[:, 0]))
    spherical = [np.linalg.norm(x, axis=1), np.degrees(np.arctan2(radius, x[:, 2])), angle]
    return {"R": x, "C": np.c_[radius, angle, x[:, 2]], "S": np.transpose(spherical)}[system]


def abaqus(mesh, rng, folder):
    nodes, elements = labels(rng, len(mesh.x)), labels(rng, len(mesh.cells))
    x, has_instance, case = mesh.x, rng.random() < 0.6, pick(rng, str.upper, str.lower, str.title)

    def row(values):
        return pick(rng, ", ", ",", " ,\t").join(map(str, values)) + pick(rng, "", ",")

    def reals(values):
        return row([fortran(rng, value) for value in values])

    def card(keyword, lines, **options):
        given = [f"{case(key)}{pick(rng, '=', ' = ')}{value}" for key, value in options.items()]
        head = pick(rng, ", ", ",\n ").join([case(keyword), *given])
        if keyword in ("*Node", "*Element") and rng.random() < 0.3:
            name = save(rng, folder / f"data {len(list(folder.iterdir()))}.txt", lines).name
            return [pick(rng, f'{head}, input="{name}"', f"{head}\n*Include, input={name}")]
        return [head, "** Größe", *lines]

    placing, system = [], []
    if has_instance and rng.random() < 0.7:
        shift, (a, axes), angle = rng.uniform(-3, 3, 3), random_frame(rng), rng.uniform(-180, 180)
        x = Rotation.from_rotvec(-angle * axes[0], degrees=True).apply(x - a) + a - shift
        placing = [reals(shift), reals([*a, *(a + 2 * axes[0]), angle])]
    if rng.random() < 0.5:
        origin, axes = random_frame(rng)
        x, points = (x - origin) @ axes.T, origin + [[0, 0, 0], [2, 0, 0], [-1, 3, 0]] @ axes
        system = card("*System", [reals(points[:2].ravel()), reals(points[2])])
    kind = pick(rng, "R", "C", "S")
    x = polar(x, kind)
    x = np.c_[x[:, 0], x[:, 2], 90 - x[:, 1]] if kind == "S" else x
    points = [f"{node}, {reals(point)}" for node, point in zip(nodes, x, strict=True)]
    body = [*system, *card("*Node", points, system=kind)]
    for size in sorted(set(map(len, mesh.cells))):
        own = [(n, cell) for n, cell in zip(elements, mesh.cells, strict=True) if len(cell) == size]
        lines = [
            f"{n}, {nodes[c[0]]},{pick(rng, '', '\n')}{row(nodes[v] for v in c[1:])}"
            for n, c in own
        ]
        body += card("*Element", lines, type=case(f"C3D{size}") + pick(rng, "", "H"))

    first = [str(n) for n, region in zip(elements, mesh.regions, strict=True) if region == 1]
    region = pick(rng, "Soft", '"Soft, 1st"')
    body += card("*Elset", first[:1], elset="start")
    body += card("*Elset", [row(["START", *first[1:]])], elset=region)
    body += card("*Solid Section", [","], elset=region, material="Steel")
    prefix, where = ("Bar-1.", {"instance": "Bar-1"}) if has_instance else ("", {})
    faces = [row([f"{prefix}{elements[c]}", f"S{f + 1}"]) for c, f in mesh.fixed]
    fixed = [nodes[node] for node in mesh.fixed_nodes]
    halves = card("*Surface", faces[:2], name="a") + card("*Surface", faces[1:], name="b")
    fix = pick(
        rng,
        card("*Surface", faces, type="ELEMENT", name="Fix"),
        halves + card("*Surface", ["a, b"], name="Fix", combine="UNION"),
        card("*Nset", [row(fixed)], nset="Fix", **where),
        card("*Nset", [row([n, n, 1]) for n in fixed], nset="Fix", generate="", **where),
    )
    lines = body + fix
    if has_instance:
        # The part's own set and a reference point reuse a name and a number.
        body += card("*Nset", [row(nodes)], nset="Fix")
        part, instance = pick(rng, (body, []), ([], body))
        lines = [*card("*Part", part, name="Bar"), "*End Part", "*Assembly, name=Assembly"]
        lines += [*card("*Instance", placing + instance, name="Bar-1", part="Bar"), "*End Instance"]
        lines += ["*Node", f"{nodes[0]}, 9., 9., 9.", *fix, "*End Assembly"]
    lines = ["*Heading", "Bar", *lines, "*Material, name=Steel", "*Elastic", "2e5, 0.3"]
    return save(rng, folder / "bar.inp", lines), "Fix", region.strip('"')


def nastran(mesh, rng, folder):
    nodes = labels(rng, len(mesh.x))

    def number(x, width):
        if not isinstance(x, float):
            return str(x)
        short = f"{x:.{width - 7}E}".replace("E-0", "-").replace("E+0", "+")
        return pick(rng, f"{x:+.{width - 6}f}", short, f"{x:.{width - 7}E}".replace("E", "D"))

    def card(name, *fields):
        is_large = any(isinstance(field, float) for field in fields) or rng.random() < 0.3
        is_free = rng.random() < 0.4
        count, width, star = (4, 16, "*") if is_large and not is_free else (8, 8, "")
        words = [number(field, 16) for field in fields]
        mark = star + pick(rng, "", "A1") if star else pick(rng, "", "+", "+A1")
        lines, align = [], pick(rng, str.ljust, str.rjust)
        for start in range(0, len(words), count):
            head, own = mark if start else name + star, words[start : start + count]
            tail = [mark] * (start + count < len(words))
            fixed = head.ljust(8) + "".join(align(word, width) for word in own).ljust(64)
            lines.append(",".join([head, *own, *tail]) if is_free else fixed + "".join(tail))
        return pick(rng, str.upper, str.lower)("\n".join(lines)) + pick(rng, "", " $ Größe")

    # System 7 rests on system 5, which is given by three points or by three nodes.
    (origin, axes), (inner, turn), kind = random_frame(rng), random_frame(rng), pick(rng, *"RCS")
    ends = np.array([[0, 0, 0], [0, 0, 2], [3, 0, 1]])
    systems = [card(f"CORD2{kind}", 7, 5, *(inner + ends @ turn).ravel())]
    by_nodes = [card("GRID", 901 + n, 0, *x) for n, x in enumerate(origin + ends @ axes)]
    by_points = [card("CORD2R", 5, "", *(origin + ends @ axes).ravel())]
    systems += pick(rng, by_points, [*by_nodes, card("CORD1R", 5, 901, 902, 903)])
    local, default = polar(((mesh.x - origin) @ axes.T - inner) @ turn.T, kind), pick(rng, 7, "")
    cards = [*systems, *[card("GRDSET", "", 7)] * (default == "")]
    for node, x, own in zip(nodes, mesh.x, local, strict=True):
        cards.append(pick(rng, card("GRID", node, 0, *x), card("GRID", node, default, *own)))
    names = {4: "CTETRA", 5: "CPYRAM", 6: "CPENTA", 8: "CHEXA"}
    for n, (cell, region) in enumerate(zip(mesh.cells, mesh.regions, strict=True), 1):
        cards.append(card(names[len(cell)], n, region, *(nodes[v] for v in cell)))
    for n, facet in enumerate(mesh.facets, 5000):
        cards.append(
            card({3: "CTRIA3", 4: "CQUAD4"}[len(facet)], n, 11, *(nodes[v] for v in facet))
        )
    cards = [cards[n] for n in rng.permutation(len(cards))]
    save(rng, folder / "more data.blk", cards[:9])
    include = pick(rng, "INCLUDE 'more data.blk'", "include 'more da\n   ta.blk'")
    start = pick(rng, [], ["SOL 101", "CEND", "SET 1 = 1, 2", "Begin Bulk"])
    lines = [*start, include, *cards[9:], card("PSOLID", 1, 1), "ENDDATA", "GRID,1,,9.,9.,9."]
    return save(rng, folder / "bar.bdf", lines), 11, 1


def unv(mesh, rng, folder):
    nodes, simplices = labels(rng, len(mesh.x)), mesh.cells + mesh.facets
    elements = labels(rng, len(simplices))

    def record(*numbers):
        return "\n".join(
            "".join(f"{n:10d}" for n in numbers[i : i + 8]) for i in range(0, len(numbers), 8)
        )

    def dataset(number, lines):
        return ["    -1", f"{number:6d}", *lines, "    -1"]

    letter, points, cells = pick(rng, *"EDe"), [], []
    for node, x in zip(nodes, mesh.x, strict=True):
        points += [record(node, 1, 1, 11), "".join(f"{v:25.16E}" for v in x).replace("E", letter)]
    for n, (label, cell) in enumerate(zip(elements, simplices, strict=True)):
        types = {4: 111, 5: 312, 6: 112, 8: 115} if n < len(mesh.cells) else {3: 41, 4: 94}
        cells += [
            record(label, types[len(cell)], 2, 1, 7, len(cell)),
            record(*(nodes[v] for v in cell)),
        ]
    cells += [
        record(9000, 11, 2, 1, 7, 2),
        record(0, 1, 1),
        record(*(nodes[v] for v in simplices[0][:2])),
    ]
    first = [(8, n) for n, region in zip(elements, mesh.regions, strict=False) if region == 1]
    by_nodes = [(7, nodes[node]) for node in mesh.fixed_nodes]
    fix = pick(rng, by_nodes, [(8, n) for n in elements[len(mesh.cells) :]])
    number, groups = pick(rng, 2467, 2477, 2452, 2435, 2430), []
    for n, (name, members) in enumerate((("Größe 1", first), ("fix", fix)), 1):
        listed = [v for member in members for v in (*member, 0, 0)[: 2 if number == 2430 else 4]]
        groups += [record(n, *[0] * 6, len(members)), name + pick(rng, "", "   "), record(*listed)]
    units = dataset(
        164, ["         1  SI: Meter (newton)         2", " 1.0D+0 1.0D+0 1.0D+0", " 0."]
    )
    lines = units * pick(rng, 0, 1) + dataset(2411, points) + dataset(2412, cells)
    return save(rng, folder / "bar.unv", lines + dataset(number, groups)), "fix", "Größe 1"


def medit(mesh, rng, folder):
    def section(name, rows):
        lines = [pick(rng, " ", "\t", "\n").join(map(str, row)) for row in rows]
        return f"{name}{pick(rng, ' ', '\n', '\n\n')}{len(rows)} # Größe\n" + "\n".join(lines)

    sections = [section("Vertices", [[*(fortran(rng, v) for v in x), 3] for x in mesh.x])]
    solids = {4: "Tetrahedra", 5: "Pyramids", 6: "Prisms", 8: "Hexahedra"}
    for size, name in solids.items():
        own = zip(mesh.cells, mesh.regions, strict=True)
        sections.append(section(name, [[*np.add(c, 1), r] for c, r in own if len(c) == size]))
    for size, name in ((3, "Triangles"), (4, "Quadrilaterals")):
        sections.append(section(name, [[*np.add(f, 1), 11] for f in mesh.facets if len(f) == size]))
    sections.append(section("Corners", [[1], [2]]))
    head = ["# Größe"] * pick(rng, 0, 1) + [
        "MeshVersionFormatted 2",
        "Dimension" + pick(rng, " 3", "\n3"),
    ]
    lines = [*head, *(sections[n] for n in rng.permutation(len(sections))), pick(rng, "End", "")]
    return save(rng, folder / "bar.mesh", lines), 11, 1


def med(mesh, rng, folder):
    is_old, by_nodes, integer = (
        rng.random() < 0.4,
        rng.random() < 0.5,
        pick(rng, "<i4", ">i4", "<i8"),
    )
    with h5py.File(folder / "bar.med", "w") as file:
        grid = file.create_group("ENS_MAA/bar")
        grid.attrs.update({"DIM": 3, "TYP": 0} | ({} if is_old else {"ESP": 3}))
        step = grid if is_old else grid.create_group("-0000000000000000001-0000000000000000001")
        step["NOE/COO"] = mesh.x.T.ravel()
        step["NOE/FAM"] = np.isin(np.arange(len(mesh.x)), mesh.fixed_nodes).astype(integer)
        step["NOE/NUM"] = np.array(labels(rng, len(mesh.x)), integer)
        # Region 1 is spread over two families.
        tags = [-pick(rng, 1, 2) if region == 1 else 0 for region in mesh.regions]
        solids = (mesh.cells, tags, {4: "TE4", 5: "PY5", 6: "PE6", 8: "HE8"})
        facets = (mesh.facets, [-3] * len(mesh.fixed), {3: "TR3", 4: "QU4"})
        for cells, families, names in (solids, facets)[: 2 - by_nodes]:
            for size in set(map(len, cells)):
                own = np.array(
                    [[*c, f] for c, f in zip(cells, families, strict=True) if len(c) == size]
                )
                step[f"MAI/{names[size]}/NOD"] = (own[:, :-1].T.ravel() + 1).astype(integer)
                step[f"MAI/{names[size]}/FAM"] = own[:, -1].astype(integer)
        groups = {-1: ["Größe"], -2: ["other", "Größe"], 1 if by_nodes else -3: ["fix"]}
        for number, names in groups.items():
            kind = "NOEUD" if number > 0 else "ELEME"
            family = file.create_group(
                f"{'ENS_MAA/bar/FAS' if is_old else 'FAS/bar'}/{kind}/F{number}"
            )
            padded = b"".join(name.encode().ljust(80, pick(rng, b" ", b"\0")) for name in names)
            family["GRO/NOM"] = np.frombuffer(padded, "i1").reshape(-1, 80)
            family.attrs["NUM"], family["GRO"].attrs["NBR"] = number, len(names)
    return folder / "bar.med", "fix", "Größe"


def _pieces(mesh, rng, count):
    """For each piece: its points, and its cells with their dimensions and tags."""
    cells = [(3, c, r) for c, r in zip(mesh.cells, mesh.regions, strict=True)]
    cells += [(2, facet, 11) for facet in mesh.facets]
    for rows in np.array_split(rng.permutation(len(cells)), count):
        used = np.unique(np.concatenate([cells[row][1] for row in rows]))
        yield (
            mesh.x[used],
            [(d, np.searchsorted(used, c), t) for d, c, t in (cells[r] for r in rows)],
        )


def _grid(rng, x, cells):
    grid, points = vtk.vtkUnstructuredGrid(), vtk.vtkPoints()
    points.SetData(numpy_to_vtk(x, deep=True))
    grid.SetPoints(points)
    types = {(3, 4): 10, (3, 5): 14, (3, 6): 13, (3, 8): 12, (2, 3): 5, (2, 4): 9}
    for dim, nodes, _ in cells:
        grid.InsertNextCell(types[dim, len(nodes)], len(nodes), nodes.tolist())
    tags = np.array([tag for *_, tag in cells], pick(rng, np.int32, np.int64, np.uint8))
    arrays = {"stress": rng.random((len(tags), 3)), "vtkProcessId": 0 * tags, "the tag": tags}
    for name, values in arrays.items():
        (array := numpy_to_vtk(values, deep=True)).SetName(name)
        grid.GetCellData().AddArray(array)
    grid.GetCellData().SetActiveScalars(pick(rng, "the tag", "none"))
    (heat := numpy_to_vtk(x, deep=True)).SetName("heat")
    heat.GetRange(-1)  # This adds metadata.
    grid.GetPointData().SetVectors(heat)
    return grid


def legacy_vtk(mesh, rng, folder):
    writer, path = vtk.vtkUnstructuredGridWriter(), folder / "bar.vtk"
    writer.SetInputData(_grid(rng, *next(_pieces(mesh, rng, 1))))
    writer.SetFileName(str(path))
    writer.SetFileVersion(pick(rng, 42, 51))
    writer.SetFileType(kind := pick(rng, vtk.VTK_ASCII, vtk.VTK_BINARY))
    writer.Write()
    return save(rng, path, [path.read_text()]) if kind == vtk.VTK_ASCII else path, 11, 1


def vtu(mesh, rng, folder):
    """VTK writes each piece. They are then listed by a .pvtu file, or put into one file."""
    mode, paths = pick(rng, "Ascii", "Binary", "Appended"), []
    writer = vtk.vtkXMLUnstructuredGridWriter()
    for setting in (
        f"SetDataModeTo{mode}",
        "SetCompressorTypeTo" + pick(rng, "None", "ZLib", "LZMA"),
        "SetHeaderTypeTo" + pick(rng, "UInt32", "UInt64"),
        "SetByteOrderTo" + pick(rng, "BigEndian", "LittleEndian"),
        "EncodeAppendedData" + pick(rng, "On", "Off"),
    ):
        getattr(writer, setting)()
    writer.SetBlockSize(pick(rng, 64, 32768))
    for n, piece in enumerate(_pieces(mesh, rng, rng.integers(1, 4))):
        paths.append(folder / f"bar_{n}.vtu")
        writer.SetInputData(_grid(rng, *piece))
        writer.SetFileName(str(paths[-1]))
        writer.Write()
    if mode == "Appended":
        pieces = [f'<Piece Source="{path.name}"/>' for path in paths]
        lines = ['<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid>', *pieces]
        return save(rng, folder / "bar.pvtu", [*lines, "</PUnstructuredGrid></VTKFile>"]), 11, 1
    texts = [
        path.read_text().replace("</Uns", "<Uns").split("<UnstructuredGrid>") for path in paths
    ]
    lines = [texts[0][0], "<UnstructuredGrid>", *(text[1] for text in texts), "</UnstructuredGrid>"]
    return save(rng, folder / "bar.vtu", [*lines, texts[0][2]]), 11, 1


def xdmf(mesh, rng, folder):
    codes = {(3, 4): [6], (3, 5): [7], (3, 6): [8], (3, 8): [9], (2, 3): [4], (2, 4): [3, 4]}
    with h5py.File(folder / "bar.h5", "w") as file:

        def item(values):
            size = " ".join(map(str, values.shape)) if rng.random() < 0.7 else values.size
            text, form = " ".join(map(repr, values.ravel().tolist())), pick(rng, "XML", "HDF")
            if form == "HDF":
                file[key := f"/data{len(file)}"] = values
                text = f"\n bar.h5:{key} "
            return f'<DataItem Dimensions="{size}" Format="{form}">{text}</DataItem>'

        grids = []
        for x, cells in _pieces(mesh, rng, rng.integers(1, 4)):
            base = pick(rng, 0, 1)
            listed = np.concatenate([[*codes[d, len(c)], *(c + base)] for d, c, _ in cells])
            kind, points = pick(rng, ("XYZ", item(x)), ("X_Y_Z", "".join(map(item, x.T))))
            tags = item(np.array([[tag] for *_, tag in cells]))
            grids += [
                f'<Grid Name="Größe"><Geometry GeometryType="{kind}">{points}</Geometry>',
                f'<Topology Type="Mixed" BaseOffset="{base}">{item(listed)}</Topology>',
                f'<Attribute Name="tag" Center="Cell">{tags}</Attribute></Grid>',
            ]
    lines = ['<Grid GridType="Collection" CollectionType="Spatial">', *grids, "</Grid>"]
    if rng.random() < 0.4:
        lines = [
            '<Grid GridType="Collection" CollectionType="Temporal">',
            *lines,
            *lines,
            "</Grid>",
        ]
    lines = ['<?xml version="1.0"?>', "<Xdmf><Domain>", *lines, "</Domain></Xdmf>"]
    return save(rng, folder / "bar.xdmf", lines), 11, 1


def msh(mesh, rng, folder):
    nodes = labels(rng, len(mesh.x))
    points = [
        f"{node} {a!r} {b!r} {c!r}" for node, (a, b, c) in zip(nodes, mesh.x.tolist(), strict=True)
    ]
    rows = [
        ({4: 4, 5: 7, 6: 6, 8: 5}[len(c)], r, c)
        for c, r in zip(mesh.cells, mesh.regions, strict=True)
    ]
    rows += [(len(facet) - 1, 11, facet) for facet in mesh.facets]
    elements = [
        f"{n} {kind} 2 {tag} {pick(rng, 1, 2)} " + " ".join(str(nodes[v]) for v in cell)
        for n, (kind, tag, cell) in enumerate(rows, 1)
    ]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, own in (("PhysicalNames", ['2 11 "fix"']), ("Nodes", points), ("Elements", elements)):
        lines += [f"${name}", str(len(own)), *own, f"$End{name}"]
    return save(rng, folder / "bar.msh", lines), "fix", 1


WRITERS = [abaqus, nastran, unv, medit, med, legacy_vtk, vtu, xdmf, msh]
