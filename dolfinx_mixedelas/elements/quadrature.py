"""Quadrature rules on the reference simplex. No point of a split rule lies between pieces."""

from dataclasses import dataclass
from functools import cache
from itertools import permutations

import numpy as np

import basix

from ..core.arrays import Array
from . import simplex


@dataclass(frozen=True, eq=False)
class Rule:
    """Points and weights. Rules are compared by identity, so that tables can be cached."""

    points: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.weights)

    def over(self, simplices: Array) -> "Rule":
        """This rule on each of several simplices, given by their vertices."""
        points = simplex.barycentric(self.points) @ simplices
        volumes = np.abs(np.linalg.det(simplices[:, 1:] - simplices[:, :1]))
        return Rule(np.vstack(list(points)), np.outer(volumes, self.weights).ravel())


@cache
def plain_rule(dim: int, degree: int) -> Rule:
    """Exact for polynomials of ``degree``, with positive weights and interior points."""
    # Basix's default has a negative weight on tetrahedra at degree 3, and points on their
    # faces at degrees 4 and 5.
    family = basix.QuadratureType
    kind = family.xiao_gimbutas if dim > 1 and degree <= 15 else family.gauss_jacobi
    return Rule(*basix.make_quadrature(simplex.cell_type(dim), max(degree, 1), kind))


@cache
def split_rule(dim: int, degree: int) -> Rule:
    """Exact for polynomials of ``degree`` on each piece."""
    return plain_rule(dim, degree).over(simplex.piece_vertices(dim))


@cache
def corner_rule(dim: int, size: int, grading: int = 1) -> Rule:
    """A rule for integrands that are rough at the cell's vertices.

    Each simplex of the full barycentric subdivision lies in one piece and touches one vertex.
    It gets a Gauss rule of ``size`` points a direction, collapsed at that vertex, where the
    distance is the power ``grading`` of the Gauss coordinate.
    """
    line, base = plain_rule(1, 2 * size - 1), plain_rule(dim - 1, 2 * size - 1)
    t = line.points[:, 0]
    points = t[:, None, None] ** grading * simplex.barycentric(base.points)
    weights = np.outer(line.weights * grading * t ** (grading * dim - 1), base.weights)
    chains = simplex.vertices(dim)[list(permutations(range(dim + 1)))]
    centroids = chains.cumsum(axis=1) / np.arange(1, dim + 2)[:, None]
    return Rule(points.reshape(-1, dim), weights.ravel()).over(centroids)


@cache
def facet_rules(dim: int, rule: Rule) -> list[Rule]:
    """A rule of the reference facet on each facet of the cell, just inside that facet's piece."""
    points, centres = simplex.on_facets(rule.points), simplex.piece_vertices(dim).mean(axis=1)
    return [Rule(own, rule.weights) for own in points + 1e-13 * (centres[:, None] - points)]
