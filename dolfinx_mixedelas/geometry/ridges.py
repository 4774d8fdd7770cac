"""Where the true shape has edges and pointed pits, and the angles that the body fills there.

A *ridge* is a vertex in 2D and an edge in 3D. A *wall* is a facet on the surface or between two
regions. Vectors that turn about a ridge have three components, and in 2D it runs along z.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, matvec, unit
from ..core.parallel import anywhere
from ..elements import simplex
from .domain import Domain
from .faces import FEATURE_ANGLE
from .groups import facet_masks
from .maps import Sides
from .normals import true_normals

#: Faces of a CAD model that are meant to be tangent differ by less than this angle.
CAD_DOUBT = np.radians(1)
# A CAD face may have a crease of its own. It is asked about wherever facets differ by this angle.
_CREASE = np.radians(3)
# A normal is taken this far inside its facet, and found by a step off it of the second share.
_INSIDE, _LIFT = 1e-4, 3e-5
# A facet's slope is off by half of the kink beside it, and by this multiple of its gap over its
# size if it is held back. The first has a margin.
_OF_KINK, _OF_GAP = 0.75, 4.0


class Corners(NamedTuple):
    """A row for each owned cell at each ridge that may be an edge of the true shape.

    Attributes:
        cells: The cell.
        facets: Its two facets there (row, 2), in the order of turning about the tangent.
        vertices: Its vertices on the ridge.
        positions: The ridge's middle.
        middles: That point on the reference cell.
        tangents: The ridge's direction, equal in all its cells.
        normals: The two facets' unit normals (row, 2, direction): on walls the true ones.
        doubt: By how much those may be off.
    """

    cells: Array
    facets: Array
    vertices: Array
    positions: Array
    middles: Array
    tangents: Array
    normals: Array
    doubt: Array

    def rays(self) -> Array:
        """Unit vectors (row, 2, 3) that lead away from the ridge in the two facets."""
        rays = np.cross(self.tangents[:, None], _padded(self.normals)) * [[1], [-1]]
        return unit(rays)

    def angles(self) -> Array:
        """The angle between them. In a cusp it may be slightly negative."""
        first, last = self.rays().swapaxes(0, 1)
        angles = np.arctan2(np.vecdot(np.cross(first, last), self.tangents), np.vecdot(first, last))
        return (angles + np.pi / 2) % (2 * np.pi) - np.pi / 2


class Pits(NamedTuple):
    """A row for each facet at the tip of a pit: its cell, the vertex, and the facet's tilt."""

    cells: Array
    vertices: Array
    tilts: Array


def corners(domain: Domain) -> Corners:
    """Those at the ridges where walls meet that are not one smooth face with one label."""
    maps, dim, skeleton = domain.maps, domain.dim, domain.skeleton
    walls = _walls(domain)
    sides, (cell_ridges, sharing) = Sides(*np.nonzero(walls)), skeleton.ridges
    ridges = cell_ridges[sides.cells[:, None], _facet_ridges(dim)[sides.facets]]
    labels = domain.shape.labels[:, facet_masks(dim)][sides]
    keys = np.column_stack([labels, domain.faces()[0][sides]])[:, None].repeat(dim, axis=1)
    is_seam = (sharing.max(ridges, keys) > -sharing.max(ridges, -keys)).any(axis=1)
    is_seam |= _kinks(domain, sides) > (_CREASE if domain.has_model else FEATURE_ANGLE)

    cells, local = np.nonzero(is_seam[cell_ridges])
    vertices = simplex.subsimplices(dim, dim - 2)[local]
    numbers = skeleton.vertices.numbers[skeleton.cell_vertices[cells[:, None], vertices]]
    vertices = np.take_along_axis(vertices, numbers.argsort(axis=1), axis=1)
    ends = simplex.vertices(dim)[vertices]
    positions, jacobians = (own[:, 0] for own in maps.at(cells, ends.mean(axis=1)[:, None]))
    tangents = np.tile([0.0, 0.0, 1.0], (len(cells), 1))
    if dim == 3:
        tangents = unit(matvec(jacobians, ends[:, 1] - ends[:, 0]))

    # The facets are opposite the other two vertices, and the first holds the second's.
    facets = _ridge_facets(dim)[local]
    order = np.column_stack([vertices, facets[:, ::-1]])
    spans = np.diff(np.take_along_axis(maps.vertices[cells], order[..., None], axis=1), axis=1)
    facets = np.where(np.linalg.det(spans)[:, None] > 0, facets, facets[:, ::-1])
    normals = unit(simplex.normals(dim)[facets] @ np.linalg.inv(jacobians))

    doubt = np.full(facets.shape, CAD_DOUBT)
    rows, which = np.nonzero(walls[cells[:, None], facets])
    own, opposite = Sides(cells[rows], facets[rows, which]), facets[rows, 1 - which]
    near = _INSIDE * np.eye(dim) + (1 - _INSIDE) * (1 - np.eye(dim)) / (dim - 1)
    found = _normals_at(domain, own, near[:, 1:], opposite - (opposite > own.facets))
    normals[rows, which], doubt[rows, which] = found, _doubt(domain)[own]
    middles = ends.mean(axis=1)
    return Corners(
        cells, facets, vertices, positions, middles, tangents, normals, doubt.max(axis=1)
    )


