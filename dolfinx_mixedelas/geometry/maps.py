"""The maps from the reference cell to the owned cells, evaluated for many cells at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

import basix

from ..core import native
from ..core.arrays import Array, chunks, cofactor, determinant, matvec
from ..core.tolerances import PRECISION
from ..elements import simplex
from ..elements.quadrature import Rule, facet_rules, plain_rule


class Jacobian(NamedTuple):
    """Arrays (cell, point, ...). On straight cells the axis of points has length one."""

    matrix: Array
    inverse: Array
    volume: Array  # |det J|

    @classmethod
    def of(cls, matrix: Array) -> "Jacobian":
        """Complete a stack of Jacobian matrices."""
        result = cls(np.empty(matrix.shape), np.empty(matrix.shape), np.empty(matrix.shape[:2]))
        native.call("jacobians", *matrix.shape[:3], matrix.swapaxes(1, 2), *result)
        return result


class Sides(NamedTuple):
    """Facets as cells see them: each is a cell and the facet's number in it."""

    cells: Array
    facets: Array

    def take(self, index: Array) -> "Sides":
        """Some of the sides."""
        return Sides(self.cells[index], self.facets[index])


class CellMaps:
    """Polynomial maps, given by the images (cell, node, direction) of the Lagrange nodes."""

    def __init__(self, nodes: Array, degree: int) -> None:
        self.nodes, self.degree = nodes, degree
        self.dim: int = nodes.shape[2]
        self.vertices = nodes[:, : self.dim + 1]
        self._last: tuple[Array, Array, Jacobian] | None = None

    @property
    def element(self) -> Any:
        """The Lagrange element of the maps."""
        return simplex.lagrange(self.dim, self.degree)

    @classmethod
    def of(cls, msh: Any) -> "CellMaps":
        """The maps of the cells that this rank owns in a DOLFINx mesh."""
        dim, cmap = msh.topology.dim, msh.geometry.cmaps[0]
        dofs = msh.geometry.dofmaps[0][: msh.topology.index_map(dim).size_local]
        nodes = msh.geometry.x[:, :dim][dofs]
        if cmap.degree > 2:  # Below that, all variants have the same nodes.
            family, variant = basix.ElementFamily.P, basix.LagrangeVariant(cmap.variant)
            own = basix.create_element(family, simplex.cell_type(dim), cmap.degree, variant)
            nodes = simplex.tabulate(own, simplex.lagrange(dim, cmap.degree).points)[0] @ nodes
        return cls(nodes, cmap.degree)

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def spans(self) -> Array:
        """The Jacobian matrices of the straight cells with the same vertices."""
        return np.ascontiguousarray((self.vertices[:, 1:] - self.vertices[:, :1]).mT)

    @cached_property
    def affine(self) -> Jacobian:
        """The Jacobians of the straight cells with the same vertices."""
        return Jacobian.of(self.spans[:, None])

    @cached_property
    def sizes(self) -> Array:
        """The longest edge at each cell's first vertex: at least half its diameter."""
        return np.sqrt(np.einsum("cij,cij->cj", self.spans, self.spans).max(axis=1))

    @cached_property
    def edge_lengths(self) -> Array:
        """The lengths (cell, edge) of the chords."""
        starts, ends = simplex.subsimplices(self.dim, 1).T
        return np.linalg.norm(self.vertices[:, ends] - self.vertices[:, starts], axis=2)

    @cached_property
    def aspects(self) -> Array:
        """Each straight cell's size over its least height, and infinity if it has none."""
        cofactors, determinants = cofactor(self.spans)
        areas = np.linalg.norm(simplex.normals(self.dim) @ cofactors.mT, axis=2).max(axis=1)
        with np.errstate(divide="ignore"):
            return self.sizes * areas / np.abs(determinants)

    @cached_property
    def resolution(self) -> Array:
        """For each cell, the distance below which coordinates differ by rounding alone."""
        return PRECISION * np.abs(self.vertices).max(axis=(1, 2))

    @cached_property
    def bend(self) -> Array:
        """How far each cell is from straight, over its size. Exactly zero on straight cells."""
        if self.degree == 1:
            return np.zeros(len(self))
        straight = simplex.barycentric(self.element.points) @ self.vertices
        distance = np.linalg.norm(self.nodes - straight, axis=2).max(axis=1)
        return distance / self.sizes * (distance > 1e-10 * self.sizes + self.resolution)

    @cached_property
    def volumes(self) -> Array:
        """Each cell's area or volume."""
        rule, volumes = plain_rule(self.dim, self.dim * (self.degree - 1)), np.zeros(len(self))
        for batch in self.batches(len(rule)):
            volumes[batch.cells] = (batch.jacobian(rule.points).volume * rule.weights).sum(axis=1)
        return volumes

    def with_degree(self, degree: int) -> "CellMaps":
        """The interpolants of another degree."""
        values = simplex.tabulate(self.element, simplex.lagrange(self.dim, degree).points)[0]
        values[: self.dim + 1] = np.eye(self.dim + 1, values.shape[1])  # Vertices stay exact.
        return CellMaps(values @ self.nodes, degree)

    def restricted(self, cells: Array, corners: Array) -> "CellMaps":
        """The maps of simplices (simplex, vertex, direction) on the reference ``cells``."""
        nodes, cut = self.nodes[cells], (corners != simplex.vertices(self.dim)).any(axis=(1, 2))
        points = simplex.barycentric(self.element.points) @ corners[cut]
        weights = simplex.tabulate(self.element, points)[0]
        if self.degree <= 2:  # Halving gives binary fractions. Exact ones keep a plane plane.
            weights = np.round(weights * 2.0**40) / 2.0**40
        nodes[cut] = weights @ nodes[cut]
        return CellMaps(nodes, self.degree)

    def quality(self) -> Array:
        """The least sampled det J over the straight cell's. Negative where a cell is folded."""
        least, _, straight = self._determinants()
        return least / straight

    def evenness(self, orientation: Array | None = None) -> Array:
        """The least sampled det J over the largest: 1 if straight, and negative if folded.

        The stress's map divides by det J, so the stress has a false peak where this is small.
        The straight cell with the same vertices counts as a sample too, but may be half as large.

        Args:
            orientation: The sign that each det J should have. By default, the straight cell's.
        """
        least, largest, straight = self._determinants(orientation)
        size = np.abs([least, largest, straight]).max(axis=0)
        return np.minimum(least, 2 * straight) / np.where(size > 0, size, np.inf)

    @cached_property
    def orientation(self) -> Array:
        """The sign of each straight cell's det J."""
        return np.sign(determinant(self.spans))

    def _determinants(self, orientation: Array | None = None) -> tuple[Array, Array, Array]:
        """On each cell the least, the largest and the straight cell's det J, times a sign."""
        signs = self.orientation if orientation is None else orientation
        straight = signs * determinant(self.spans)
        least, largest = straight.copy(), straight.copy()
        gradients = _lattice_gradients(self.dim, self.degree)
        for cells in chunks(np.flatnonzero(self.bend), gradients.size):
            nodes = self.nodes[cells] - self.nodes[cells, :1]
            samples = signs[cells, None] * determinant(jacobians_by_entry(nodes, gradients))
            least[cells], largest[cells] = samples.min(axis=1), samples.max(axis=1)
        return least, largest, straight

    def batches(self, width: int, cells: Array | None = None) -> Iterator["Batch"]:
        """Batches of straight and of curved cells, for work of ``width`` numbers a cell."""
        cells = np.arange(len(self)) if cells is None else cells
        curved = self.bend[cells] > 0
        yield from (Batch(self, run, False) for run in chunks(cells[~curved], width))
        yield from (Batch(self, run, True) for run in chunks(cells[curved], 8 * width))

    def side_batches(self, sides: Sides, rule: Rule) -> Iterator[tuple[Array, "Batch", Rule]]:
        """Batches of some sides: their places among all, their cells, and a facet's rule there."""
        for facet, on_cell in enumerate(facet_rules(self.dim, rule)):
            own = np.flatnonzero(sides.facets == facet)
            for batch in self.batches(len(rule) * self.dim**2, sides.cells[own]):
                yield own[np.searchsorted(sides.cells[own], batch.cells)], batch, on_cell

    def jacobian(self, cells: Array, points: Array) -> Jacobian:
        """The Jacobians at reference points. The last are kept, as a batch asks for them often."""
        if self._last is None or self._last[0] is not cells or self._last[1] is not points:
            gradients = simplex.shared_table(self.dim, self.degree, points)[1]
            self._last = (cells, points, Jacobian.of(_jacobians(self.nodes[cells], gradients)))
        return self._last[2]

    def at(self, cells: Array, points: Array) -> tuple[Array, Array]:
        """Positions and Jacobian matrices at reference points (cell, point, direction)."""
        values, gradients = simplex.tabulate(self.element, points)
        nodes = self.nodes[cells]
        return values @ nodes, (gradients @ (nodes - nodes[:, :1])[:, None]).mT

    def on_sides(self, sides: Sides, points: Array) -> tuple[Array, Array]:
        """Positions and outward normals at points of the reference facet.

        A normal's length is the ratio of area to the reference facet's.
        """
        values, gradients = simplex.shared_table(self.dim, self.degree, simplex.on_facets(points))
        positions, normals = np.empty((2, len(sides.cells), len(points), self.dim))
        for facet, normal in enumerate(simplex.normals(self.dim)):
            own = sides.facets == facet
            nodes = self.nodes[sides.cells[own]]
            cofactors, determinants = cofactor(
                jacobians_by_entry(nodes - nodes[:, :1], gradients[facet])
            )
            positions[own] = values[facet] @ nodes
            normals[own] = matvec(cofactors, normal) * np.sign(determinants)[..., None]
        return positions, normals


