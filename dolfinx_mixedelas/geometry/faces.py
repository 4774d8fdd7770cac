"""The faces of a body: those of its CAD model, or else the smooth parts of its surface."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array, point_text, unit
from ..core.errors import InputError, as_numbers
from ..core.parallel import diameter
from ..elements import simplex
from .groups import facet_masks
from .maps import CellMaps, Sides
from .shape import Shape
from .skeleton import Skeleton, components

#: Without a CAD model, two facets are on different faces if they meet at more than this angle.
FEATURE_ANGLE = np.radians(35)
# Two faces are equally near a point if their distances differ by less than this share of the body.
_TIE = 1e-7
# The intervals on each edge of the flat facets that stand for a curved one in a search.
_STEPS = 4


@dataclass(frozen=True)
class Near:
    """A boundary: the whole faces that are nearest to some points. Make one with ``near``."""

    points: tuple[tuple[float, ...], ...]

    def __repr__(self) -> str:
        return f"near({', '.join(point_text(np.array(point)) for point in self.points)})"


def near(*points: Any) -> Any:
    """The whole faces that are nearest to some points, to use wherever a boundary is named.

    A face is one of the CAD model. In a mesh file, it is a part of the surface in the same groups
    with no edge sharper than 35°. It also serves as a marker for :class:`Domain`.

    Args:
        points: One point for each face, on it or near it, but not on its edge. A list of points
            will do too.
    """
    given = points[0] if len(points) == 1 and np.ndim(np.array(points[0], object)) == 2 else points
    shapes = [(len(given), 2), (len(given), 3)]
    found = as_numbers(given, "The argument of near", "one or more points", shapes)
    return Near(tuple(map(tuple, found.tolist())))


def face_numbers(shape: Shape, maps: CellMaps, skeleton: Skeleton) -> Array:
    """For each facet of each owned cell a number for its face, or -1 if it is inside the body."""
    sides, numbers = Sides(*np.nonzero(skeleton.exterior)), np.full(skeleton.exterior.shape, -1)
    labels = shape.labels[:, facet_masks(maps.dim)][sides]
    if shape.groups.model_faces:
        numbers[sides] = shape.groups.face_keys()[labels]
        return numbers
    # A surface is small beside its body, so every rank takes all of it.
    normals = maps.on_sides(sides, simplex.vertices(maps.dim - 1).mean(axis=0)[None])[1][:, 0]
    own = (skeleton.facet_vertex_numbers()[sides], normals, labels)
    gathered = skeleton.comm.allgather(own)
    first = sum(len(offer[2]) for offer in gathered[: skeleton.comm.rank])
    found = smooth_parts(*map(np.concatenate, zip(*gathered, strict=True)))
    numbers[sides] = found[first : first + len(labels)]
    return numbers


def smooth_parts(corners: Array, normals: Array, labels: Array) -> Array:
    """Number the sets of facets that have one label and meet without an edge."""
    count, dim = corners.shape
    rims = np.sort([np.delete(corners, left_out, axis=1) for left_out in range(dim)], axis=2)
    rims, owners = rims.reshape(count * dim, dim - 1), np.tile(np.arange(count), dim)
    order = np.lexsort(rims.T)
    is_shared = (rims[order[1:]] == rims[order[:-1]]).all(axis=1)
    one, other = owners[order[1:]][is_shared], owners[order[:-1]][is_shared]
    units = unit(normals)
    joined = (labels[one] == labels[other]) & (
        np.vecdot(units[one], units[other]) > np.cos(FEATURE_ANGLE)
    )
    return components(one[joined], other[joined], count)[1]


def nearest_faces(comm: Any, maps: CellMaps, numbers: Array, where: Near) -> Array:
    """For each facet of each owned cell, whether it is on one of the faces."""
    points, sides = np.array(where.points), Sides(*np.nonzero(numbers >= 0))
    if points.shape[1] != maps.dim:
        raise InputError(f"The points of {where!r} need {maps.dim} coordinates.")
    lattice = simplex.lattice(maps.dim - 1, _STEPS if maps.degree > 1 else 1)
    flat = maps.on_sides(sides, lattice)[0][:, simplex.tiles(lattice)]
    chosen, tie = [], _TIE * diameter(comm, maps.vertices)
    for point in points:
        distances = _distances(flat - point).min(axis=1)
        least = min(comm.allgather(distances.min(initial=np.inf)))
        found = np.unique(np.concatenate(comm.allgather(numbers[sides][distances <= least + tie])))
        if len(found) > 1:
            raise InputError(
                f"Several faces are equally near the point {point_text(point)}. Choose a point "
                "inside the face that you mean, away from its edges."
            )
        chosen.append(found[0])
    return np.isin(numbers, chosen)


def _distances(corners: Array) -> Array:
    """From the origin to segments or triangles (..., vertex, direction)."""
    if corners.shape[-2] == 1:
        return np.linalg.norm(corners[..., 0, :], axis=-1)
    spans = corners[..., 1:, :] - corners[..., :1, :]
    foot = np.linalg.solve(spans @ spans.mT, -spans @ corners[..., 0, :, None])[..., 0]
    inside = np.linalg.norm(corners[..., 0, :] + (foot[..., None] * spans).sum(axis=-2), axis=-1)
    on_rim = [_distances(np.delete(corners, i, axis=-2)) for i in range(corners.shape[-2])]
    return np.where(simplex.barycentric(foot).min(axis=-1) >= 0, inside, np.min(on_rim, axis=0))
