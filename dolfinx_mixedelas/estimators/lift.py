"""The space of the kinematically admissible U: continuous polynomials on the split."""

from functools import cache, cached_property

import numpy as np

from ..core.arrays import Array
from ..elements import simplex
from ..elements.polynomials import Polynomials, split_bubbles
from ..elements.quadrature import Rule, plain_rule, split_rule
from ..elements.stress import StressElement
from ..kernels.tables import RowTable
from ..statement.model import Model

_SMALL_MESH = 2000
# The bulk modulus, over μ, that is passed just above ν = 0.3.
_ORDINARY = 2.6
# That above which tetrahedra get degree k + 2 too.
_RUBBER = 20.0


class LiftSpace:
    """The cell's Lagrange functions with nodes on its boundary, then bubbles on the split.

    Attributes:
        degree: The polynomial degree.
        outer: The number of nodes on the cell's boundary.
        polynomials: The orthonormal polynomials on the pieces.
        expansion: The basis, as columns of coefficients in ``polynomials``.
        patch_nodes: For each vertex, the outer nodes whose functions vanish opposite it.
        to_trace: For each facet, the projection of the outer functions onto the multiplier's.
    """

    def __init__(self, element: StressElement, degree: int) -> None:
        dim = element.dim
        self.degree = degree
        self._lagrange = lagrange = simplex.lagrange(dim, self.degree)
        self.outer: int = lagrange.dim - len(lagrange.entity_dofs[dim][0])
        self.polynomials = Polynomials(dim, self.degree, split=True)

        rule, bubbles = split_rule(dim, 2 * self.degree), split_bubbles(dim, self.degree)
        nodal = self.polynomials.values(rule.points).T * rule.weights
        nodal = nodal @ simplex.tabulate(lagrange, rule.points)[0]
        self.expansion = np.hstack([nodal[:, : self.outer], bubbles.T])
        self._from_lagrange = np.zeros((self.expansion.shape[1], lagrange.dim))
        self._from_lagrange[: self.outer, : self.outer] = np.eye(self.outer)
        self._from_lagrange[self.outer :, self.outer :] = bubbles @ nodal[:, self.outer :]
        weights = simplex.barycentric(lagrange.points[: self.outer])
        self.patch_nodes = np.array([np.flatnonzero(column > 1e-12) for column in weights.T])
        self.table, self.bubbles_first = cache(self._table), cache(self._bubbles_first)

        # As many moments on a facet as there are nodes inside it.
        rule = plain_rule(dim - 1, 2 * degree)
        tests = Polynomials(dim - 1, degree - dim).values(rule.points).T * rule.weights
        on_facets = simplex.tabulate(lagrange, simplex.on_facets(rule.points))[0]
        traces = element.trace.values(rule.points)
        self._facet_moments, self._trace_moments = tests @ on_facets, tests @ traces
        moments = traces.T * rule.weights @ on_facets[..., : self.outer]
        self.to_trace = np.linalg.solve(element.trace.mass, moments)

    def coefficients(self, values: Array) -> Array:
        """The coefficients for Lagrange values, less a translation that would cost digits."""
        return self._from_lagrange @ (values - values[:, :1])

    def match_moments(self, values: Array, traces: Array) -> None:
        """Change the nodes inside the facets so that the facets' moments are the multiplier's.

        Args:
            values: Lagrange values (cell, node, direction), changed in place.
            traces: The multiplier as (cell, facet, the cell's node, direction).
        """
        missing = self._trace_moments @ traces - self._facet_moments @ values[:, None]
        self._add_moments(values, missing)

    @cached_property
    def humps(self) -> Array:
        """For each facet, the nodal values of a function with mean one there and none outside."""
        facets = len(self._facet_moments)
        values = np.zeros((1, self._lagrange.dim, facets))
        moments = self._trace_moments.sum(axis=1)[:, None] * np.eye(facets)[:, None]
        self._add_moments(values, moments[None])
        return values[0].T

    def _add_moments(self, values: Array, moments: Array) -> None:
        for facet, inner in enumerate(self._lagrange.entity_dofs[-2]):
            values[:, inner] += (
                np.linalg.inv(self._facet_moments[facet][:, inner]) @ moments[:, facet]
            )

    def _table(self, rule: Rule) -> RowTable:
        gradients = self.polynomials.tabulate(rule.points)[1:].swapaxes(0, 1)
        return RowTable(rule, gradients @ self.expansion)

    def _bubbles_first(self, rule: Rule) -> RowTable:
        return RowTable(rule, np.roll(self.table(rule).fields, -self.outer, axis=2))


_lift_space = cache(LiftSpace)


def lift_space(model: Model) -> LiftSpace:
    """The space for a problem.

    Degree k + 1 has the order of the stress, but even its best U can miss by twice the stress's
    error, and by more as the divergence ties up the space near ν = ½. So the degree is k + 2,
    except where that would cost more than the solve: on tetrahedra that are not of rubber, and for
    k = 1 on a large mesh of an ordinary material. A face needs degree 3 to have a node inside.
    """
    is_richer = (
        not is_thrifty(model)
        if model.dim == 2
        else model.laws.exceeds(_RUBBER) and model.element.split
    )
    degree = model.element.degree + 1 + is_richer
    # With the geometry's degree, it has the rigid motions of curved cells.
    return _lift_space(model.element, max(degree, model.dim, model.maps.degree))


def is_thrifty(model: Model) -> bool:
    """Whether U is to be cheap: for k = 1 on many triangles of ordinary materials."""
    is_large = model.dim == 2 and model.domain.num_cells > _SMALL_MESH
    return model.element.degree == 1 and is_large and not model.laws.exceeds(_ORDINARY)
