"""Factorising stacks of small matrices. A singular one raises ``LinAlgError``, as in NumPy."""

import numpy as np

from . import native
from .arrays import Array

# Up to this size LAPACK's overhead is most of its time, and a plain loop is several times faster.
_SMALL = 64


def invert(matrices: Array) -> Array:
    """The inverses. ``matrices`` may be overwritten."""
    if matrices.shape[1] > _SMALL:
        return np.linalg.inv(matrices)
    matrices = np.ascontiguousarray(matrices, float)
    native.call("gauss_jordan", *matrices.shape[:2], matrices)
    return matrices


def condense(matrices: Array, eliminated: int) -> tuple[Array, Array]:
    """Eliminate the first unknowns of symmetric matrices [[A, B], [Bᵀ, D]], which are overwritten.

    Only the upper triangle is read. There is no pivoting, so A must be definite, or a saddle point
    whose definite block comes first.

    Returns:
        A⁻¹B, and D - BᵀA⁻¹B. The latter is symmetric whatever the rounding.
    """
    matrices = np.ascontiguousarray(matrices, float)
    native.call("condense", *matrices.shape[:2], eliminated, matrices)
    return matrices[:, :eliminated, eliminated:], matrices[:, eliminated:, eliminated:]


def solve_definite(matrices: Array, right: Array) -> Array:
    """Solve symmetric definite systems for right-hand sides (matrix, row, column)."""
    count, size, columns = right.shape
    bordered = np.zeros((count, size + columns, size + columns))
    bordered[:, :size, :size], bordered[:, :size, size:] = matrices, right
    return condense(bordered, size)[0]
