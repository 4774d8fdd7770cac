"""Refinement that keeps names and curvature, and balances the ranks.

DOLFINx cannot refine a curved mesh, and its parent maps cannot be trusted when it also
repartitions. So the straight mesh is refined in place, each child takes its labels and its
shape from its parent, and only then are the cells partitioned anew.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx import mesh

from ..core.arrays import Array, cofactor
from ..core.parallel import Sharing, anywhere, total
from ..elements import simplex
from .maps import CellMaps
from .meshing import POOR_QUALITY, distribute, with_degree, with_maps
from .shape import Shape, bend
from .skeleton import entities_of_cells

_ATTEMPTS = 4


def refine(msh: Any, shape: Shape, marked: Array | None) -> tuple[Any, Shape]:
    """Split every edge of the marked owned cells, or of all cells."""
    comm, degree = msh.comm, msh.geometry.cmaps[0].degree
    straight = with_degree(msh, 1)
    for attempt in range(1, _ATTEMPTS + 1):
        fine, parents = _split(straight, marked)
        cut = CellMaps.of(fine)
        children = _inherit(comm, shape, cut, CellMaps.of(straight), parents)
        children, held = _hold_back(fine, children, cut) if shape.cad else (children, False)
        maps = children.curved(comm, degree)
        poor = held | (maps.quality() < POOR_QUALITY)
        if marked is None or attempt == _ATTEMPTS or not anywhere(comm, poor):
            break
        # A bisected cell may keep a long arc that no longer fits in it. Split the arc too.
        marked = np.union1d(marked, parents[poor])
    if count := int(total(comm, held)):
        message = f"{count} cells would fold if their new vertices were on the geometry"
        warnings.warn(f"{message}, so these stay short of it.", stacklevel=3)

    vertices, cells = fine.topology.index_map(0), entities_of_cells(fine, 0)
    x = np.zeros((vertices.size_local + vertices.num_ghosts, maps.dim))
    x[cells] = cut.vertices
    numbers = vertices.local_to_global(cells.ravel()).reshape(cells.shape)
    fine, move = distribute(comm, numbers, x[: vertices.size_local])
    children, maps = children.moved(move), CellMaps(move(maps.nodes), degree)
    return (with_maps(fine, maps) if shape.cad or shape.maps.degree > 1 else fine), children


def _hold_back(fine: Any, children: Shape, cut: CellMaps) -> tuple[Shape, Any]:
    """Move vertices back from the CAD model while they flatten a cell, and flag those cells."""
    sharing, vertices = Sharing(fine.comm, fine.topology.index_map(0)), entities_of_cells(fine, 0)
    maps, volumes, held = children.maps, cofactor(cut.spans)[1], np.zeros(len(cut), bool)
    while anywhere(fine.comm, flat := cofactor(maps.spans)[1] / volumes < POOR_QUALITY):
        moved = np.zeros(sharing.size, bool)
        moved[vertices[flat]] = True
        back = sharing.combine(moved, np.logical_or)[vertices, None]
        maps, held = (
            CellMaps(np.where(back, (maps.nodes + cut.nodes) / 2, maps.nodes), 1),
            held | flat,
        )
    return replace(children, maps=maps), held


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


def _inherit(comm: Any, shape: Shape, cut: CellMaps, uncut: CellMaps, parents: Array) -> Shape:
    """The children's shape, given the straight children and their straight parents."""
    dim, degree = cut.dim, shape.maps.degree
    offsets = cut.vertices - uncut.vertices[parents, :1]
    corners = np.round(2 * offsets @ uncut.affine.inverse[parents, 0].mT) / 2
    supports = (simplex.barycentric(corners) > 0) @ (1 << np.arange(dim + 1))

    carriers = np.zeros((len(cut), 1), int)
    for corner in range(dim + 1):
        carriers = np.hstack([carriers, carriers | supports[:, corner, None]])
    labels = shape.labels[parents[:, None], carriers]

    points = simplex.barycentric(shape.maps.element.points) @ corners
    nodes = simplex.tabulate(shape.maps.element, points)[0] @ shape.maps.nodes[parents]
    if shape.cad:
        nodes = shape.project(comm, labels[:, 1 << np.arange(dim + 1)], nodes)
    elif degree > 1:
        nodes = _straighten_inside(CellMaps(nodes, degree), carriers, parents)
    return replace(shape, maps=CellMaps(nodes, degree), labels=labels)


def _straighten_inside(exact: CellMaps, carriers: Array, parents: Array) -> Array:
    """Children's nodes that follow the parent on its boundary only, unless that folds one.

    Cells away from a curved facet then become straight, as they do with CAD geometry.
    """
    inside = carriers == carriers.shape[1] - 1

    def targets(columns: list[int], nodes: Array, points: Array) -> Array:
        return np.where(inside[:, columns, None, None], points, exact.nodes[:, nodes])

    relaxed = bend(exact.with_degree(1).with_degree(exact.degree), targets)
    folded = np.isin(parents, parents[relaxed.quality() < 0.5 * exact.quality()])
    return np.where(folded[:, None, None], exact.nodes, relaxed.nodes)
