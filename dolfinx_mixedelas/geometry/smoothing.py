"""Evening out det J in quadratic cells, by moving the nodes that the body's shape leaves free.

The unknowns are the shifts of vertices, and the changes in the rise of edges above their chords,
so that moving a vertex bends no edge. They minimise a penalty on samples of det J that are far
from their cell's mean. It is a piecewise polynomial, so folded cells need no special care.
"""

from functools import cache
from typing import Any

from petsc4py import PETSc

import numpy as np

from ..core.arrays import Array, cofactor, matvec, unit
from ..core.parallel import total
from ..core.tolerances import PRECISION
from ..elements import simplex
from .groups import facet_masks
from .maps import CellMaps, Sides, jacobians_by_entry
from .meshing import Nodes
from .shape import Shape
from .skeleton import Skeleton

# No penalty falls on a det J within this share of its cell's mean, which is an evenness of 0.74.
_SPREAD = 0.15
# Nor on a straight cell that is above this share of that mean, or on a cell that keeps this share
# of its volume.
_LEAST_STRAIGHT, _LEAST_VOLUME = 0.45, 0.75
# The weight of the squared moves, in units of the cells' heights. It keeps them no larger than
# they need to be.
_RESTRAINT = 0.02
_MOST_ITERATIONS = 40


class Smoother:
    """Moves the nodes of one mesh.

    A *wall* is a facet on the boundary, between regions, or in a group. A node on a plane wall
    slides in it. So does an edge's node on a curved wall, which is then projected back. Nodes
    where walls meet, and vertices on curved walls, stay.

    Args:
        msh: The mesh.
        shape: Its quadratic cells on a CAD model.
        orientation: The sign that each cell's det J should have.
    """

    def __init__(self, msh: Any, shape: Shape, orientation: Array) -> None:
        self._comm, self._shape, self._signs = msh.comm, shape, orientation
        self._nodes = Nodes(msh, 2)
        self._freedom = _freedom(self._nodes, Skeleton(msh), shape)
        ranks = np.trace(self._freedom, axis1=1, axis2=2).round().astype(int)
        #: For each cell and edge, the number of directions in which the edge's node may move.
        self.edge_freedom = ranks[self._nodes.of_cells[:, shape.maps.dim + 1 :]]

    def improve(self, maps: CellMaps, poor: Array) -> CellMaps:
        """Maps in which the nodes of the ``poor`` cells have moved."""
        nodes, sharing, dim = self._nodes, self._nodes.sharing, maps.dim
        maps = nodes.maps(nodes.positions(maps))
        free = sharing.any(nodes.of_cells[poor]) & self._freedom.any(axis=(1, 2))
        cells = np.flatnonzero(free[nodes.of_cells].any(axis=1))
        active, penalty = nodes.of_cells[cells], _Penalty(maps.nodes[cells], self._signs[cells])
        # Each move is measured in the least height of the cells around its node.
        steepness = sharing.max(active, penalty.steepness[:, None] * np.ones(active.shape))
        directions = self._freedom[free] / steepness[free, None, None]
        owned = int(free[: sharing.owned].sum())

        def moves(unknowns: Array) -> Array:
            result = np.zeros((sharing.size, dim))
            result[np.flatnonzero(free)[:owned]] = matvec(directions[:owned], unknowns)
            return sharing.update(result)

        def objective(flat: Array) -> tuple[float, Array]:
            unknowns = flat.reshape(owned, dim)
            value, derivatives = penalty(moves(unknowns)[active])
            gradient = matvec(directions, sharing.sum(active, derivatives)[free])[:owned]
            value += _RESTRAINT * np.vdot(flat, flat)
            return total(self._comm, value), (gradient + 2 * _RESTRAINT * unknowns).ravel()

        best = moves(_minimise(self._comm, objective, owned * dim).reshape(owned, dim))
        points = maps.nodes + _hierarchy(dim) @ best[nodes.of_cells]
        labels = np.where(free[nodes.of_cells], self._shape.node_labels(2), 0)
        return nodes.maps(
            nodes.positions(CellMaps(self._shape.project(self._comm, labels, points), 2))
        )


