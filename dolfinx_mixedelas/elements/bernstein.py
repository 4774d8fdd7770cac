"""Bernstein's polynomials on a simplex. A sum of them is not negative if no coefficient is."""

from functools import cache
from itertools import product

import numpy as np
from scipy.special import factorial

from ..core.arrays import Array
from . import simplex


@cache
def powers(dim: int, degree: int) -> Array:
    """Those of the barycentric coordinates in each function."""
    return np.array(
        [own for own in product(range(degree + 1), repeat=dim + 1) if sum(own) == degree]
    )


def values(degree: int, barycentric: Array) -> Array:
    """The functions (..., function) at points given by their barycentric coordinates."""
    own = powers(barycentric.shape[-1] - 1, degree)
    factors = factorial(degree) / factorial(own).prod(axis=1)
    return factors * (barycentric[..., None, :] ** own).prod(axis=-1)


@cache
def at_lagrange_nodes(dim: int, degree: int) -> Array:
    """The matrix from coefficients to the values at the Lagrange nodes of the same degree."""
    return values(degree, simplex.barycentric(simplex.lagrange(dim, degree).points))
