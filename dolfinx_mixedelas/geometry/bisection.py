"""Splitting chosen edges and no others: to repair curved cells, and to aim at a tolerance.

DOLFINx's refinement also splits each face's longest edge, and first. That keeps angles bounded,
but it can leave the very corner that had to go in one of the children, and it takes about twice
the cells for the same error.
"""

from typing import Any

import numpy as np

from ..core.arrays import Array, cofactor, unit
from ..core.parallel import Sharing
from ..elements import simplex
from .maps import CellMaps
from .skeleton import entities_of_cells, vertex_numbers

# The cosines of a corner's angle beyond which it is all but flat, or all but closed.
_FLAT, _CLOSED = np.cos(np.radians(145)), np.cos(np.radians(5))
#: No repair splits a cell with this aspect ratio, as the solver would suffer from its children.
THINNEST = 200


def flat_corners(maps: CellMaps, cells: Array, freedom: Array) -> Array:
    """Flags (cell, edge) for the edge opposite a flat corner, in those quadratic cells with one.

    Where two facets of a cell lie side by side in a smooth surface, or two edges in a smooth
    curve, det J is zero however fine the mesh. Splitting the opposite edge opens the corner.

    A closed corner shows a cusp, where two faces or edges of the body touch. It is left alone, as
    every child would be as bad as its parent, and thinner. A sliver that lies flat on one face has
    closed corners too, but is in no cusp: all its edges but one are inside that face.

    Args:
        maps: The cells' maps.
        cells: The cells to look at.
        freedom: For each cell and edge, the number of directions in which its node may move.
    """
    cosines = _corner_cosines(maps, cells, freedom)
    fixed, inner = ((freedom[cells] == count).sum(axis=1) for count in (0, maps.dim))
    is_sliver = (fixed == 0) & (inner <= 1)
    in_cusp = (cosines.max(axis=(1, 2)) >= _CLOSED) & ~is_sliver
    flattest = cosines.min(axis=1)
    chosen = (flattest.min(axis=1) < _FLAT) & ~in_cusp & (maps.aspects[cells] < THINNEST)
    flags = np.zeros(freedom.shape, bool)
    flags[cells[chosen], flattest[chosen].argmin(axis=1)] = True
    return flags


def _corner_cosines(maps: CellMaps, cells: Array, freedom: Array) -> Array:
    """Cosines (cell, vertex, edge) of the corners that no move of a node can change; else zero.

    The corner for an edge is between the two facets opposite its ends, as seen at the vertex.
    """
    dim, ends = maps.dim, simplex.subsimplices(maps.dim, 1)
    vertices = np.broadcast_to(simplex.vertices(dim), (len(cells), dim + 1, dim))
    normals = unit(simplex.normals(dim) @ cofactor(maps.at(cells, vertices)[1])[0].mT)
    cosines = -np.vecdot(normals[:, :, ends[:, 0]], normals[:, :, ends[:, 1]])

    between = np.full((len(cells), dim + 1, dim + 1), -1)  # The freedom from vertex to vertex
    between[:, ends[:, 0], ends[:, 1]] = between[:, ends[:, 1], ends[:, 0]] = freedom[cells]
    all_on_walls = (between < dim).all(axis=2, keepdims=True)
    to_ends = between[:, :, ends]  # (cell, vertex, edge, end)
    locked = (all_on_walls | (to_ends == 0).all(axis=3)) & (to_ends >= 0).all(axis=3)
    return cosines * locked


def bisect(msh: Any, maps: CellMaps, wanted: Array) -> tuple[Array, Array, Array]:
    """Halve the cells around some edges, the longest first. So two cells cut their facet alike.

    Args:
        msh: The mesh.
        maps: Its owned cells.
        wanted: Flags (cell, edge). An edge is split if any of its cells asks for that.

    Returns:
        For each new or unchanged cell: its global vertex numbers, its parent, and its vertices
        on the parent's reference cell.
    """
    comm, dim, ends = msh.comm, maps.dim, simplex.subsimplices(maps.dim, 1)
    cell_edges = entities_of_cells(msh, 1)
    sharing = Sharing(comm, msh.topology.index_map(1))
    chosen = sharing.any(cell_edges[wanted])
    before = comm.exscan(chosen[: sharing.owned].sum()) or 0
    first = msh.topology.index_map(0).size_global + before
    midpoints = sharing.update(first + np.cumsum(chosen) - 1)

    # Equal lengths are ordered by their places, which do not depend on the ranks.
    keys = np.dstack([maps.vertices[:, ends].sum(axis=2), maps.edge_lengths])
    keys = sharing.max(cell_edges, keys)[cell_edges]
    order = np.lexsort(np.moveaxis(keys, 2, 0), axis=1).argsort(axis=1)
    waiting = np.where(chosen[cell_edges], order, -1)

    numbers, parents = vertex_numbers(msh), np.arange(len(maps))
    corners = np.tile(simplex.vertices(dim), (len(maps), 1, 1))
    while len(halved := np.flatnonzero(waiting.max(axis=1) >= 0)):
        # A halved cell keeps its row for one child, and the other child gets a new row.
        edges, twins = waiting[halved].argmax(axis=1), len(parents) + np.arange(len(halved))
        numbers, parents, corners, waiting = (
            np.concatenate([rows, rows[halved]]) for rows in (numbers, parents, corners, waiting)
        )
        for rows, replaced in ((halved, ends[edges, 0]), (twins, ends[edges, 1])):
            numbers[rows, replaced] = midpoints[cell_edges[parents[rows], edges]]
            corners[rows, replaced] = simplex.vertices(dim)[ends[edges]].mean(axis=1)
            is_gone = (ends == replaced[:, None, None]).any(axis=2)
            waiting[rows] = np.where(is_gone, -1, waiting[rows])
    return numbers, parents, corners