def _freedom(nodes: Nodes, skeleton: Skeleton, shape: Shape) -> Array:
    """For each node, the projector onto the directions in which it may move."""
    dim, sharing, entities = shape.maps.dim, nodes.sharing, shape.groups.cad_entities()
    facet_labels = shape.labels[:, facet_masks(dim)]
    regions = shape.labels[:, -1:] * np.ones(dim + 1)
    between = _differ(skeleton.facets, skeleton.cell_facets, regions)[skeleton.cell_facets]
    marked = shape.groups.marks_facets(dim - 1)[facet_labels]
    walls = Sides(*np.nonzero(skeleton.exterior | between | marked))

    local = simplex.facet_nodes(dim, 2)[walls.facets]
    on_walls = nodes.of_cells[walls.cells[:, None], local]  # (wall, node of the wall)
    labels = facet_labels[walls][:, None] * np.ones(on_walls.shape, int)
    curved = entities[labels] >= 0
    on_seam = entities[shape.node_labels(2)[walls.cells[:, None], local]] != entities[labels]
    fixed = sharing.any(on_walls[curved & ((local <= dim) | on_seam)])
    fixed |= _differ(sharing, on_walls, labels)

    # A plane wall's normal is that of its straight facet, which cannot be folded.
    points = simplex.lagrange(dim - 1, 2).points
    normals = np.where(
        curved[..., None],
        shape.maps.on_sides(walls, points)[1],
        shape.maps.with_degree(1).on_sides(walls, points)[1],
    )
    normals = unit(normals)
    weights, frames = np.linalg.eigh(
        sharing.sum(on_walls, normals[..., None] * normals[..., None, :])
    )
    fixed |= (weights[:, -2] > PRECISION) & ~sharing.any(on_walls[curved])
    normal = frames[..., -1] * (weights[:, -1:] > 0)
    return (np.eye(dim) - normal[:, :, None] * normal[:, None]) * ~fixed[:, None, None]


def _differ(sharing: Any, index: Array, values: Array) -> Array:
    """For each shared row, whether ``index`` sends different values to it."""
    return sharing.max(index, values) > -sharing.max(index, -values)


class _Penalty:
    """The penalty on some cells, as a function of their nodes' moves.

    Attributes:
        steepness: For each cell, about one over its least height.
    """

    def __init__(self, nodes: Array, signs: Array) -> None:
        dim = nodes.shape[2]
        self._gradients = _sample_gradients(dim)
        self._start = np.linalg.inv(_hierarchy(dim)) @ (nodes - nodes[:, :1])
        cofactors, determinants = cofactor(jacobians_by_entry(self._start, self._gradients))
        volumes = np.abs(determinants).mean(axis=1)
        self._scales = signs / volumes
        self.steepness = np.linalg.norm(cofactors[:, -1], axis=(1, 2)) / volumes

    def __call__(self, moves: Array) -> tuple[float, Array]:
        """The value, and its derivatives by the moves (cell, node, direction)."""
        cofactors, determinants = cofactor(jacobians_by_entry(self._start + moves, self._gradients))
        samples = self._scales[:, None] * determinants  # The last is the straight cell's.
        count = samples.shape[1] - 1
        mean = samples[:, :-1].mean(axis=1, keepdims=True)
        lowest = np.append(np.full(count, 1 - _SPREAD), _LEAST_STRAIGHT)
        low = np.maximum(lowest * mean - samples, 0)
        high = np.maximum(samples - (1 + _SPREAD) * mean, 0)
        shrunk = np.maximum(_LEAST_VOLUME - mean, 0)
        value = np.vdot(low, low) + np.vdot(high, high) + count * np.vdot(shrunk, shrunk)

        by_mean = (lowest * low - (1 + _SPREAD) * high).sum(axis=1, keepdims=True) - count * shrunk
        by_sample = high - low
        by_sample[:, :-1] += by_mean / count
        # The derivative of a determinant is its cofactor matrix.
        by_jacobian = cofactors.transpose(2, 3, 0, 1) * (2 * self._scales[:, None] * by_sample)
        derivatives = (by_jacobian @ self._gradients.swapaxes(0, 1)).sum(axis=1)
        return float(value), derivatives.transpose(1, 2, 0)


@cache
def _hierarchy(dim: int) -> Array:
    """From the vertices and the edges' rises to the nodes of a quadratic cell."""
    points = simplex.lagrange(dim, 2).points
    matrix = np.eye(len(points))
    matrix[:, : dim + 1] = simplex.barycentric(points)
    return matrix


@cache
def _sample_gradients(dim: int) -> Array:
    """Gradients (sample, direction, vertex or rise) at a lattice, and last of the straight cell."""
    gradients = simplex.tabulate(simplex.lagrange(dim, 2), simplex.lattice(dim, dim))[1]
    gradients = gradients @ _hierarchy(dim)
    straight = gradients[:1] * (np.arange(gradients.shape[2]) <= dim)
    return np.concatenate([gradients, straight])


def _minimise(comm: Any, objective: Any, size: int) -> Array:
    """The best point that L-BFGS visits, starting from zero. ``size`` is this rank's share."""
    best = [np.inf, np.zeros(size)]
    if not total(comm, size):
        return np.zeros(0)

    def evaluate(_: Any, x: Any, gradient: Any) -> float:
        value, gradient.array[:] = objective(x.array_r)
        if value < best[0]:
            best[:] = value, x.array_r.copy()
        return float(value)

    x, tao = PETSc.Vec().createMPI((size, None), comm=comm), PETSc.TAO().create(comm)
    try:
        tao.setType("lmvm")
        tao.setObjectiveGradient(evaluate, None)
        tao.setMaximumIterations(_MOST_ITERATIONS)
        tao.setTolerances(gatol=1e-3)
        tao.solve(x)
    finally:
        tao.destroy()
        x.destroy()
    return np.asarray(best[1])
