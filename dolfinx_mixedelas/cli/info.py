"""``mixedelas info``: what a part holds, and where its faces and groups are."""

import json
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..core.tolerances import NOISE
from ..elements import simplex
from ..reading.meshing.near_misses import solid_title
from ..reading.outline import Outline
from ..report import drawing
from ..report.html import page, table
from ..report.wording import aligned, filled_columns
from ..units import numbers_text
from ..writing.atomic import replacing
from .survey import DIGITS, face_key


def show_info(facts: dict[str, Any], outline: Outline, as_json: bool, html: Path | None) -> None:
    """Print the facts, and write the page if one is wanted. On one rank."""
    if html:
        _write_page(html, outline, facts)
    print(json.dumps(facts, indent=2) if as_json else describe(facts))
    if html and not as_json:
        print(f"Open {html} in a browser, and point at a face to see its number.")


def describe(facts: dict[str, Any]) -> str:
    """The mesh's cells, and a line for each face and each group."""
    lines = [*_overview(facts), "Faces:", *aligned(_face_rows(facts)), "Boundaries:"]
    for group in facts["boundaries"]:
        counts = f"{group['facets']} facets, " * (group["facets"] is not None)
        if group["inside"] != 0:
            counts += f"{group['inside'] or 'some of it'} inside the body, "
        if group["between"]:
            counts += f"between the regions {' and '.join(map(str, group['between']))}, "
        lines.append(f"  {_title(group['names'])}: {counts}{_extent(group)}")
    lines.append("Regions:")
    for group in facts["regions"]:
        counts = f"{group['cells']} cells, " * (group["cells"] is not None)
        lines.append(f"  {_title(group['names'])}: {counts}{_extent(group)}")
    if len(facts["solids"]) > 1:
        lines += ["Solids:", *(f"  {line}" for line in _solid_lines(facts))]
    if others := ", ".join(map(_title, facts["too_small"])):
        lines.append(f"Groups too small to carry a load or support: {others}")
    return "\n".join(lines)


def separate_parts(count: int) -> list[str]:
    """A note if the mesh is in several parts, which is often a mistake."""
    advice = (
        "If they should be one body, set bond for a CAD file, merge a mesh's nodes, or use "
        "Coherence or BooleanFragments in Gmsh."
    )
    return [f"The mesh has {count} separate parts, which pass no force. {advice}"] * (count > 1)


def unit_note(facts: dict[str, Any]) -> str:
    """The unit of all lengths."""
    if facts["conversion"]:
        return str(facts["conversion"])
    if facts["unit"]:
        return (
            f"The file's unit is the {facts['unit']['name']}, and so is that of all lengths here."
        )
    taken = (
        f"taken to be in {facts['length_unit']}" if facts["length_unit"] else "used as they stand"
    )
    return f"The file states no unit. Its lengths are {taken}."


def _overview(facts: dict[str, Any]) -> list[str]:
    cells = "triangles" if facts["dimension"] == 2 else "tetrahedra"
    shape = "curved" if facts["curved"] else "straight"
    gluing = (
        "Gluing the solids has changed the faces' numbers from those that Gmsh shows for this "
        "file. Use the numbers here."
    )
    body = "A solid" if facts["num_cells"] is None else f"{facts['num_cells']} {cells}"
    summary = f"{body}, {shape}, {_extent(facts)}"
    return [
        summary,
        unit_note(facts),
        *separate_parts(facts["parts"]),
        *[gluing] * facts["renumbered"],
    ]


def _solid_lines(facts: dict[str, Any]) -> list[str]:
    lines = []
    for solid in facts["solids"]:
        regions, others = (", ".join(map(str, solid[key])) for key in ("regions", "touches"))
        lines.append(f"{solid_title(solid)}: region {regions}; touches {others or 'no other'}")
    return lines


def _face_rows(facts: dict[str, Any]) -> list[list[str]]:
    """A table, with its heading first."""
    heading = [
        "face",
        "type",
        "area" if facts["dimension"] == 3 else "length",
        "centre",
        "diameter",
        "axis",
        "in a case file",
        "groups",
    ]
    rows = [heading + ["in Gmsh"] * facts["renumbered"]]
    for face in facts["faces"]:
        number = "-" if face["number"] is None else str(face["number"])
        groups = ", ".join(str(name) for name in face["groups"] if name != face["number"])
        row = [
            number,
            face["type"] + ", a hole" * face["is_hole"],
            numbers_text(face["area"], DIGITS),
            numbers_text(face["centre"], DIGITS),
            numbers_text(face["diameter"], DIGITS) if face["diameter"] else "",
            _axis_words(face["axis"]) if face["axis"] else "",
            face_key(face),
            groups,
        ]
        rows.append(row + [str(face["in_gmsh"] or "new")] * facts["renumbered"])
    columns = filled_columns(rows[1:])
    return [[row[i] for i in columns] for row in rows]


def _axis_words(axis: dict[str, Any]) -> str:
    through = f"through {numbers_text(axis['point'], DIGITS)}"
    if not (direction := axis["direction"]):
        return through
    return f"{'xyz'[direction.index(1)] if 1 in direction else numbers_text(direction)} {through}"


def _write_page(path: Path, outline: Outline, facts: dict[str, Any]) -> None:
    dim, is_outer = outline.dim, outline.faces >= 0
    steps = drawing.steps_for(dim - 1, int(is_outer.sum())) if outline.is_curved else 1
    lattice = simplex.lattice(dim - 1, steps)
    rows = np.searchsorted([face["index"] for face in facts["faces"]], outline.faces[is_outer])
    points = outline.at(lattice)[0][is_outer].reshape(-1, dim)
    boxes = np.round((points - points[0]) / (NOISE * np.ptp(points, axis=0).max()))
    _, first, index = np.unique(boxes, axis=0, return_index=True, return_inverse=True)
    patches, body = index.reshape(len(rows), -1), drawing.placed(points[first])
    if dim == 3:
        body |= drawing.surface(
            drawing.outwards(patches, outline.signs[is_outer] < 0, lattice), rows, lattice
        )
    else:
        body["rims"] = patches[:, simplex.tiles(lattice)]
    heading, *lines = _face_rows(facts)
    data = {
        "dimension": dim,
        "heading": heading,
        "rows": lines,
        "body": body | {"faces": rows, "facets": len(rows)},
    }
    overview = table(None, [[line] for line in _overview(facts)])
    parts = {"overview": overview, "faces": table(heading, lines)}
    with replacing(MPI.COMM_SELF, path) as (draft,):
        draft.write_text(page("faces", facts["file"], parts, data, ["faces"]), encoding="utf-8")


def _extent(thing: dict[str, Any]) -> str:
    return "from {} to {}".format(*(numbers_text(corner, 6) for corner in thing["box"]))


def _title(names: list[str | int]) -> str:
    return str(names[0]) + (f" ({', '.join(map(str, names[1:]))})" if names[1:] else "")
