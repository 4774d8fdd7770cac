"""Finding the cells that hold given points, on curved meshes too."""

from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from dolfinx import geometry

from ..core.arrays import Array, matvec, point_text
from ..core.errors import InputError
from ..core.parallel import diameter, largest, reduce, together
from ..elements import simplex
from .domain import Domain
from .maps import CellMaps


class Hits(NamedTuple):
    """One row for each piece of an owned cell that touches one of the points."""

    num_points: int
    points: Array
    cells: Array
    pieces: Array
    coordinates: Array


class Locator:
    """Locates points in a domain.

    A point counts as inside if it is off by no more than a millionth of the body's size, as
    typed coordinates are, or by as much as a curved cell may differ from the true boundary.
    """

    def __init__(self, domain: Domain) -> None:
        self._comm, self._maps = domain.comm, domain.maps
        maps = domain.maps
        size = diameter(self._comm, maps.vertices)
        self._slack = 1e-6 * size + 0.25 * maps.bend * maps.sizes + 2 * domain.gaps
        self._rounding = 1e-14 * largest(self._comm, maps.vertices)
        padding = 4 * largest(self._comm, self._slack)
        cells = np.arange(len(maps), dtype=np.int32)
        self._tree = geometry.bb_tree(domain.mesh, maps.dim, padding=padding, entities=cells)

    def find(self, given: Any) -> Hits:
        """Every piece that touches each point. The points must be equal on all ranks."""
        maps, points = self._maps, self._points(given)
        padded = np.pad(points, ((0, 0), (0, 3 - maps.dim)))
        links = geometry.compute_collisions_points(self._tree, padded)
        which, cells = np.arange(len(points)).repeat(np.diff(links.offsets)), links.array
        coordinates, distances = pull_back(maps, cells, points[which])
        distances[~(distances <= self._slack[cells])] = np.inf

        nearest = np.full(len(points), np.inf)
        np.minimum.at(nearest, which, distances)
        nearest = reduce(self._comm, nearest, MPI.MIN)
        if np.isinf(nearest).any():
            raise InputError(
                f"The point {point_text(points[nearest.argmax()])} is outside the body."
            )

        weights = simplex.barycentric(coordinates)
        ties = (weights - weights.min(axis=1, keepdims=True)) * maps.sizes[cells, None]
        touching = distances <= nearest[which] + self._rounding
        rows, pieces = np.nonzero(touching[:, None] & (ties <= 4 * self._rounding))
        return Hits(len(points), which[rows], cells[rows], pieces, coordinates[rows])

    def _points(self, given: Any) -> Array:
        dim = self._maps.dim
        with together(self._comm):
            points = np.array(given, dtype=float)
            points = points.reshape(0, dim) if points.size == 0 else np.atleast_2d(points)
            if points.ndim != 2 or points.shape[1] != dim or not np.isfinite(points).all():
                raise InputError(f"Points must be finite, of shape (n, {dim}), not {points.shape}.")
        first = self._comm.bcast(points)
        with together(self._comm):
            if not np.array_equal(first, points):
                raise InputError("The points must be the same on all ranks.")
        return points


def pull_back(maps: CellMaps, cells: Array, points: Array) -> tuple[Array, Array]:
    """Reference coordinates, moved into the cell, and how far that moves the point."""
    coordinates = _clip(matvec(maps.affine.inverse[cells, 0], points - maps.vertices[cells, 0]))
    curved = np.flatnonzero(maps.bend[cells])
    for _ in range(20 if len(curved) else 0):  # Newton's method
        x, jacobians = maps.at(cells[curved], coordinates[curved, None])
        steps = np.linalg.solve(jacobians[:, 0], (points[curved] - x[:, 0])[..., None])
        coordinates[curved] = _clip(coordinates[curved] + steps[..., 0])
    x = maps.at(cells, coordinates[:, None])[0][:, 0]
    return coordinates, np.linalg.norm(x - points, axis=1)


def _clip(coordinates: Array) -> Array:
    weights = np.maximum(simplex.barycentric(coordinates), 0)
    return weights[:, 1:] / weights.sum(axis=1, keepdims=True)
