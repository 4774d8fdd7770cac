"""The space of the multiplier λ, the trace of the displacement on the facets."""

from functools import cached_property
from typing import Any

import numpy as np

from ..core import native
from ..core.arrays import Array, sum_by
from ..elements import simplex
from ..elements.quadrature import plain_rule
from ..elements.trace import TraceElement
from ..geometry.domain import Domain


class TraceSpace:
    """Fields are arrays (facet, node, ...) over the owned and ghost facets.

    A facet orders its nodes by its vertices' global numbers, so that all ranks agree. A cell
    sees them in the order of its own vertices.
    """

    def __init__(self, domain: Domain, element: TraceElement) -> None:
        self.domain, self.element, skeleton = domain, element, domain.skeleton
        self.sharing, self.cell_facets = skeleton.facets, skeleton.cell_facets
        self.shape = (self.sharing.size, element.size, domain.dim)
        #: The number of unknowns on a facet.
        self.block = element.size * domain.dim
        #: (cell, facet, the facet's node) -> the number that the cell gives that node.
        self.order = element.order(skeleton.facet_vertex_numbers())
        #: (cell, facet, the cell's node) -> the node's row in a field with its first axes joined.
        self.nodes = self.cell_facets[..., None] * element.size + np.argsort(self.order)

    @cached_property
    def positions(self) -> Array:
        """The field Q_h x."""
        maps, trace = self.domain.maps, self.element
        rule = plain_rule(maps.dim - 1, trace.degree + maps.degree)
        geometry = simplex.tabulate(maps.element, simplex.on_facets(rule.points))[0]
        moments = trace.values(rule.points).T * rule.weights @ geometry
        return self.mean(np.linalg.solve(trace.mass, moments) @ maps.nodes[:, None])

    def gather(self, field: Array, where: Any = slice(None)) -> Array:
        """A field as cells, or sides, see it."""
        return field.reshape(-1, *field.shape[2:])[self.nodes[where]]

    def in_facet_order(self, cells: Array, values: Array, axes: int) -> Array:
        """Cells' vectors (``axes`` is 1) or matrices (2) in λ, from their order to the facets'."""
        _, size, dim = self.shape
        nodes = np.arange(dim + 1)[:, None] * size + self.order[cells]
        places = (nodes[..., None] * dim + np.arange(dim)).reshape(
            len(cells), (dim + 1) * size * dim
        )
        if axes == 1:
            return np.take_along_axis(values, places, axis=1)
        ordered = np.empty((len(cells), places.shape[1], places.shape[1]))
        sizes = (values.shape[1], places.shape[1])
        native.call(
            "take_blocks", len(cells), np.arange(len(cells)), *sizes, places, values, ordered
        )
        return ordered

    def mean(self, values: Array) -> Array:
        """The field that averages what all cells give, as (cell, facet, node, direction)."""
        by_facet = np.take_along_axis(values, self.order[..., None], axis=2)
        flat = by_facet.reshape(*self.cell_facets.shape, self.shape[1] * self.shape[2])
        return self.sharing.mean(self.cell_facets, flat).reshape(self.shape)

    def collect(self, values: Array, where: Any = slice(None)) -> Array:
        """The field that sums what cells, or sides, contribute on this rank."""
        nodes = self.nodes[where]
        sums = sum_by(nodes, values, self.shape[0] * self.shape[1])
        return sums.reshape(*self.shape[:2], *values.shape[nodes.ndim :])

    def assemble(self, values: Array, where: Any = slice(None)) -> Array:
        """The field that sums what cells, or sides, contribute on all ranks."""
        return self.sharing.combine(self.collect(values, where))
