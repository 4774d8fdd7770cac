"""The constraint that makes a curved cell's stress nearly symmetric, and the exact correction."""

from functools import cache

import numpy as np

from ..core.arrays import Array
from ..elements import simplex
from ..elements.polynomials import Polynomials
from ..elements.quadrature import Rule, split_rule
from ..elements.stress import StressElement
from ..geometry.maps import Batch
from .bubbles import Bubbles


def field_moments(element: StressElement, batch: Batch) -> Array:
    """Moments (cell, direction, test, field) of the vector fields in a curved cell's stress rows.

    The skew part's moments are differences of these. The tests are the polynomials of the element's
    degree on each piece. As |det J| cancels against the measure, they are linear in the nodes.
    """
    nodes, table = batch.maps.nodes[batch.cells], _reference_moments(element, batch.maps.degree)
    return np.tensordot(nodes - nodes[:, :1], table, (1, 0))


@cache
def _reference_moments(element: StressElement, geometry_degree: int) -> Array:
    """As (node, test, field)."""
    dim = element.dim
    rule = split_rule(dim, 2 * element.degree + geometry_degree - 1)
    fields = element.tabulate(rule.points)[:, :dim, ::dim]
    shapes = simplex.tabulate(simplex.lagrange(dim, geometry_degree), rule.points)[1]
    tests = Polynomials(dim, element.degree, split=True).values(rule.points)
    moments = np.tensordot(shapes.mT @ fields, tests * rule.weights[:, None], (0, 0))
    return np.ascontiguousarray(moments.mT)


def symmetrising(batch: Batch, solver: Bubbles, rule: Rule, stress: Array) -> Array:
    """A τ with no divergence and no traction, for which σ + τ is symmetric.

    In 2D, div w = σ₁₂ - σ₂₁ and the rows of τ are the curls of w's components. In 3D,
    ∂_i S_mi = -ε_mij σ_ij, and they are the curls of the rows of ½ tr S I - Sᵀ.

    Args:
        batch: The cells.
        solver: One for the degree of σ det J, whose skew part must have no mean.
        rule: Where τ is wanted.
        stress: σ (cell, point, entry) at the solver's rule.
    """
    to_sources, to_stress = _curls(batch.maps.dim)
    gradients = solver.gradients(batch, rule, solver.targets(batch, stress @ to_sources))
    return (gradients.reshape(-1, len(to_stress)) @ to_stress).reshape(len(batch), len(rule), -1)


@cache
def _curls(dim: int) -> tuple[Array, Array]:
    """The matrices from σ to the divergences, and from the bubbles' gradients to τ."""
    if dim == 2:
        turn = np.array([[0.0, 1.0], [-1.0, 0.0]])
        return turn.reshape(4, 1), np.einsum("ai,jk->akij", np.eye(2), turn).reshape(4, 4)
    delta = np.eye(3)
    epsilon = np.cross(delta[:, None], delta)
    from_trace = np.einsum("ma,jki->makij", delta, epsilon) / 2
    from_transpose = np.einsum("ai,jkm->makij", delta, epsilon)
    return -epsilon.reshape(3, 9).T, (from_trace - from_transpose).reshape(27, 9)
