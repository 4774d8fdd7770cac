"""Array types, and operations on stacks of small matrices."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]

# Work arrays of about this many numbers stay in cache, and still hide Python's overhead.
_CHUNK = 400_000


def chunks(items: Array, width: int) -> Iterator[Array]:
    """Cut ``items`` into runs, for work that takes ``width`` numbers for each item."""
    step = max(4, _CHUNK // width)
    return (items[start : start + step] for start in range(0, len(items), step))


def sum_by(index: Array, values: Array, size: int) -> Array:
    """Add the rows of ``values`` into ``size`` bins. ``index`` has its leading shape."""
    shape = values.shape[index.ndim :]
    columns = values.reshape(index.size, int(np.prod(shape))).T
    sums = [np.bincount(index.ravel(), column, size) for column in columns]
    return np.stack(sums, axis=-1, dtype=float).reshape(size, *shape)


def matvec(matrices: Array, vectors: Array) -> Array:
    """Products of a stack of matrices with a stack of vectors."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def unit(vectors: Array) -> Array:
    """Vectors of length one, but for those that are zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def along(guides: Array, vectors: Array) -> Array:
    """The vectors, with those reversed that point against their guides."""
    return np.where(np.vecdot(guides, vectors)[..., None] < 0, -vectors, vectors)


def kron(a: Array, b: Array) -> Array:
    """The matrices of X -> a X bᵀ, acting on X flattened by rows."""
    product = a[..., :, None, :, None] * b[..., None, :, None, :]
    size = a.shape[-1] ** 2
    return product.reshape(*product.shape[:-4], size, size)


def block_diagonal(blocks: Array) -> Array:
    """Matrices from their diagonal blocks, given as (matrix, block, row, column)."""
    matrices, count, rows, columns = blocks.shape
    spread = np.einsum("nm,cnij->cnimj", np.eye(count), blocks)
    return spread.reshape(matrices, count * rows, count * columns)


def cofactor(matrices: Array) -> tuple[Array, Array]:
    """Cofactor matrices and determinants of 2×2 or 3×3 matrices, which may be singular."""
    cofactors = np.empty_like(matrices)
    for i, j in np.ndindex(matrices.shape[-2:]):
        cofactors[..., i, j] = _cofactor(matrices, i, j)
    return cofactors, np.einsum("...i,...i->...", matrices[..., 0, :], cofactors[..., 0, :])


def determinant(matrices: Array) -> Array:
    """Determinants of 2×2 or 3×3 matrices. LAPACK is many times slower at these sizes."""
    terms = [matrices[..., 0, j] * _cofactor(matrices, 0, j) for j in range(matrices.shape[-1])]
    return sum(terms[1:], terms[0])


def _cofactor(m: Array, i: int, j: int) -> Array:
    if m.shape[-1] == 2:
        return (-1) ** (i + j) * m[..., 1 - i, 1 - j]
    (a, b), (c, d) = ((i + 1) % 3, (i + 2) % 3), ((j + 1) % 3, (j + 2) % 3)
    return m[..., a, c] * m[..., b, d] - m[..., a, d] * m[..., b, c]


def point_text(point: Array, digits: int = 6) -> str:
    """A point, for a message."""
    return "(" + ", ".join(f"{coordinate:.{digits}g}" for coordinate in point) + ")"
