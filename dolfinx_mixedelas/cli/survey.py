"""The facts about a part that ``info`` and ``init`` show."""

from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array, sum_by
from ..core.parallel import bounding_box, diameter, largest, reduce, total
from ..elements import simplex
from ..elements.quadrature import plain_rule
from ..files.units import stated_unit
from ..geometry.domain import Domain
from ..geometry.maps import Sides

# The degree of the rule for areas, and the spread of unit normals below which a face is flat.
_DEGREE, _FLAT = 6, 1e-10
# Coordinates below this share of the body's size are shown as zero.
_ZERO = 1e-6
# A point on a face has this many digits of the body's size.
_NEAR_DIGITS = 5
_KINDS = {
    "Unknown": "curved",
    "BSpline surface": "B-spline",
    "BSpline": "B-spline",
    "Bezier surface": "Bézier",
}


def survey(path: Path, domain: Domain) -> dict[str, Any]:
    """Plain data, equal on all ranks."""
    comm, dim, vertices = domain.comm, domain.dim, domain.maps.vertices
    faces, unit = _faces(domain), comm.bcast(stated_unit(path) if comm.rank == 0 else None)

    def box(points: Array) -> list[list[float]]:
        return [corner.tolist() for corner in bounding_box(comm, points)]

    boundaries, regions = [], []
    for names in domain.aliases(dim - 1):
        chosen = domain.facets_of(names[0])
        inside = int(total(comm, chosen & ~domain.skeleton.exterior)) // 2
        counts = {"facets": int(total(comm, chosen)) - inside, "inside": inside}
        corners = vertices[:, simplex.facet_vertices(dim)][chosen]
        boundaries.append({"names": names, **counts, "box": box(corners)})
    for names in domain.aliases(dim):
        chosen = domain.cells_of(names[0])
        regions.append(
            {"names": names, "cells": int(total(comm, chosen)), "box": box(vertices[chosen])}
        )
    return {
        "file": path.name,
        "dimension": dim,
        "num_cells": domain.num_cells,
        "curved": domain.is_curved,
        "box": box(vertices),
        "parts": domain.skeleton.parts[0],
        "unit": unit and {"name": unit[0], "millimetres": unit[1]},
        "renumbered": any(face.original != face.tag for face in domain.faces()[1]),
        "faces": faces,
        "boundaries": boundaries,
        "regions": regions,
        "too_small": [names for low in range(dim - 1) for names in domain.aliases(low)],
    }


def _faces(domain: Domain) -> list[dict[str, Any]]:
    """The faces on the body's surface. ``index`` is the number that ``Domain.faces`` has."""
    comm, dim, (numbers, model) = domain.comm, domain.dim, domain.faces()
    sides, rule = Sides(*np.nonzero(numbers >= 0)), plain_rule(domain.dim - 1, _DEGREE)
    own, count = numbers[sides], int(largest(comm, numbers + 1))
    positions, normals = domain.maps.on_sides(sides, rule.points)
    weights = np.linalg.norm(normals, axis=2) * rule.weights
    rows = [
        weights.sum(axis=1),
        *np.einsum("sq,sqi->is", weights, positions),
        *(rule.weights @ normals).T,
    ]
    areas, *moments = reduce(comm, sum_by(own, np.column_stack(rows), count)).T
    present, size = np.flatnonzero(areas).tolist(), largest(comm, domain.maps.vertices)
    centres, directions = np.split(
        np.transpose(moments) / np.where(areas, areas, 1)[:, None], 2, axis=1
    )

    # A point for ``near``: the middle of the facet that is nearest to the face's centre
    middles = domain.maps.on_sides(sides, simplex.vertices(dim - 1).mean(axis=0)[None])[0][:, 0]
    digits = _NEAR_DIGITS - int(np.log10(diameter(comm, domain.maps.vertices)))
    distances = np.linalg.norm(middles - centres[own], axis=1)
    order = np.lexsort((distances, own))
    best = order[np.unique(own[order], return_index=True)[1]]
    offers = comm.allgather(
        [(distances[i], own[i], (middles[i].round(digits) + 0.0).tolist()) for i in best]
    )
    farthest_first = sorted((offer for own in offers for offer in own), reverse=True)
    points = {index: point for _, index, point in farthest_first}

    groups: dict[int, list[Any]] = {index: [] for index in present}
    for name in domain.boundaries:
        for index in np.unique(np.concatenate(comm.allgather(own[domain.facets_of(name)[sides]]))):
            groups[index].append(name)
    members = {name: sum(name in names for names in groups.values()) for name in domain.boundaries}

    def face(index: int) -> dict[str, Any]:
        is_flat = np.linalg.norm(directions[index]) > 1 - _FLAT
        kind = _KINDS.get(model[index].kind, model[index].kind) if model else "curved"
        alone = [name for name in groups[index] if members[name] == 1]
        return {
            "index": int(index),
            "number": next((name for name in alone if not isinstance(name, str)), None),
            "groups": groups[index],
            "in_gmsh": model[index].original if model else None,
            "type": ("line", "plane")[dim - 2] if is_flat else kind.lower(),
            "area": float(areas[index]),
            "centre": (centres[index] * (np.abs(centres[index]) > _ZERO * size) + 0.0).tolist(),
            "normal": (directions[index].round(9) + 0.0).tolist() if is_flat else None,
            "near": points[index],
        }

    return [face(index) for index in present]


def face_key(face: dict[str, Any]) -> str:
    """The line of a case file that names one face."""
    if face["number"] is not None:
        return f"faces = [{face['number']}]"
    return f"near = [[{', '.join(f'{x:.12g}' for x in face['near'])}]]"
