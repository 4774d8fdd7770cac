"""Refining several times between two solves, by forecasting the indicators of the new cells.

One refinement halves the cells, and at a singularity that lowers the error by only a third. A
solve on each of those meshes would be wasted while the tolerance is far away.
"""

import numpy as np

from ..core.arrays import Array, determinant
from ..core.parallel import Fetcher, anywhere, total
from ..elements import simplex
from ..geometry.domain import Domain
from .marking import mark_towards

# A cell is not refined once its size is within this factor of its coordinates' rounding.
_FINEST = 1e4
# The order in the cell size that is assumed of the largest errors, which are at singularities.
_ORDER = 1.0
# Refinement goes on until the forecast is this share of the tolerance, or the cells are the second
# multiple of those that were solved on.
_MET, _GROWTH, _MOST_LEVELS = 0.95, 3.0, 6
# Limits for the logarithms of densities: of their change in a cell, and of a cell without error.
_STEEPEST, _NO_ERROR = 3.0, 1e-12


def refinable(domain: Domain, marked: Array) -> Array:
    """Those of some cells that are large enough for their coordinates."""
    return marked[domain.maps.sizes[marked] > _FINEST * domain.maps.resolution[marked]]


def refine_towards(
    domain: Domain, marked: Array, indicators: Array, excess: float, most_cells: float
) -> Domain:
    """Refine the marked cells, and go on while the error stays far above the tolerance.

    Args:
        domain: The mesh that was solved on.
        marked: Its cells to refine.
        indicators: Its indicators.
        excess: The ratio of their norm to the tolerance.
        most_cells: A size beyond which no further refinement starts.

    Returns:
        The new domain, whose lineage leads back to ``domain``.
    """
    comm, squares = domain.comm, indicators**2 * excess**2 / total(domain.comm, indicators**2)
    rows = np.column_stack([squares, _slopes(domain, squares)])
    fine = domain.refine_only(marked)
    for level in range(1, _MOST_LEVELS + 1):
        assert fine.lineage
        own, corners = Fetcher(comm, len(rows), fine.lineage.parents)(rows), fine.lineage.corners
        shares = np.abs(determinant(corners[:, 1:] - corners[:, :1]))
        heights = np.vecdot(simplex.barycentric(corners.mean(axis=1)), own[:, 1:])
        forecast = own[:, 0] * shares ** (1 + 2 * _ORDER / domain.dim) * np.exp(heights)
        excess = total(comm, forecast) ** 0.5
        is_large = fine.num_cells >= min(_GROWTH * domain.num_cells, most_cells)
        if excess < _MET or is_large or level == _MOST_LEVELS:
            break
        marked = refinable(fine, mark_towards(comm, np.sqrt(forecast), excess))
        if not anywhere(comm, len(marked)):
            break
        fine = fine.refine_only(marked, is_further=True)
    return fine


def _slopes(domain: Domain, squares: Array) -> Array:
    """At each cell's vertices, the logarithm of the error's density less its mean on the cell.

    So the neighbours' errors show where in a cell its own error is.
    """
    vertices = domain.skeleton.cell_vertices
    densities = np.log(
        np.maximum(squares, _NO_ERROR / domain.num_cells) / domain.maps.affine.volume[:, 0]
    )
    means = domain.skeleton.vertices.mean(
        vertices, densities[:, None, None] * np.ones((*vertices.shape, 1))
    )
    logarithms = means[vertices, 0]
    return np.clip(logarithms - logarithms.mean(axis=1, keepdims=True), -_STEEPEST, _STEEPEST)
