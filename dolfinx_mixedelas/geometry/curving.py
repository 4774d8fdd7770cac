"""Good curved cells: repairing the poor ones and, as the last resort, curving them less.

The measure of a cell is ``CellMaps.evenness``. A poor cell first has any flat corner split, then
its nodes moved, and only if it would still all but fold is it held back from the surface.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np

from ..core import progress
from ..core.arrays import Array, point_text
from ..core.parallel import anywhere, diameter, total
from .bisection import THINNEST, bisect, flat_corners
from .maps import CellMaps
from .meshing import Nodes, rebuild
from .shape import Shape
from .smoothing import Smoother

#: Cells below this evenness have their nodes moved. With 16 facets to a circle, most are above.
GOOD = 0.6
# The same on a coarse first mesh. Cells that stay below the second are curved less.
_POOR, _FOLDED = 0.4, 0.25
# A new vertex stays short of the surface if it makes a sliver thinner by this factor, which each
# refinement would repeat.
_THINNER = 1.1
# The most rounds of splitting, and of smoothing.
_SPLITS, _SMOOTHINGS = 10, 3
# Each pass of curving less keeps this share of a node's way to the surface.
_KEPT = 0.8
# After so many passes, only rounding is left of that way.
_MOST_PASSES = int(np.log(np.finfo(float).eps) / np.log(_KEPT))
# A gap below this share of the body's size is within the tolerance of a CAD model.
_NEGLIGIBLE = 1e-5


def needs_no_repair(shape: Shape) -> bool:
    """Whether all the cells on this rank are good as they are."""
    return shape.cad is None or bool(shape.maps.evenness().min() >= GOOD)


def on_cad(comm: MPI.Intracomm, shape: Shape, chosen: Array | bool = True) -> CellMaps:
    """The shape's maps, with each node of a curved CAD entity moved onto it in the chosen cells."""
    degree = shape.maps.degree
    labels = shape.node_labels(degree) * np.reshape(chosen, (-1, 1))
    return CellMaps(shape.project(comm, labels, shape.maps.nodes), degree)


def repair(
    msh: Any, shape: Shape, straight: CellMaps, may_split: bool = True, is_coarse: bool = False
) -> tuple[Any, Shape]:
    """Make quadratic cells on a CAD model good.

    Args:
        msh: The mesh, of which only the topology is used.
        shape: The cells' shape, on the CAD model. Cells may be folded.
        straight: Valid straight cells near these, to fall back on.
        may_split: Whether the topology may change.
        is_coarse: Whether only poor cells are smoothed. Refinement will even out the others where
            that matters, and smoothing curves their straight neighbours, which makes them dear.

    Returns:
        A mesh with the new topology, and its cells' shape.
    """
    comm = msh.comm
    for remaining in range(_SPLITS if may_split else 0, -1, -1):
        progress.report("repairing curved cells")
        evenness = shape.maps.evenness(straight.orientation)
        if not anywhere(comm, evenness < GOOD):
            break
        smoother = Smoother(msh, shape, straight.orientation)
        # Flat corners go first. Smoothing would hide them behind a crease that is not there.
        wanted = flat_corners(shape.maps, np.flatnonzero(evenness < GOOD), smoother.edge_freedom)
        if not remaining or not anywhere(comm, wanted):
            good = _POOR if is_coarse else GOOD
            maps, evenness = _smooth(comm, smoother, shape.maps, straight.orientation, good)
            shape = replace(shape, maps=maps)
            break
        numbers, parents, corners = bisect(msh, straight, wanted)
        straight = straight.restricted(parents, corners)
        msh, move = rebuild(comm, numbers, straight.vertices)
        straight = CellMaps(move(straight.nodes), 1)
        shape = shape.children(parents, corners).redistributed(move)
        shape = replace(shape, maps=on_cad(comm, shape, move(np.bincount(parents)[parents] > 1)))
    thinnest = np.maximum(THINNEST, _THINNER * straight.aspects)

    def is_flattened(maps: CellMaps, cells: Array | slice) -> Array:
        is_inverted = maps.orientation != straight.orientation[cells]
        return is_inverted | (maps.aspects > thinnest[cells])

    if not anywhere(comm, (evenness < _FOLDED) | is_flattened(shape.maps, slice(None))):
        return msh, replace(shape, gaps=np.zeros(len(evenness)))

    # The edges are straightened where that is enough, and the vertices go back where it is not.
    vertices, nodes = Nodes(msh, 1), Nodes(msh, 2)
    x = _retreat(vertices, shape.maps, straight, is_flattened)
    safe = vertices.maps(x)
    x, gaps = _hold_back(nodes, shape, shape.maps, safe, is_flattened)
    return msh, replace(shape, maps=nodes.maps(x), gaps=gaps)


