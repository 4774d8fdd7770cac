"""The space of the kinematically admissible U: continuous polynomials on the split."""

from functools import cache

import numpy as np

from ..core.arrays import Array
from ..elements import simplex
from ..elements.polynomials import Polynomials, split_bubbles
from ..elements.quadrature import Rule, plain_rule, split_rule
from ..elements.stress import StressElement
from ..forms.kernels import Table


class LiftSpace:
    """The cell's Lagrange functions with nodes on its boundary, then bubbles on the split.

    The degree is k + 1, or more if that leaves no node inside a facet to carry its flux.

    Attributes:
        degree: The polynomial degree.
        outer: The number of nodes on the cell's boundary.
        polynomials: The orthonormal polynomials on the pieces.
        expansion: The basis, as columns of coefficients in ``polynomials``.
        from_lagrange: Maps all of a cell's Lagrange values to coefficients.
        patch_nodes: For each vertex, the outer nodes whose functions vanish opposite it.
    """

    def __init__(self, element: StressElement) -> None:
        self._trace, dim = element.trace, element.dim
        self.degree = max(element.degree + 1, dim)
        self._lagrange = lagrange = simplex.lagrange(dim, self.degree)
        self.outer: int = lagrange.dim - len(lagrange.entity_dofs[dim][0])
        self.polynomials = Polynomials(dim, self.degree, split=True)

        rule, bubbles = split_rule(dim, 2 * self.degree), split_bubbles(dim, self.degree)
        nodal = self.polynomials.values(rule.points).T * rule.weights
        nodal = nodal @ simplex.tabulate(lagrange, rule.points)[0]
        self.expansion = np.hstack([nodal[:, : self.outer], bubbles.T])
        self.from_lagrange = np.zeros((self.expansion.shape[1], lagrange.dim))
        self.from_lagrange[: self.outer, : self.outer] = np.eye(self.outer)
        self.from_lagrange[self.outer :, self.outer :] = bubbles @ nodal[:, self.outer :]
        weights = simplex.barycentric(lagrange.points[: self.outer])
        self.patch_nodes = np.array([np.flatnonzero(column > 1e-12) for column in weights.T])
        self.table = cache(self._table)

    def match_moments(self, values: Array, traces: Array) -> None:
        """Change the nodes inside the facets so that the facets' moments are the multiplier's.

        Args:
            values: Lagrange values (cell, node, direction), changed in place.
            traces: The multiplier as (cell, facet, the cell's node, direction).
        """
        dim = values.shape[2]
        rule = plain_rule(dim - 1, 2 * self.degree)
        tests = Polynomials(dim - 1, self.degree - dim).values(rule.points).T * rule.weights
        own = tests @ simplex.tabulate(self._lagrange, simplex.on_facets(rule.points))[0]
        wanted = tests @ self._trace.values(rule.points)
        for facet, inner in enumerate(self._lagrange.entity_dofs[dim - 1]):
            missing = wanted @ traces[:, facet] - own[facet] @ values
            values[:, inner] += np.linalg.inv(own[facet][:, inner]) @ missing

    def _table(self, rule: Rule) -> Table:
        gradients = self.polynomials.tabulate(rule.points)[1:].swapaxes(0, 1)
        return Table.of_gradients(rule, gradients @ self.expansion)


lift_space = cache(LiftSpace)
