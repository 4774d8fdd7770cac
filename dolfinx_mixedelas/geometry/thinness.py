"""Finding where a mesh's cells are thin, as they are in walls and cusps."""

import numpy as np

from ..core.arrays import Array
from ..core.parallel import total
from .domain import Domain

# A single cell counts if its aspect ratio is this many times the limit. In a mean, it counts as
# no more than the second multiple.
_ALONE, _MOST = 1.75, 3.0


def thin_cells(domain: Domain, limit: float) -> Array:
    """For each owned cell, whether the cells at one of its vertices are thin.

    They are if their mean aspect ratio is above ``limit``, or if one is far above it.
    """
    aspects = np.minimum(domain.maps.aspects, _MOST * limit)
    sharing, vertices = domain.skeleton.vertices, domain.skeleton.cell_vertices
    means = sharing.mean(vertices, aspects[:, None, None] * np.ones((*vertices.shape, 1)))[:, 0]
    touched = (means > limit) | sharing.any(vertices[aspects > _ALONE * limit])
    return touched[vertices].any(axis=1)


def thickness_in_cells(domain: Domain) -> float:
    """The ratio of all facets to those on the boundary: about 3 for one layer of tetrahedra."""
    return domain.skeleton.facets.total / total(domain.comm, domain.skeleton.exterior)
