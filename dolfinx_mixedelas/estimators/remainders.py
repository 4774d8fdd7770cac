"""Bounding the part of the residual that is no polynomial, by Korn's and the trace inequality.

Both are used on the regular simplex, where their constants are known. With F the Jacobian from
there and v̂ = Fᵀv, the strain of v̂ is Fᵀε(v)F + Γv̂, where Γ = F⁻¹∇F is zero on a straight cell.
That serves while Γ is small. On any cell, the rotation of v is bounded by its strain through a
right inverse of the divergence, which the Piola map carries over from the regular simplex.
"""

import numpy as np

from ..core.arrays import Array
from ..elements import simplex
from ..geometry.maps import Batch
from ..statement.model import Model

# On the simplex with unit edges, ‖v‖_K ≤ KORN ‖ε(v)‖_K and ‖v‖_F ≤ TRACE ‖ε(v)‖_K if v is
# orthogonal to the rigid motions. These are computed, not proved: Galerkin eigenvalues, which
# converge from below, plus a margin of about 5 %. The tests compute them again.
KORN = {2: 0.40, 3: 0.38}
TRACE = {2: 1.49, 3: 1.49}
# There any q without a mean is the divergence of a z that vanishes on the boundary, and has
# ‖∇z‖ ≤ ‖q‖ / INF_SUP. For the triangle that is Horgan and Payne's bound. For the tetrahedron it is
# computed too: about half of the Galerkin eigenvalue, as that converges slowly from above.
INF_SUP = {2: 0.25, 3: 0.12}
# The first way needs KORN |Γ| < 1. Γ is only sampled, so it is given up before that.
_TOO_CURVED = 0.9


def korn_factors(model: Model, batch: Batch) -> Array:
    """The work on a unit of energy of a residual with no force or moment, per unit of its norm.

    Returns:
        For each cell, the factors on the norms in the reference cell and on its facets.
    """
    dim, to_regular = model.dim, np.linalg.inv(simplex.regular(model.dim))
    points = simplex.lattice(dim, model.maps.degree + 1)
    jacobian = batch.jacobian(points)
    shapes, roots = jacobian.matrix @ to_regular, np.sqrt(jacobian.volume)
    squares = np.linalg.eigvalsh(shapes.mT @ shapes)
    least, most = np.sqrt(np.maximum(squares[..., 0], 0)), np.sqrt(squares[..., -1])

    # Mapping a strain stretches it by at most F's largest singular value squared. Mapping the
    # displacement back stretches it by at most one over the least.
    distortion = (most**2 / roots).max(axis=1) / least.min(axis=1)
    factors = np.outer(distortion, [KORN[dim], TRACE[dim]])
    if batch.curved:
        hessians = to_regular.T @ batch.hessians(points) @ to_regular
        gamma = simplex.regular(dim) @ jacobian.inverse @ hessians.reshape(*shapes.shape[:3], -1)
        feedback = KORN[dim] * np.sqrt(np.linalg.eigvalsh(gamma @ gamma.mT)[..., -1].max(axis=1))
        factors /= 1 - np.minimum(feedback, _TOO_CURVED)[:, None]
        factors[feedback > _TOO_CURVED] = np.inf
        factors = np.minimum(factors, _by_rotation(gamma, least, most, roots))

    # The norms are on the reference facet and cell instead of the regular ones.
    measures = np.linalg.det(simplex.regular(dim)) / np.linalg.det(simplex.regular(dim - 1))
    factors[:, 1] *= np.sqrt(measures)
    return factors * np.sqrt(model.laws.largest_compliance(batch.cells))[:, None]


def _by_rotation(gamma: Array, least: Array, most: Array, roots: Array) -> Array:
    """The factors for any Γ, from samples of it, of F's singular values and of √det F."""
    dim = gamma.shape[2]
    height = np.sqrt((dim + 1) / (2 * dim))
    # The gradient of z = F ẑ / det F is F (∇ẑ + (Γ - tr Γ) ẑ) F⁻¹ / det F.
    # And ‖ẑ‖ ≤ height ‖∇ẑ‖ / π.
    gamma = gamma.reshape(*gamma.shape[:3], dim, dim)
    lower = gamma - np.eye(dim)[:, :, None] * np.einsum("cqiia->cqa", gamma)[:, :, None, None]
    growth = 1 + height / np.pi * np.sqrt((lower**2).sum(axis=(2, 3, 4)).max(axis=1))
    inverse = (most / least / roots).max(axis=1) * roots.max(axis=1) * growth / INF_SUP[dim]
    gradient = (most / roots).max(axis=1) * np.sqrt(1 + 4 * inverse**2)

    # Poincaré's inequality on a convex body of unit diameter, and the trace inequality from it
    trace = np.sqrt((dim / np.pi**2 + 2 / np.pi) / height)
    return np.outer(gradient, [1 / np.pi, trace])