def pits(domain: Domain) -> Pits:
    """The vertices from which a solid's surface rises all round, as at the bottom of a bore."""
    maps, skeleton, sharing = domain.maps, domain.skeleton, domain.skeleton.vertices
    sides = Sides(*np.nonzero(skeleton.exterior & (domain.dim == 3)))
    local = simplex.facet_vertices(domain.dim)[sides.facets]
    vertices = skeleton.cell_vertices[sides.cells[:, None], local]
    near = (1 - _INSIDE) * simplex.vertices(domain.dim - 1) + _INSIDE / domain.dim
    positions, normals = maps.on_sides(sides, near)

    def tilts(vertices: Array, normals: Array) -> tuple[Array, Array]:
        axes = unit(sharing.sum(vertices, normals)[vertices])
        return np.arccos(np.clip(np.vecdot(normals, axes), -1, 1)), axes

    tilt, axes = tilts(vertices, unit(normals))
    rises = np.vecdot(positions.mean(axis=1, keepdims=True) - positions, axes) > 0
    is_steep = tilt > (_CREASE if domain.has_model else FEATURE_ANGLE)
    rows, which = np.nonzero(~sharing.any(vertices[~(rises & is_steep)])[vertices])
    true = tilts(vertices[rows, which], _normals_at(domain, sides.take(rows), near, which))[0]
    is_round = sharing.any(vertices[rows, which][true < _doubt(domain)[sides.take(rows)]])
    rows, which = (index[~is_round[vertices[rows, which]]] for index in (rows, which))
    return Pits(sides.cells[rows], local[rows, which], tilt[rows, which])


def blends_in(domain: Domain, sides: Sides) -> bool:
    """Whether some facets of the surface go on smoothly into others, as a fillet's do."""
    cell_ridges, sharing = domain.skeleton.ridges
    ridges = cell_ridges[sides.cells[:, None], _facet_ridges(domain.dim)[sides.facets]]
    is_rim = sharing.sum(ridges, np.ones(ridges.shape)) == 1
    kinks = _kinks(domain, Sides(*np.nonzero(domain.skeleton.exterior)))
    return anywhere(domain.comm, is_rim & (kinks < FEATURE_ANGLE))


def soft_kinks(domain: Domain) -> Array:
    """For each facet of each owned cell, its largest kink that is the mesh's and not the part's."""
    found, sides = np.zeros(domain.skeleton.exterior.shape), Sides(*np.nonzero(_walls(domain)))
    if not domain.has_model:
        ridges = _facet_ridges(domain.dim)[sides.facets]
        kinks = _kinks(domain, sides)[domain.skeleton.ridges[0][sides.cells[:, None], ridges]]
        found[sides] = (kinks * (kinks < FEATURE_ANGLE)).max(axis=1)
    return found


def _walls(domain: Domain) -> Array:
    skeleton = domain.skeleton
    regions = domain.region_labels[:, None] * np.ones(domain.dim + 1)
    most, least = (
        sign * skeleton.facets.max(skeleton.cell_facets, sign * regions) for sign in (1, -1)
    )
    return skeleton.exterior | (most > least)[skeleton.cell_facets]


def _kinks(domain: Domain, sides: Sides) -> Array:
    """For each ridge, the angle between those of the sides that meet there."""
    dim, (cell_ridges, sharing) = domain.dim, domain.skeleton.ridges
    ridges = cell_ridges[sides.cells[:, None], _facet_ridges(dim)[sides.facets]]
    normals = unit(domain.maps.on_sides(sides, (1 - np.eye(dim))[:, 1:] / (dim - 1))[1])
    # The two sides of a wall between regions have opposite normals.
    squares = sharing.sum(ridges, normals[..., None] * normals[..., None, :])
    values = np.linalg.eigvalsh(squares).clip(0) ** 0.5
    kinks = 2 * np.arctan2(values[:, -2], values[:, -1])
    is_outer = domain.skeleton.exterior[sides]
    sums = sharing.sum(ridges[is_outer], normals[is_outer])
    is_acute = sharing.any(ridges[is_outer]) & (np.vecdot(sums, sums) < 2)
    return np.where(is_acute, np.pi - kinks, kinks)


def _normals_at(domain: Domain, sides: Sides, points: Array, which: Array) -> Array:
    """The true normal of each side at one of some points of the reference facet."""
    normals = np.zeros((len(which), domain.dim))
    for index, point in enumerate(points):
        own = sides.take(which == index)
        found = true_normals(domain.comm, domain.shape, own, point[None], _LIFT)
        normals[which == index] = found.directions[:, 0]
    return normals


def _doubt(domain: Domain) -> Array:
    """The angle (cell, facet) by which a true normal may be off."""
    doubt = CAD_DOUBT + (_OF_GAP * domain.gaps / domain.maps.sizes)[:, None]
    faces, kinks = domain.faces()[0], soft_kinks(domain)
    # A face's last facet is as doubtful as those before it, also once it is refined.
    by_face = np.zeros(max(domain.comm.allgather(faces.max(initial=-1))) + 2)
    np.maximum.at(by_face, faces, kinks)
    return doubt + _OF_KINK * np.max(domain.comm.allgather(by_face), axis=0)[faces]


def _ridge_facets(dim: int) -> Array:
    """The two facets at each ridge of the reference cell."""
    ridges = simplex.subsimplices(dim, dim - 2)
    return np.array([np.setdiff1d(np.arange(dim + 1), ridge) for ridge in ridges])


def _facet_ridges(dim: int) -> Array:
    """For each facet, the ridge that is opposite each of its vertices."""
    pairs = _ridge_facets(dim).tolist()
    rows = enumerate(simplex.facet_vertices(dim).tolist())
    return np.array([[pairs.index(sorted((facet, v))) for v in own] for facet, own in rows])


def _padded(vectors: Array) -> Array:
    return np.concatenate([vectors, np.zeros((*vectors.shape[:-1], 3 - vectors.shape[-1]))], -1)
