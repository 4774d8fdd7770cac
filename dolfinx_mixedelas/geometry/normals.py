"""The normals of the true surface, which the facets only approximate."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array
from .groups import facet_masks
from .maps import Sides
from .shape import Shape

#: The doubt in a normal's direction that comes from coordinates saved with few digits, and from
#: splines that stand for circles.
SAVED_DIGITS = 3e-5
# Without a CAD model, the doubt over the square of the facet's bend. Quadratic facets on
# cylinders, cones and spheres have up to about half of this.
_INTERPOLATION = 4.0
# How far off the surface a point is lifted to find the CAD normal, over the facet's size.
_LIFT = 0.01


class Normals(NamedTuple):
    """Points (side, point, direction), their unit normals, and each side's doubt in radians."""

    positions: Array
    directions: Array
    doubt: Array


def true_normals(
    comm: MPI.Intracomm, shape: Shape, sides: Sides, points: Array, lift: float = _LIFT
) -> Normals:
    """The true surface near points inside the reference facet, on each of the sides.

    ``lift`` must be less than their distance from the facet's rim.
    """
    maps = shape.maps
    positions, normals = maps.on_sides(sides, points)
    areas = np.linalg.norm(normals, axis=2, keepdims=True)
    normals /= areas
    doubt = np.full(len(sides.cells), SAVED_DIGITS)
    if shape.cad is None:
        # The normal turns across a facet by about eight times its bend.
        turning = np.linalg.norm(normals[:, :, None] - normals[:, None], axis=3).max(axis=(1, 2))
        return Normals(positions, normals, doubt + _INTERPOLATION * (turning / 8) ** 2)

    # The way from any point to its nearest point on a surface is normal to the surface there.
    labels = shape.labels[sides.cells, facet_masks(maps.dim)[sides.facets], None]
    curved = shape.groups.cad_entities()[labels[:, 0]] >= 0
    lifted = shape.project(comm, labels, positions) + lift * areas ** (1 / (maps.dim - 1)) * normals
    feet = shape.project(comm, labels, lifted)
    ways = (lifted - feet)[curved]
    positions[curved] = feet[curved]
    normals[curved] = ways / np.linalg.norm(ways, axis=2, keepdims=True)
    return Normals(positions, normals, doubt)
