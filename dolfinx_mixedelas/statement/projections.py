"""Test functions that contain the rigid motions of curved cells and facets.

On a curved cell the position x is not a discrete displacement, only its projection Px is. Tested
with the discrete displacements, a load would keep its force but not quite its moment. So loads and
springs are tested with Rv = v + ω(v) × (x - Px) instead, where ω(v) is the rotation that fits v
best. R is the identity on straight cells, and turns a discrete rigid motion into the true one.
"""

from functools import cache

import numpy as np

from ..core.arrays import Array
from ..elements import simplex
from ..elements.polynomials import Polynomials, skew_tensors
from ..elements.quadrature import plain_rule, split_rule
from ..elements.stress import StressElement
from ..geometry.maps import CellMaps, Sides


class Tests:
    """R on some cells or sides, from the discrete displacement to the polynomials of ``space``.

    Args:
        space: Orthonormal polynomials that hold the position and the discrete displacement.
        embedding: The discrete displacement's basis, as columns of coefficients in ``space``.
        projection: P, from coefficients in ``space`` to the discrete displacement's.
        positions: The coefficients (item, function, direction) of x on the curved items.
        curved: The indices of those among all items.
    """

    def __init__(
        self,
        space: Polynomials,
        embedding: Array,
        projection: Array,
        positions: Array,
        curved: Array,
    ) -> None:
        self.space, self._embedding, self._curved = space, embedding, curved
        projected = embedding @ projection @ positions
        skews = skew_tensors(positions.shape[2])
        # Rotations as (item, function, direction, rotation). The first function is the constant.
        self._gaps = np.tensordot(positions - projected, skews.T, 1)
        turns = np.tensordot(projected[:, 1:], skews.T, 1)
        inverse = np.linalg.inv(np.einsum("cnir,cnis->crs", turns, turns))
        self._fits = np.einsum("na,cnir,crs->cais", embedding[1:], turns, inverse, optimize=True)

    def extend(self, values: Array) -> Array:
        """R of a discrete displacement (item, function, direction)."""
        extended = self._embedding @ values
        rotations = np.einsum("cair,cai->cr", self._fits, values[self._curved])
        extended[self._curved] += np.einsum("cnir,cr->cni", self._gaps, rotations)
        return extended

    def restrict(self, moments: Array, plainly: bool = False) -> Array:
        """The transpose: from moments against ``space`` to those against Rv, or plainly v."""
        restricted = self._embedding.T @ moments
        if plainly:
            return restricted
        torques = np.einsum("cnir,cni->cr", self._gaps, moments[self._curved])
        restricted[self._curved] += np.einsum("cair,cr->cai", self._fits, torques)
        return restricted


def cell_tests(element: StressElement, maps: CellMaps) -> Tests:
    """R on all cells."""
    space, embedding, projection, geometry = _on_cell(element, maps.degree)
    curved = np.flatnonzero(maps.bend)
    nodes = maps.nodes[curved]
    return Tests(space, embedding, projection, geometry @ (nodes - nodes[:, :1]), curved)


def side_tests(element: StressElement, maps: CellMaps, sides: Sides) -> Tests:
    """R on some sides, with their nodes in the cells' order."""
    space, embedding, projection, geometry = _on_facet(element, maps.degree)
    curved = np.flatnonzero(maps.bend[sides.cells])
    nodes = maps.nodes[sides.cells[curved]]
    positions = geometry[sides.facets[curved]] @ (nodes - nodes[:, :1])
    return Tests(space, embedding, projection, positions, curved)


@cache
def _on_cell(element: StressElement, degree: int) -> tuple[Polynomials, Array, Array, Array]:
    dim, own = element.dim, element.displacement_space
    space = Polynomials(dim, max(own.degree, degree))
    rule = split_rule(dim, 2 * space.degree)
    weighted = space.values(rule.points).T * rule.weights
    carried = (weighted @ element.divergence_space.values(rule.points)).T
    geometry = weighted @ simplex.tabulate(simplex.lagrange(dim, degree), rule.points)[0]
    return space, np.eye(space.size, own.size), np.linalg.solve(element.pairing, carried), geometry


@cache
def _on_facet(element: StressElement, degree: int) -> tuple[Polynomials, Array, Array, Array]:
    dim, trace = element.dim, element.trace
    space = Polynomials(dim - 1, max(trace.degree, degree))
    rule = plain_rule(dim - 1, 2 * space.degree)
    weighted = space.values(rule.points).T * rule.weights
    embedding = weighted @ trace.values(rule.points)
    shapes = simplex.tabulate(simplex.lagrange(dim, degree), simplex.on_facets(rule.points))[0]
    return space, embedding, np.linalg.pinv(embedding), weighted @ shapes
