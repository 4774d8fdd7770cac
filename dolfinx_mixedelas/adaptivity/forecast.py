"""Refining several times between two solves, by forecasting the indicators of the new cells.

One refinement halves the cells, and at a singularity that lowers the error by only a third. A
solve on each of those meshes would be wasted while the tolerance is far away.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Array, determinant
from ..core.parallel import Fetcher, anywhere, total
from ..elements import simplex
from ..geometry.domain import Domain
from .marking import mark_bulk

# A cell is not refined once its size is within this factor of its coordinates' rounding.
_FINEST = 1e4
# The order in the cell size that is assumed of the largest errors, which are at singularities.
_ORDER = 1.5
# Refinement goes on until the forecast is this share of the tolerance, or the cells are the second
# multiple of those that were solved on.
_MET, _GROWTH = 0.95, 4.0
# Marking aims at this share of the tolerance, as a near miss would cost a whole step. It takes at
# most the second share of the squared estimate.
_AIM, _MOST_MARKED = 0.85, 0.5
# The least squared error that counts for the densities, as a share of the tolerance's square.
_NO_ERROR = 1e-12
# A cell's squared error is shared among its edges by this power of their lengths.
_POWER = 4
# An edge below this share of a cell's longest is split only together with that one.
_SHORT = 0.5


class Aim(NamedTuple):
    """The owned cells' indicators, and the ratio of their norm to what is allowed."""

    indicators: Array
    excess: float


def refinable(domain: Domain, marked: Array) -> Array:
    """Those of some cells that are large enough for their coordinates."""
    return marked[domain.maps.sizes[marked] > _FINEST * domain.maps.resolution[marked]]


def refine_towards(
    domain: Domain, aims: list[Aim], sizes: Array, most_cells: float
) -> Domain | None:
    """Split edges, and go on until the errors should be within their tolerances.

    Args:
        domain: The mesh that was solved on.
        aims: Its errors that are to fall.
        sizes: Rows of a point and the longest edge that it may have, equal on all ranks.
        most_cells: A size beyond which no further refinement starts.

    Returns:
        The new domain, or ``None`` if no edge can be split.
    """
    rows, fine = _errors_and_slopes(domain, aims) if aims else None, domain
    while True:
        wanted = _too_long(fine, sizes)
        is_large = fine.num_cells >= _GROWTH * domain.num_cells
        if rows is not None and not is_large:
            squares = rows[:, 0] if fine is domain else _forecast(rows, fine)
            excess = total(domain.comm, squares) ** 0.5
            if excess >= _MET:
                wanted |= _worst_edges(fine, squares, excess)
        wanted &= fine.maps.edge_lengths > _FINEST * fine.maps.resolution[:, None]
        if not anywhere(domain.comm, wanted):
            break
        fine = fine.split_edges(_closed(fine, wanted), is_further=fine is not domain)
        if fine.num_cells >= most_cells:
            break
    return None if fine is domain else fine


def _errors_and_slopes(domain: Domain, aims: list[Aim]) -> Array:
    """For each cell its squared error, as a share of the tolerance's square, and ``_slopes``."""
    # Each cell counts for the aim to whose tolerance it adds most.
    shares = [excess**2 * x**2 / total(domain.comm, x**2) for x, excess in aims]
    squares = np.max(shares, axis=0)
    squares *= max(aim.excess for aim in aims) ** 2 / total(domain.comm, squares)
    return np.column_stack([squares, _slopes(domain, squares)])


def _forecast(rows: Array, fine: Domain) -> Array:
    """The squared errors of the cells of a refinement."""
    assert fine.lineage
    own, corners = Fetcher(fine.comm, len(rows), fine.lineage.parents)(rows), fine.lineage.corners
    shares = np.abs(determinant(corners[:, 1:] - corners[:, :1]))
    heights = np.vecdot(simplex.barycentric(corners.mean(axis=1)), own[:, 1:])
    return own[:, 0] * shares ** (1 + 2 * _ORDER / fine.dim) * np.exp(heights)


def _worst_edges(domain: Domain, squares: Array, excess: float) -> Array:
    """Flags (cell, edge) for the edges that hold the most error for each cell that they cost."""
    weights = (domain.maps.edge_lengths / domain.maps.sizes[:, None]) ** _POWER
    shares = squares[:, None] * weights / weights.sum(axis=1, keepdims=True)
    cell_edges, sharing = domain.skeleton.edges
    means = sharing.mean(cell_edges, shares[..., None])[cell_edges, 0]
    flags = np.zeros(means.shape, bool)
    theta = min(1 - (_AIM / excess) ** 2, _MOST_MARKED)
    flags.flat[mark_bulk(domain.comm, np.sqrt(means.ravel()), theta)] = True
    return flags


def _too_long(domain: Domain, sizes: Array) -> Array:
    """Flags for the edges that are longer than √(h² + r²), at a distance r from a size h."""
    maps = domain.maps
    if not len(sizes):
        return np.zeros(maps.edge_lengths.shape, bool)
    middles = maps.vertices[:, simplex.subsimplices(maps.dim, 1)].mean(axis=2)
    allowed = KDTree(sizes).query(np.pad(middles, ((0, 0), (0, 0), (0, 1))))[0]
    return maps.edge_lengths > allowed


def _closed(domain: Domain, wanted: Array) -> Array:
    """With the longest edge of each cell added that would otherwise get much thinner."""
    (cell_edges, sharing), lengths = domain.skeleton.edges, domain.maps.edge_lengths
    longest = lengths.max(axis=1, keepdims=True)
    while True:
        wanted = sharing.any(cell_edges[wanted])[cell_edges]
        thins = (wanted & (lengths < _SHORT * longest)).any(axis=1, keepdims=True)
        added = thins & (lengths == longest) & ~wanted
        if not anywhere(domain.comm, added):
            return wanted
        wanted |= added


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
    return logarithms - logarithms.mean(axis=1, keepdims=True)
