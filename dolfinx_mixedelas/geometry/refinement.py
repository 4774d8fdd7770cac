"""Refinement that keeps names and curvature, and balances the ranks.

DOLFINx cannot refine a curved mesh, and its parent maps cannot be trusted when it also
repartitions. So the straight mesh is refined in place, each child takes its labels and its
shape from its parent, and only then are the cells partitioned anew.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx import mesh

from ..core.arrays import Array
from ..core.parallel import anywhere
from . import curving
from .bisection import bisect
from .maps import CellMaps
from .meshing import Nodes, rebuild
from .shape import Lineage, Shape, bend, carriers
from .skeleton import entities_of_cells, vertex_numbers


def refine(msh: Any, shape: Shape, marked: Array | None) -> tuple[Any, Shape]:
    """Split every edge of the marked owned cells, or of all cells.

    Returns:
        A straight mesh, and the shape of its cells. Their lineage continues any that ``shape`` has.
    """
    straight = Nodes(msh, 1).mesh
    fine, parents = _split(straight, marked)
    cut, uncut = CellMaps.of(fine), CellMaps.of(straight)
    offsets = cut.vertices - uncut.vertices[parents, :1]
    corners = np.round(2 * offsets @ uncut.affine.inverse[parents, 0].mT) / 2
    children = _children(msh, shape, parents, corners)
    if shape.cad:
        fine, children = _on_model(fine, cut, children)
    elif shape.is_curved:
        children = replace(children, maps=_follow_parents(children.maps, parents, corners))
    # DOLFINx's own vertices have moved by rounding, which a load that is singular there magnifies.
    maps = children.maps
    fine, move = rebuild(msh.comm, vertex_numbers(fine), maps.vertices, maps.bend > 0)
    return fine, children.redistributed(move)


def split_edges(msh: Any, shape: Shape, wanted: Array) -> tuple[Any, Shape]:
    """As ``refine``, but for the edges with a flag (cell, edge) alone."""
    numbers, parents, corners = bisect(msh, shape.maps, wanted)
    children = _children(msh, shape, parents, corners)
    if not shape.cad and shape.is_curved:
        children = replace(children, maps=_follow_parents(children.maps, parents, corners))
    cut = shape.maps.with_degree(1).restricted(parents, corners)
    fine, move = rebuild(msh.comm, numbers, children.maps.vertices, children.maps.bend > 0)
    if not shape.cad:
        return fine, children.redistributed(move)
    return _on_model(fine, CellMaps(move(cut.nodes), 1), children.redistributed(move))


def _children(msh: Any, shape: Shape, parents: Array, corners: Array) -> Shape:
    """The shape of sub-cells, which know where they come from."""
    if shape.first_sizes is None:
        shape = replace(shape, first_sizes=shape.maps.sizes)
    children = shape.children(parents, corners)
    first = msh.topology.index_map(shape.maps.dim).local_range[0]
    lineage = children.lineage or Lineage(first + parents.astype(int), corners)
    return replace(children, lineage=lineage)


def _on_model(fine: Any, cut: CellMaps, children: Shape) -> tuple[Any, Shape]:
    """Good cells on the CAD model. ``cut`` has the straight children of the straight parents."""
    children = replace(children, maps=_follow_cad(fine, children, cut.orientation))
    return curving.repair(fine, children, cut)


def _split(msh: Any, marked: Array | None) -> tuple[Any, Array]:
    """The refined mesh, on the same ranks and without ghosts, and each cell's parent."""
    dim = msh.topology.dim
    edges = entities_of_cells(msh, 1)
    if marked is None and dim == 2:  # Four similar triangles.
        fine, parents = mesh.uniform_refine(msh), np.arange(len(edges)).repeat(4)
    else:  # Bisection, which keeps angles bounded.
        chosen = np.unique(edges if marked is None else edges[marked])
        fine, parents, _ = mesh.refine(msh, chosen, partitioner=None)
    start, end = fine.topology.index_map(dim).local_range
    return fine, parents[fine.topology.original_cell_index[: end - start] - start]


def _follow_cad(fine: Any, children: Shape, orientation: Array) -> CellMaps:
    """Maps that are on the CAD model, and straight elsewhere unless that spoils a cell.

    The parents' maps are nearly on the model already. So the new vertices hardly move, and the
    children are as even as their parents were. A straight cell is many times cheaper.
    """
    comm, nodes, labels = fine.comm, Nodes(fine, 2), children.node_labels(2)
    exact = nodes.maps(nodes.positions(curving.on_cad(comm, children)))
    on_cad = nodes.sharing.any(nodes.of_cells[children.groups.cad_entities()[labels] >= 0])
    x, straight = nodes.positions(exact), nodes.positions(exact.with_degree(1))
    least = np.minimum(curving.GOOD, exact.evenness(orientation))
    bent = on_cad
    while True:
        maps = nodes.maps(np.where(bent[:, None], x, straight))
        spoilt = (maps.evenness(orientation) < least) & ~bent[nodes.of_cells].all(axis=1)
        if not anywhere(comm, spoilt):
            return maps
        bent = bent | nodes.sharing.any(nodes.of_cells[spoilt])


def _follow_parents(exact: CellMaps, parents: Array, corners: Array) -> CellMaps:
    """Maps that follow the parent on its boundary only, unless that spoils one of its children.

    Cells away from a curved facet then become straight, as they do with CAD geometry.
    """
    masks = carriers(corners)
    inside = masks == masks.shape[1] - 1

    def targets(columns: list[int], nodes: Array, points: Array) -> Array:
        return np.where(inside[:, columns, None, None], points, exact.nodes[:, nodes])

    relaxed = bend(exact.with_degree(1).with_degree(exact.degree), targets)
    least = np.minimum(curving.GOOD, exact.evenness())
    spoilt = np.isin(parents, parents[relaxed.evenness() < least])
    return CellMaps(np.where(spoilt[:, None, None], exact.nodes, relaxed.nodes), exact.degree)
