"""Faces in contact: in words, and their pressure as triangles for the report to draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array, unit
from ..core.parallel import diameter, gathered, total
from ..elements import simplex
from ..postprocessing.fields import Fields
from ..postprocessing.joints import acted_sides, pressure_field
from ..statement.model import Model
from ..units import FORCE, LENGTH, STRESS, Units, tidy
from . import drawing
from .html import section, table
from .wording import cases_of, units_of

# In the plane the pressure stands on its faces. Its least and its greatest height are these shares
# of the body's size.
_LOWEST, _HIGHEST = 0.006, 0.1
# Triangles with corners of their own take about this many times the points.
_UNSHARED = 6
_OF_PRELOAD = "The bounds take that as exact."


def contact_lines(summary: dict[str, Any]) -> list[str]:
    """What each contact is, and then a line for it in each load case."""
    units = units_of(summary)
    lines = [_described(name, joint, units) for name, joint in summary["contacts"].items()]
    for case, own in cases_of(summary).items():
        for name, joint in own["contacts"].items():
            force = units.text(joint["normal_force"], FORCE.of_body(summary["dimension"]))
            state = f"touches on {_touching(joint)}, and its pressure adds up to {force}"
            line = f"The contact {name!r} {state if joint['area'] else 'is open'}."
            if joint["area"] and not joint["sliding"]:
                line += f" It needs a friction of {_friction(joint)}."
            lines.append(f"{case}: {line}" if case else line)
    return lines


def contact_notes(fields: Fields, case: str = "") -> list[str]:
    """Warnings on joints that pass a shear although they are open."""
    where = f" in the load case {case!r}" * bool(case)
    return [
        f"The contact {faces.where!r} is open{where}, and still carries shear, as it never slips. "
        "No real joint could."
        for faces in fields.model.contacts
        if np.isinf(fields.contact(faces.where).friction)
    ]


def _described(name: str, joint: dict[str, Any], units: Units) -> str:
    text = f"The contact {name!r} is {_kind(joint)}."
    if any(joint["gap"]):
        least, most = (units.text(gap, LENGTH, 3) for gap in joint["gap"])
        text += f" Its gap is {least}." if least == most else f" Its gap is from {least} to {most}."
    if joint["interference"]:
        interference = units.text(joint["interference"], LENGTH)
        text += f" Its preload took an interference of {interference}. {_OF_PRELOAD}"
    return text


def contact_section(cases: dict[str, Any], units: Units, dim: int) -> str:
    """The picture's place and the table, if there is any contact."""
    force = FORCE.of_body(dim)
    scale = max(np.abs([*own["reactions"].values()]).max(initial=0) for own in cases.values())
    rows = [
        [
            case,
            f"{name}\n{_kind(joint)}",
            _touching(joint),
            units.text(joint["normal_force"], force),
            units.text(tidy(np.array(joint["force"]), joint["normal_force"] or scale), force),
            units.text(joint["pressure"], STRESS, 3),
            "" if joint["sliding"] else _friction(joint),
            units.text(joint["interference"], LENGTH) if joint["interference"] else "",
        ]
        for case, own in cases.items()
        for name, joint in own["contacts"].items()
    ]
    heading = ["Load case", "Where", "Touches on", "Normal force", "Force", "Highest pressure"]
    note = (
        "The picture has the load case that is chosen above, and is grey where the faces are open. "
        "The normal force is the integral of the pressure. The force is that on the body, or on "
        "the solid with the lower number. These figures have no intervals, and at the edge of a "
        "punch the pressure grows with every refinement."
    )
    if any(row[-1] for row in rows):
        note += f" A preload's interference is found on this mesh. {_OF_PRELOAD}"
    found = table([*heading, "Friction needed", "Preload's interference"], rows)
    picture = f'<div id="contact-view" class="view"></div><p class="note">{note}</p>'
    return section("Contact", found and picture + found)


def _kind(joint: dict[str, Any]) -> str:
    return "between solids" if joint["is_interface"] else "against a rigid obstacle"


def _touching(joint: dict[str, Any]) -> str:
    return f"{100 * joint['area'] / joint['whole_area']:.0f} % of its area"


def _friction(joint: dict[str, Any]) -> str:
    return "more than any" if joint["friction"] is None else f"{joint['friction']:.2f}"


def contact_data(cases: Sequence[Fields]) -> list[dict[str, Any]]:
    """For each load case, the ``positions`` of all corners and the ``values`` there."""
    model = cases[0].model
    if not model.contacts:
        return []
    count = total(model.comm, [len(faces.closed) for faces in model.contacts])
    steps = drawing.steps_for(model.dim - 1, _UNSHARED * count * len(cases))
    return [_triangles(own.model, simplex.lagrange_lattice(model.dim - 1, steps)) for own in cases]


def _triangles(model: Model, points: Array) -> dict[str, Any]:
    is_drawn = np.zeros(model.traces.cell_facets.shape, bool)
    for faces in model.contacts:
        is_drawn |= acted_sides(model, faces)
    sides, pressures = pressure_field(model, points)
    own = is_drawn[sides]
    columns = (*model.maps.on_sides(sides.take(own), points), pressures[own])
    places, normals, values = (x[:, simplex.tiles(points)] for x in gathered(model.comm, columns))
    if model.dim == 2:
        heights = _LOWEST + _HIGHEST * values / (values.max() or 1)
        tops = places + diameter(model.comm, model.maps.vertices) * heights[..., None] * unit(
            normals
        )
        corners = [0, 1, 2, 2, 1, 3]
        places = np.concatenate([places, tops], axis=2)[:, :, corners]
        values = np.tile(values, 2)[:, :, corners]
    return {**drawing.placed(places.reshape(-1, model.dim)), "values": values.ravel()}
