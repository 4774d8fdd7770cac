"""The multiplier's element: discontinuous polynomials on a facet."""

from functools import cache
from itertools import permutations

import numpy as np

import basix

from ..core.arrays import Array
from . import simplex
from .quadrature import plain_rule

# Far above the rounding in a cell's matrix, and small enough for a few corrections to remove.
_SHIFT = 1e-10


class TraceElement:
    """A nodal basis at Gauss-like points, which a permutation of the vertices only renumbers.

    Args:
        dim: The dimension of the cell, one more than the facet's.
        degree: The polynomial degree.
    """

    def __init__(self, dim: int, degree: int) -> None:
        self.degree = degree
        self.basix = basix.create_element(
            basix.ElementFamily.P,
            simplex.cell_type(dim - 1),
            degree,
            basix.LagrangeVariant.gl_isaac,
            discontinuous=True,
        )
        self.size: int = self.basix.dim
        self.points: Array = self.basix.points
        rule = plain_rule(dim - 1, 2 * degree)
        values = self.values(rule.points)
        self.mass: Array = values.T * rule.weights @ values

        linear = simplex.barycentric(self.points)
        #: The L² projection onto linear functions, acting on nodal values.
        self.linear_part = linear @ np.linalg.solve(
            linear.T @ self.mass @ linear, linear.T @ self.mass
        )
        self._orders = np.zeros((dim,) * dim + (self.size,), np.int8)
        for order in permutations(range(dim)):
            distance = np.abs(linear[:, None] - linear[:, order][None]).sum(axis=-1)
            self._orders[order] = distance.argmin(axis=1)

    def values(self, points: Array) -> Array:
        """Values (point, node) at points of the reference facet."""
        return simplex.tabulate(self.basix, points)[0]

    def shift(self, dim: int) -> Array:
        """A tiny facet matrix that makes a singular multiplier's system definite.

        It acts on the multiplier's part above degree one only, so that every facet's force and
        moment balance exactly. Its scale is for a matrix with a unit diagonal.
        """
        rough = np.eye(self.size) - self.linear_part
        matrix = rough.T @ self.mass @ rough / self.mass.diagonal().mean()
        return _SHIFT * np.kron(matrix, np.eye(dim))

    def order(self, vertex_numbers: Array) -> Array:
        """The nodes of facets, in the order that they have once the vertices are sorted."""
        return self._orders[tuple(np.moveaxis(np.argsort(vertex_numbers), -1, 0))]


trace_element = cache(TraceElement)
