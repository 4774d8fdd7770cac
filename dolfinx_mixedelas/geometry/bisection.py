"""Splitting single edges, to repair curved cells.

DOLFINx's refinement also splits each face's longest edge, and first. That keeps angles bounded,
but it can leave the very corner that had to go in one of the children.
"""

from typing import Any

import numpy as np

from ..core.arrays import Array, cofactor
from ..core.parallel import Sharing
from ..elements import simplex
from .maps import CellMaps
from .skeleton import entities_of_cells, vertex_numbers

# The cosines of a corner's angle beyond which it is all but flat, or all but closed.
_FLAT, _CLOSED = np.cos(np.radians(145)), np.cos(np.radians(5))
#: No repair splits a cell with this aspect ratio, as the solver would suffer from its children.
THINNEST = 200


def flat_corners(maps: CellMaps, cells: Array, freedom: Array) -> tuple[Array, Array]:
    """Those of some quadratic cells that have a flat corner, and the edge opposite it in each.

    Where two facets of a cell lie side by side in a smooth surface, or two edges in a smooth
    curve, det J is zero however fine the mesh. Splitting the opposite edge opens the corner. A
    sliver that lies flat on one face has closed corners too, but is in no cusp: all its edges
    but one are inside that face.

    Args:
        maps: The cells' maps.
        cells: The cells to look at.
        freedom: For each cell and edge, the number of directions in which its node may move.
    """
    fixed, inner = ((freedom[cells] == count).sum(axis=1) for count in (0, maps.dim))
    is_sliver = (fixed == 0) & (inner <= 1) & (maps.aspects[cells] < THINNEST)
    cells = np.union1d(_outside_cusps(maps, cells, freedom), cells[is_sliver])
    cosines = _corner_cosines(maps, cells, freedom).min(axis=1)
    flat = cosines.min(axis=1) < _FLAT
    return cells[flat], cosines.argmin(axis=1)[flat]


def long_arcs(maps: CellMaps, cells: Array, freedom: Array) -> tuple[Array, Array]:
    """Likewise the cells that may gain by splitting their most bent edge, and that edge."""
    cells = _outside_cusps(maps, cells, freedom)
    nodes, ends = maps.nodes[cells], simplex.subsimplices(maps.dim, 1)
    rises = nodes[:, maps.dim + 1 :] - nodes[:, ends].mean(axis=2)
    return cells, np.linalg.norm(rises, axis=2).argmax(axis=1)


def _outside_cusps(maps: CellMaps, cells: Array, freedom: Array) -> Array:
    """The cells that are not in a cusp, where two faces or edges of the body touch.

    There every child is as bad as its parent, and thinner.
    """
    is_open = _corner_cosines(maps, cells, freedom).max(axis=(1, 2)) < _CLOSED
    return cells[is_open & (maps.aspects[cells] < THINNEST)]


def _corner_cosines(maps: CellMaps, cells: Array, freedom: Array) -> Array:
    """Cosines (cell, vertex, edge) of the corners that no move of a node can change; else zero.

    The corner for an edge is between the two facets opposite its ends, as seen at the vertex.
    """
    dim, ends = maps.dim, simplex.subsimplices(maps.dim, 1)
    vertices = np.broadcast_to(simplex.vertices(dim), (len(cells), dim + 1, dim))
    normals = simplex.normals(dim) @ cofactor(maps.at(cells, vertices)[1])[0].mT
    normals /= np.maximum(np.linalg.norm(normals, axis=3, keepdims=True), np.finfo(float).tiny)
    cosines = -np.vecdot(normals[:, :, ends[:, 0]], normals[:, :, ends[:, 1]])

    between = np.full((len(cells), dim + 1, dim + 1), -1)  # The freedom from vertex to vertex
    between[:, ends[:, 0], ends[:, 1]] = between[:, ends[:, 1], ends[:, 0]] = freedom[cells]
    all_on_walls = (between < dim).all(axis=2, keepdims=True)
    to_ends = between[:, :, ends]  # (cell, vertex, edge, end)
    locked = (all_on_walls | (to_ends == 0).all(axis=3)) & (to_ends >= 0).all(axis=3)
    return cosines * locked


def bisect(msh: Any, cells: Array, edges: Array) -> tuple[Array, Array, Array]:
    """Halve all cells around some edges. Of several such edges in one cell, only one is split.

    Args:
        msh: The mesh.
        cells: Owned cells.
        edges: For each, the number in it of an edge to split.

    Returns:
        For each new or unchanged cell: its global vertex numbers, its parent, and its vertices
        on the parent's reference cell.
    """
    comm, dim = msh.comm, msh.topology.dim
    cell_edges = entities_of_cells(msh, 1)
    sharing = Sharing(comm, msh.topology.index_map(1))
    wanted = sharing.any(cell_edges[cells, edges])
    priorities = np.where(wanted, sharing.numbers, -1)[cell_edges]
    outranked = priorities < priorities.max(axis=1, keepdims=True)
    chosen = wanted & ~sharing.any(cell_edges[outranked])

    first = msh.topology.index_map(0).size_global + (
        comm.exscan(chosen[: sharing.owned].sum()) or 0
    )
    midpoints = sharing.update(first + np.cumsum(chosen) - 1)

    # A halved cell keeps its row for one child, and the other child gets a new row.
    halved, local = np.nonzero(chosen[cell_edges])
    count, ends = len(cell_edges), simplex.subsimplices(dim, 1)[local]
    parents = np.concatenate([np.arange(count), halved])
    numbers = vertex_numbers(msh)[parents]
    corners = np.tile(simplex.vertices(dim), (len(parents), 1, 1))
    for rows, replaced in ((halved, ends[:, 0]), (count + np.arange(len(halved)), ends[:, 1])):
        numbers[rows, replaced] = midpoints[cell_edges[halved, local]]
        corners[rows, replaced] = simplex.vertices(dim)[ends].mean(axis=1)
    return numbers, parents, corners
