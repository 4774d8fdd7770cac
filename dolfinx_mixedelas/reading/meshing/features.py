"""The features of a CAD model that a first mesh has stepped over. On one rank."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from ...core.arrays import Array
from ...geometry.landmarks import Landmarks, Sightings
from ...geometry.maps import Sides
from ...geometry.shape import Shape
from ..conversion.tables import Tables
from .gmsh_client import Gmsh
from .gmsh_process import LEAST_SIZE

# A feature is missed if its flank is this much steeper than the facet. A gentler one is left to
# refinement, whose new nodes go to the nearest point of the model, and so reach its bottom.
_STEEP = 0.4
# A landmark is looked at more closely if it is off by this share of its cell.
_DOUBTFUL = 0.01
#: Where a mesh is made again, cells are to be at most this share of what they were.
SMALLER = 0.5


def with_landmarks(gmsh: Gmsh, shape: Shape) -> Shape:
    """The shape with its model's landmarks, but for those off the mesh that are off the model."""
    entities, points, normals, spacings = gmsh.ask("landmarks")
    if not len(entities):
        return shape
    marks = Landmarks(entities, points[:, : shape.maps.dim], normals[:, : shape.maps.dim], spacings)
    seen, sizes = _sightings(replace(shape, landmarks=marks))
    doubtful = seen.rows[(seen.slopes > _STEEP) | (seen.distances > _DOUBTFUL * sizes)]
    trimmed = doubtful[~gmsh.ask("are_on_model", doubtful)]
    return replace(shape, landmarks=marks.take(np.setdiff1d(seen.rows, trimmed)))


def missed_features(tables: Tables) -> Array:
    """Rows of a point in space, the cell size that it needs, and how far it is from the mesh."""
    if not (marks := tables.shape.landmarks):
        return np.zeros((0, 5))
    seen, sizes = _sightings(tables.shape)
    body, marks = np.ptp(tables.vertices, axis=0).max(), marks.take(seen.rows)
    heights = np.full((len(sizes), 3 - tables.shape.maps.dim), tables.height)
    wanted = np.minimum(np.maximum(marks.spacings, seen.distances), SMALLER * sizes)
    rows = np.column_stack([marks.points, heights, wanted, seen.distances])
    is_flank = (seen.slopes > _STEEP) & (seen.distances > LEAST_SIZE * body)
    depths = np.full(seen.sides.max(initial=0) + 1, np.inf)  # The level bottom belongs to it too.
    np.minimum.at(depths, seen.sides[is_flank], seen.distances[is_flank])
    return rows[seen.distances >= depths[seen.sides]]


def _sightings(shape: Shape) -> tuple[Sightings, Array]:
    """With the size of each one's cell."""
    sides = Sides(*np.nonzero(shape.facet_entities() >= 0))
    seen = shape.sight(MPI.COMM_SELF, shape.maps, sides)
    return seen, shape.maps.sizes[sides.cells[seen.sides]]
