"""A continuous normal field, along which a body can slide on a curved support.

The facets' own normals jump a little from one to the next. No continuous displacement is at right
angles to both, so with those the body would be caught at every kink.
"""

import numpy as np

from ..core.arrays import Array, along, matvec, unit
from ..core.parallel import Sharing, anywhere
from ..elements import simplex
from .domain import Domain
from .maps import Sides

#: Unit normals on one facet that differ by more than this make it a curved one.
TURNS = 1e-8
#: Normals of curved facets at a node are one direction within this angle.
KINK = 0.2
# Those of a CAD model are only within this one.
_ON_MODEL = np.radians(2)


class SmoothNormals:
    """The interpolant of the true surface's unit normals on some sides, in the cells' degree.

    On a cylinder or a sphere it points at the centre, so a turn about that is free.

    Attributes:
        sides: The facets.
        turns: Whether any of them, on any rank, is curved. If not, these are their own normals.
    """

    def __init__(self, domain: Domain, sides: Sides) -> None:
        maps, self.sides = domain.maps, sides
        self._element = simplex.lagrange(maps.dim - 1, maps.degree)
        self._values = own = unit(maps.on_sides(sides, self._element.points)[1])
        rounding = (maps.resolution / maps.edge_lengths.min(axis=1))[sides.cells]
        changes = np.abs(own - own[:, :1]).max(axis=(1, 2))
        self.turns = anywhere(domain.comm, changes > TURNS + rounding)
        if self.turns:
            truer = deviation.maps if (deviation := domain.deviation()) else maps
            normals = unit(truer.on_sides(sides, self._element.points)[1])
            self._values = _merged(domain, sides, along(own, normals))

    def at(self, points: Array) -> Array:
        """The field (side, point, direction) at points of the reference facet."""
        return simplex.tabulate(self._element, points)[0] @ self._values


def _merged(domain: Domain, sides: Sides, normals: Array) -> Array:
    """Normals at the nodes, with those made equal that differ slightly. Sharp edges stay."""
    geometry, maps = domain.mesh.geometry, domain.maps
    on_facets = simplex.facet_nodes(maps.dim, maps.degree)[sides.facets]
    nodes = geometry.dofmaps[0][sides.cells[:, None], on_facets]
    sharing = Sharing(domain.comm, geometry.index_map())
    sums = sharing.sum(nodes, normals[..., None] * normals[..., None, :])[nodes]
    weights, frames = np.linalg.eigh(sums)
    kink = _ON_MODEL if domain.has_model else KINK
    is_main = weights > (kink / 2) ** 2 * weights[..., -1:]
    return unit(matvec(frames, is_main * matvec(frames.mT, normals)))
