"""How far the meshed surface is from the true one."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array, along, unit
from ..core.parallel import largest
from ..elements import simplex
from ..elements.quadrature import Rule, plain_rule
from .groups import facet_masks
from .maps import CellMaps, Sides
from .shape import Shape, bend
from .skeleton import Skeleton

# The true surface is sampled by maps of this many degrees more. One would not do, as on a circle
# an even degree is as good as the next.
_HIGHER = 2
# The largest distance is also sought on a lattice with this many intervals, by dimension.
_SAMPLES = {2: 24, 3: 6}
# A facet that is curved less than the model counts as this many times its widest gap off, all over.
# Its cell is too thin for the samples, and for first order, to be trusted as elsewhere.
_GAP_MARGIN = 2.0
# A landmark that is this many times further off than any sample shows a feature between the
# samples. Its whole facet counts as that far off.
_HIDDEN = 1.5


@dataclass(frozen=True)
class Deviation:
    """The surfaces that the mesh only approximates.

    Attributes:
        maps: Maps of all the owned cells that follow the true surface much more closely.
        sides: The facets that stand for a curved surface. One between two cells is here twice.
        rule: A rule on the reference facet.
        distances: At its points (side, point), the distance to the true surface.
        slopes: For each side, the largest angle between it and the true surface.
        largest: The largest distance that was sampled on any rank.
    """

    maps: CellMaps
    sides: Sides
    rule: Rule
    distances: Array
    slopes: Array
    largest: float


def deviation(shape: Shape, maps: CellMaps, skeleton: Skeleton, gaps: Array) -> Deviation | None:
    """That of a mesh's maps from its shape, or ``None`` if the mesh is the shape."""
    comm, dim, entities = skeleton.comm, maps.dim, shape.groups.cad_entities()
    if shape.cad:
        truer = maps.with_degree(maps.degree + _HIGHER)
        moved = (entities[shape.labels] >= 0).any(axis=1)

        def targets(columns: list[int], _: Array, points: Array) -> Array:
            return shape.project(comm, shape.labels[moved][:, columns, None], points)

        nodes = truer.nodes.copy()
        nodes[moved] = bend(CellMaps(nodes[moved], truer.degree), targets).nodes
        truer = CellMaps(nodes, truer.degree)
        is_surface = shape.facet_entities() >= 0
    elif maps.degree < shape.maps.degree or largest(comm, gaps):
        truer, facets = shape.maps, skeleton.cell_facets
        regions = shape.labels[:, -1:] * np.ones(dim + 1)
        between = skeleton.facets.max(facets, regions) > -skeleton.facets.max(facets, -regions)
        is_surface = (skeleton.exterior | between[facets]) & (truer.bend > 0)[:, None]
    else:
        return None

    sides, rule = Sides(*np.nonzero(is_surface)), plain_rule(dim - 1, 2 * truer.degree)
    points = np.vstack([rule.points, simplex.lattice(dim - 1, _SAMPLES[dim])])
    positions, normals = maps.on_sides(sides, points)
    true_positions, true_normals = truer.on_sides(sides, points)
    # A truer cell may be folded at a point, which turns its normal round.
    normals, true_normals = unit(normals), unit(along(normals, true_normals))
    distances = np.abs(np.vecdot(true_positions - positions, normals))
    slopes = np.linalg.norm(true_normals - normals, axis=2).max(axis=1)
    if shape.landmarks:
        seen = shape.sight(comm, maps, sides)
        is_hidden = seen.distances > _HIDDEN * distances.max(axis=1)[seen.sides]
        np.maximum.at(distances, seen.sides[is_hidden], seen.distances[is_hidden, None])
        np.maximum.at(slopes, seen.sides[is_hidden], seen.slopes[is_hidden])
    widest = max(largest(comm, distances), largest(comm, gaps))
    distances = np.maximum(distances[:, : len(rule)], _GAP_MARGIN * gaps[sides.cells, None])
    return Deviation(truer, sides, rule, distances, slopes, widest)


def mismatches(comm: MPI.Intracomm, shape: Shape, sides: Sides) -> Array:
    """How far each side's nodes are from its own face: by that the model's edges miss its faces.

    That is the model's tolerance. No mesh can follow it more closely.
    """
    maps = shape.maps
    own = simplex.facet_nodes(maps.dim, maps.degree)[sides.facets]
    nodes = maps.nodes[sides.cells[:, None], own]
    labels = shape.labels[sides.cells, facet_masks(maps.dim)[sides.facets], None]
    return np.linalg.norm(shape.project(comm, labels, nodes) - nodes, axis=2).max(axis=1)