def curved_mesh(msh: Any, shape: Shape, degree: int) -> tuple[Any, Array]:
    """A mesh of a degree that follows a shape, and how far each cell was held back from it."""
    nodes, maps = Nodes(msh, degree), shape.curved(msh.comm, degree)
    if degree in (1, shape.maps.degree):
        return nodes.placed(nodes.positions(maps)), shape.gaps * (degree > 1)
    if degree < shape.maps.degree:  # A mesh's own cells, to a lower degree
        x, gaps = _hold_back(nodes, shape, maps, maps.with_degree(1))
        return nodes.placed(x), gaps
    # Where a higher degree would spoil a cell, as at the tip of a cone, it stays nearer to the
    # quadratic cell. That interpolates the model too, so nothing is held back.
    least, signs = _KEPT * np.minimum(GOOD, shape.maps.evenness()), shape.maps.orientation
    x = _retreat(
        nodes, maps, shape.maps, lambda own, cells: own.evenness(signs[cells]) < least[cells]
    )
    return nodes.placed(x), shape.gaps


def describe_gaps(comm: MPI.Intracomm, maps: CellMaps, gaps: Array) -> str | None:
    """How many cells are held back from the true shape, where and how far; or ``None``."""
    count = int(total(comm, gaps > 0))
    if not count:
        return None
    widest = [(gaps[c], tuple(maps.vertices[c].mean(axis=0))) for c in np.argsort(gaps)[-1:]]
    gap, place = max(offer for offers in comm.allgather(widest) for offer in offers)
    cells = "1 cell is" if count == 1 else f"{count} cells are"
    return (
        f"{cells} curved less than the model so as not to fold, which leaves the surface up to "
        f"{gap:.2g} off near {point_text(np.array(place))}"
    )


def _smooth(
    comm: MPI.Intracomm, smoother: Smoother, maps: CellMaps, orientation: Array, good: float
) -> tuple[CellMaps, Array]:
    """The maps with the nodes of uneven cells moved, and the cells' evenness."""
    evenness = maps.evenness(orientation)
    for _ in range(_SMOOTHINGS):
        if anywhere(comm, evenness < good):
            maps = smoother.improve(maps, evenness < good)
            evenness = maps.evenness(orientation)
    return maps, evenness


def _hold_back(
    nodes: Nodes,
    shape: Shape,
    wanted: CellMaps,
    safe: CellMaps,
    is_flattened: Callable[[CellMaps, Array], Array] | None = None,
) -> tuple[Array, Array]:
    """Move nodes from ``wanted`` towards straight cells, until no cell is folded or flattened.

    Returns:
        The nodes' positions, and each cell's distance from the true surface.
    """
    comm, signs = nodes.mesh.comm, safe.orientation

    def is_bad(maps: CellMaps, cells: Array) -> Array:
        is_folded = maps.evenness(signs[cells]) < _FOLDED
        return is_folded | is_flattened(maps, cells) if is_flattened else is_folded

    x = _retreat(nodes, wanted, safe, is_bad)

    points, held = x[nodes.of_cells], (x != nodes.positions(wanted)).any(axis=1)
    labels = np.where(held[nodes.of_cells], shape.node_labels(wanted.degree), 0)
    true = shape.project(comm, labels, points) if shape.cad else wanted.nodes
    gaps = np.linalg.norm(true - points, axis=2).max(axis=1)
    return x, gaps * (gaps > _NEGLIGIBLE * diameter(comm, safe.vertices))


def _retreat(
    nodes: Nodes, wanted: CellMaps, safe: CellMaps, is_bad: Callable[[CellMaps, Array], Array]
) -> Array:
    """The positions of the nodes once those of bad cells have gone far enough towards ``safe``.

    ``is_bad`` gets the maps of some cells, and their indices.
    """
    x, fallback, cells = nodes.positions(wanted), nodes.positions(safe), np.arange(len(wanted))
    for _ in range(_MOST_PASSES):
        bad = cells[is_bad(nodes.maps(x, cells), cells)]
        if not anywhere(nodes.mesh.comm, len(bad)):
            break
        back = nodes.sharing.any(nodes.of_cells[bad])
        x[back] = fallback[back] + _KEPT * (x[back] - fallback[back])
        cells = np.flatnonzero(back[nodes.of_cells].any(axis=1))
    return x
