"""Bounding the part of the residual that is no polynomial, by Korn's and the trace inequality.

Both are used on the regular simplex, where their constants are known. With F the Jacobian from
there and v̂ = Fᵀv, the strain of v̂ is Fᵀε(v)F + Γv̂, where Γ = F⁻¹∇F is zero on a straight cell.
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
# The bound needs KORN |Γ| < 1. Γ is only sampled, so it is given up before that.
_TOO_CURVED = 0.9


def korn_factors(model: Model, batch: Batch) -> tuple[Array, Array]:
    """The work on a unit of energy of a residual with no force or moment, per unit of its norm.

    Returns:
        For each cell the factors on the norms in the reference cell and on its facets, and whether
        the cell is too curved for them to hold.
    """
    dim, to_regular = model.dim, np.linalg.inv(simplex.regular(model.dim))
    points = simplex.lattice(dim, model.maps.degree + 1)
    jacobian = batch.jacobian(points)
    shapes = jacobian.matrix @ to_regular
    # Mapping a strain stretches it by at most F's largest singular value squared. Mapping the
    # displacement back stretches it by at most one over the least.
    squares = np.linalg.eigvalsh(shapes.mT @ shapes)
    strain = (squares[..., -1] / np.sqrt(jacobian.volume)).max(axis=1)
    distortion = strain / np.sqrt(np.maximum(squares[..., 0], 0).min(axis=1))

    feedback = np.zeros(len(batch))
    if batch.curved:
        hessians = to_regular.T @ batch.hessians(points) @ to_regular
        gamma = simplex.regular(dim) @ jacobian.inverse @ hessians.reshape(*shapes.shape[:3], -1)
        feedback = KORN[dim] * np.sqrt(np.linalg.eigvalsh(gamma @ gamma.mT)[..., -1].max(axis=1))

    # The norms are on the reference facet and cell instead of the regular ones.
    measures = np.linalg.det(simplex.regular(dim)) / np.linalg.det(simplex.regular(dim - 1))
    trace = TRACE[dim] * np.sqrt(measures)
    factors = distortion * np.sqrt(model.laws.largest_compliance(batch.cells))
    factors /= 1 - np.minimum(feedback, _TOO_CURVED)
    return np.outer(factors, [KORN[dim], trace]), feedback > _TOO_CURVED
