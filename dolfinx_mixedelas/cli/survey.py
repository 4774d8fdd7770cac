"""The facts about a part that ``info`` and ``init`` show."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array, sum_by, unit
from ..core.errors import InputError
from ..core.tolerances import NOISE
from ..elements import simplex
from ..elements.quadrature import plain_rule
from ..geometry.bores import Bore, fit_cylinder
from ..geometry.describing import HALF_ROUND
from ..reading.cad_units import conversion, stated_unit, unit_of
from ..reading.outline import Outline
from ..units import tidy

# The degree of the rule for areas.
_DEGREE = 6
#: The digits to which a face's measures, points and directions are given.
DIGITS = 5
_KINDS = {
    "Unknown": "curved",
    "BSpline surface": "B-spline",
    "BSpline": "B-spline",
    "Bezier surface": "Bézier",
}


def survey(path: Path, outline: Outline, chosen_unit: str | None = None) -> dict[str, Any]:
    """Plain data. Without a mesh, the numbers of cells and of facets are ``None``."""
    stated, boundaries = stated_unit(path), []
    for group in outline.boundaries:
        inside = int((outline.faces[group.facets] < 0).sum())
        counts: dict[str, int | None] = {"facets": len(group.facets), "inside": inside}
        if outline.num_cells is None:
            counts = {"facets": None, "inside": inside and None}
        place = {"between": list(group.between), "box": _box(group.points)}
        boundaries.append({"names": group.names, **counts, **place})
    return {
        "file": path.name,
        "dimension": outline.dim,
        "num_cells": outline.num_cells,
        "curved": outline.is_curved,
        "box": _box(outline.nodes[:, : outline.dim]),
        "parts": outline.parts,
        "unit": stated and {"name": stated[0], "millimetres": stated[1]},
        "length_unit": unit_of(path, chosen_unit),
        "conversion": conversion(path, chosen_unit),
        "renumbered": any(face.original != face.tag for face in outline.model_faces),
        "faces": _faces(outline),
        "boundaries": boundaries,
        "regions": [
            {"names": group.names, "cells": group.cells, "box": _box(group.points)}
            for group in outline.regions
        ],
        "solids": outline.solids,
        "too_small": outline.too_small,
    }


def _box(points: Array) -> list[list[float]]:
    return [(corner(axis=(0, 1)) + 0.0).tolist() for corner in (points.min, points.max)]


def _faces(outline: Outline) -> list[dict[str, Any]]:
    """The faces on the body's surface. ``index`` is the number that the outline has."""
    dim, model, rule = outline.dim, outline.model_faces, plain_rule(outline.dim - 1, _DEGREE)
    is_outer = outline.faces >= 0
    own, (positions, normals) = (
        outline.faces[is_outer],
        (a[is_outer] for a in outline.at(rule.points)),
    )
    # Where a facet of a coarse surface folds over, its area counts against the rest.
    vectors = rule.weights @ normals
    weights = np.linalg.norm(normals, axis=2) * rule.weights
    weights *= np.sign(np.vecdot(normals, vectors[:, None]))
    rows = [weights.sum(axis=1), np.einsum("sq,sqi->si", weights, positions), vectors]
    areas, *moments = sum_by(own, np.column_stack(rows), own.max() + 1).T
    present, size = np.flatnonzero(areas).tolist(), np.abs(outline.nodes).max()
    centres, directions = np.split(
        np.transpose(moments) / np.where(areas, areas, 1)[:, None], 2, axis=1
    )

    # A point for ``near``: the middle of the facet that is nearest to the face's centre
    middles = outline.at(simplex.vertices(dim - 1).mean(axis=0)[None])[0][is_outer, 0]
    digits = DIGITS - int(np.log10(np.ptp(outline.nodes, axis=(0, 1)).max()))
    order = np.lexsort((np.linalg.norm(middles - centres[own], axis=1), own))
    best = order[np.unique(own[order], return_index=True)[1]]
    points = dict(
        zip(own[best].tolist(), (middles[best].round(digits) + 0.0).tolist(), strict=True)
    )

    nodes = outline.nodes[is_outer]
    groups: dict[int, list[Any]] = {index: [] for index in present}
    members: dict[Any, int] = {}
    for group in outline.boundaries:
        indices = np.intersect1d(outline.faces[group.facets], present)
        members |= dict.fromkeys(group.names, len(indices))
        for index in indices:
            groups[index] += group.names

    def face(index: int) -> dict[str, Any]:
        is_flat = np.linalg.norm(directions[index]) > 1 - NOISE
        kind = _KINDS.get(model[index].kind, model[index].kind) if model else "curved"
        facets = own == index
        cylinder = None if is_flat else _cylinder(nodes[facets], positions[facets], normals[facets])
        is_round = cylinder and np.linalg.norm(directions[index]) < HALF_ROUND
        if cylinder and kind == "curved":
            kind = ("circle", "cylinder")[dim - 2]
        alone = [name for name in groups[index] if members[name] == 1]
        return {
            "index": int(index),
            "number": next((name for name in alone if not isinstance(name, str)), None),
            "groups": groups[index],
            "in_gmsh": model[index].original if model else None,
            "type": ("line", "plane")[dim - 2] if is_flat else kind.lower(),
            "area": float(areas[index]),
            "centre": tidy(centres[index], size).tolist(),
            "normal": (directions[index].round(9) + 0.0).tolist() if is_flat else None,
            "near": points[index],
            "diameter": cylinder and 2 * cylinder.radius,
            "axis": _axis(cylinder, centres[index], size) if cylinder else None,
            "is_hole": bool(cylinder and is_round and cylinder.is_hollow),
        }

    return [face(index) for index in present]


def _cylinder(nodes: Array, positions: Array, normals: Array) -> Bore | None:
    """That through a face's nodes, if there is one. Coarse facets give only its first guess."""
    from scipy.optimize import least_squares

    dim = nodes.shape[2]
    points = np.unique(nodes.reshape(-1, dim), axis=0)
    try:
        guess = fit_cylinder(MPI.COMM_SELF, points, positions, normals, "face")
    except InputError:
        return None
    frame = np.linalg.eigh(guess.across)[1].T  # In 3D the axis comes first.

    def changed(changes: Array) -> Bore:
        axis = unit(frame[0] + changes[3:] @ frame[1:]) if dim == 3 else np.zeros(2)
        centre = guess.centre + guess.radius * changes[1:3] @ frame[-2:]
        across = np.eye(dim) - np.outer(axis, axis)
        return Bore(centre, across, guess.radius * (1 + changes[0]), guess.is_hollow)

    def misses(changes: Array) -> Array:
        bore = changed(changes)
        return np.linalg.norm((points - bore.centre) @ bore.across, axis=1) / bore.radius - 1

    fit = least_squares(misses, np.zeros(2 * dim - 1), gtol=None)
    return changed(fit.x) if len(points) > len(fit.x) else None


def _axis(bore: Bore, centre: Array, size: float) -> dict[str, Any]:
    """Its point that is nearest to a face's centre, and in 3D its direction."""
    point = centre + bore.across @ (bore.centre - centre)
    along = np.eye(len(point)) - bore.across
    direction = (unit(along[along.diagonal().argmax()]).round(DIGITS) + 0.0).tolist()
    return {
        "point": tidy(point, size).tolist(),
        "direction": direction if len(point) == 3 else None,
    }


def face_key(face: dict[str, Any]) -> str:
    """The line of a case file that names one face."""
    if face["number"] is not None:
        return f"faces = [{face['number']}]"
    return f"near = [[{', '.join(f'{x:.12g}' for x in face['near'])}]]"