@dataclass(frozen=True)
class Batch:
    """Cells that are all straight or all curved."""

    maps: CellMaps
    cells: Array
    curved: bool

    def __len__(self) -> int:
        return len(self.cells)

    def positions(self, points: Array) -> Array:
        """The images (cell, point, direction) of reference points."""
        maps = self.maps
        return simplex.shared_table(maps.dim, maps.degree, points)[0] @ maps.nodes[self.cells]

    def jacobian(self, points: Array) -> Jacobian:
        """The Jacobians at reference points."""
        if not self.curved:
            return Jacobian(*(part[self.cells] for part in self.maps.affine))
        return self.maps.jacobian(self.cells, points)

    def hessians(self, points: Array) -> Array:
        """The maps' second derivatives (cell, point, i, j, k) at reference points."""
        maps, nodes = self.maps, self.maps.nodes[self.cells]
        table = simplex.second_derivatives(maps.dim, maps.degree, points)
        return np.tensordot((nodes - nodes[:, :1]) * self.curved, table, (1, 3)).swapaxes(1, 2)


def _jacobians(nodes: Array, gradients: Array) -> Array:
    """Jacobian matrices (cell, point, i, j), from gradients (point, direction, node)."""
    return np.tensordot(nodes - nodes[:, :1], gradients, (1, 2)).transpose(0, 2, 1, 3)


def jacobians_by_entry(coefficients: Array, gradients: Array) -> Array:
    """The same for any basis. Each entry is contiguous, which makes cofactors much faster."""
    by_direction = np.ascontiguousarray(gradients.transpose(1, 2, 0))
    return (coefficients.transpose(2, 0, 1)[:, None].copy() @ by_direction).transpose(2, 3, 0, 1)


@cache
def _lattice_gradients(dim: int, degree: int) -> Array:
    """Those of the Lagrange element, where det J is sampled."""
    return simplex.tabulate(simplex.lagrange(dim, degree), simplex.lattice(dim, 3 * degree))[1]
