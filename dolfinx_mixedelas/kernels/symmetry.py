"""The constraint that makes the stress on a curved cell nearly symmetric."""

from functools import cache

import numpy as np

from ..core.arrays import Array
from ..elements import simplex
from ..elements.polynomials import Polynomials, skew_tensors
from ..elements.quadrature import split_rule
from ..elements.stress import StressElement
from ..geometry.maps import Batch


def skew_moments(element: StressElement, batch: Batch) -> Array:
    """Moments (cell, function, constraint) of the skew part of a curved cell's stress basis.

    They are taken against the polynomials of the element's degree on each piece, in each plane
    of rotation. As |det J| cancels against the measure, they are linear in the cell's nodes.
    """
    dim, nodes = element.dim, batch.maps.nodes[batch.cells]
    table = _reference_moments(element, batch.maps.degree)  # (node, field, polynomial)
    turned = np.einsum("rij,cvj->cirv", skew_tensors(dim), nodes - nodes[:, :1])
    moments = turned.reshape(-1, len(table)) @ table.reshape(len(table), -1)
    moments = moments.reshape(*turned.shape[:3], *table.shape[1:]).transpose(0, 3, 1, 2, 4)
    return moments.reshape(len(batch), element.size, -1)


@cache
def _reference_moments(element: StressElement, geometry_degree: int) -> Array:
    dim = element.dim
    rule = split_rule(dim, 2 * element.degree + geometry_degree - 1)
    fields = element.tabulate(rule.points)[:, :dim, ::dim]
    shapes = simplex.tabulate(simplex.lagrange(dim, geometry_degree), rule.points)[1]
    tests = Polynomials(dim, element.degree, split=True).values(rule.points)
    return np.tensordot(shapes.mT @ fields, tests * rule.weights[:, None], (0, 0))
