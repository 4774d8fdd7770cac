"""Finding where a mesh's cells are thin, as they are in walls and cusps."""

import numpy as np

from ..core.arrays import Array
from ..core.parallel import total
from .domain import Domain

# Above this aspect ratio a cell has soft modes, on which sweeps over facets or patches stall.
_THIN = 4.6


def thin_cells(domain: Domain) -> Array:
    """For each owned cell, whether the cells at one of its vertices are thin in the mean."""
    sharing, vertices = domain.skeleton.vertices, domain.skeleton.cell_vertices
    aspects = domain.maps.aspects[:, None, None] * np.ones((*vertices.shape, 1))
    return (sharing.mean(vertices, aspects)[vertices, 0] > _THIN).any(axis=1)


def thickness_in_cells(domain: Domain) -> float:
    """The ratio of all facets to those on the boundary: about 3 for one layer of tetrahedra."""
    return domain.skeleton.facets.total / total(domain.comm, domain.skeleton.exterior)
