"""Points of the CAD model itself, against which a mesh is checked.

Samples that are taken from the mesh can step over a narrow pit in a spline. These cannot, as there
is one for each of its control points.
"""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Array, chunks, matvec, unit
from ..core.parallel import reduce
from ..elements import simplex
from ..elements.quadrature import plain_rule
from .maps import CellMaps, Sides

# A landmark's facet is one of those of its nearest samples. The degree of the samples' rule, how
# many are tried, and the Gauss-Newton steps from each.
_SAMPLED, _TRIED, _STEPS = 6, 4, 3


class Landmarks(NamedTuple):
    """Those of a model, equal on all ranks.

    Attributes:
        entities: The number of each one's curved entity.
        points: Where it is.
        normals: The unit normal there, either way. It is zero where there is none.
        spacings: The distance to the next one.
    """

    entities: Array
    points: Array
    normals: Array
    spacings: Array

    def take(self, rows: Array) -> "Landmarks":
        """Some of them."""
        return Landmarks(*(own[rows] for own in self))


class Sightings(NamedTuple):
    """The landmarks that lie over this rank's facets.

    Attributes:
        rows: Which they are.
        sides: The place of each one's facet among those that were searched.
        distances: How far it is from that facet.
        slopes: The sine of the angle between their normals.
    """

    rows: Array
    sides: Array
    distances: Array
    slopes: Array


def sight(
    comm: MPI.Intracomm, marks: Landmarks, maps: CellMaps, sides: Sides, entities: Array
) -> Sightings:
    """Find the landmarks from some sides, which are on the curved entities with given numbers."""
    element = simplex.lagrange(maps.dim - 1, maps.degree)
    on_facets = simplex.facet_nodes(maps.dim, maps.degree)[sides.facets]
    nodes = maps.nodes[sides.cells[:, None], on_facets]
    starts = plain_rule(maps.dim - 1, _SAMPLED).points
    rows, samples = _candidates(marks, simplex.tabulate(element, starts)[0] @ nodes, entities)
    own, first = np.divmod(samples, len(starts))
    gaps, normals = np.zeros((2, len(rows), maps.dim))
    for run in chunks(np.arange(len(rows)), element.dim * maps.dim):
        shifted = nodes[own[run]] - marks.points[rows[run], None]
        gaps[run], normals[run] = _towards_origin(maps.degree, shifted, starts[first[run]])

    lengths, nearest = np.linalg.norm(gaps, axis=1), np.full(len(marks.points), np.inf)
    np.minimum.at(nearest, rows, lengths)
    distances = np.abs(np.vecdot(gaps, normals))
    # The others lie beside their face, on a part of its surface that was trimmed away.
    is_over = 2 * distances**2 >= lengths**2
    found = is_over & (lengths == reduce(comm, nearest, MPI.MIN)[rows])
    true_normals, normals = marks.normals[rows[found]], normals[found]
    across = true_normals - np.vecdot(true_normals, normals)[:, None] * normals
    return Sightings(rows[found], own[found], distances[found], np.linalg.norm(across, axis=1))


def _candidates(marks: Landmarks, samples: Array, entities: Array) -> tuple[Array, Array]:
    """Pairs of a landmark and a sample (side, point) on its entity, with no side twice."""
    rows = np.flatnonzero(np.isin(marks.entities, entities))
    if not len(rows):
        return rows, rows
    count, flat = samples.shape[1], samples.reshape(-1, samples.shape[2])
    apart = 10 * np.ptp(np.vstack([flat, marks.points]), axis=0).max()
    tree = KDTree(np.column_stack([flat, apart * entities.repeat(count)]))
    wanted = np.column_stack([marks.points, apart * marks.entities])[rows]
    rows, near = rows.repeat(_TRIED), tree.query(wanted, _TRIED)[1].ravel()
    first = np.unique(rows * len(samples) + near // count, return_index=True)[1]
    return rows[first], near[first]


def _towards_origin(degree: int, nodes: Array, starts: Array) -> tuple[Array, Array]:
    """On facets with given nodes, the points that are nearest to the origin, and unit normals."""
    element, places = simplex.lagrange(starts.shape[1], degree), starts
    for _ in range(_STEPS + 1):
        values, gradients = simplex.tabulate(element, places)
        points, tangents = matvec(nodes.mT, values), gradients @ nodes
        steps = np.linalg.solve(tangents @ tangents.mT, tangents @ points[..., None])[..., 0]
        weights = np.maximum(simplex.barycentric(places - steps), 0)
        places = (weights / weights.sum(axis=1, keepdims=True))[:, 1:]
    is_curve = starts.shape[1] == 1
    normals = tangents[:, 0, ::-1] * [1, -1] if is_curve else np.cross(*tangents.swapaxes(0, 1))
    return points, unit(normals)
