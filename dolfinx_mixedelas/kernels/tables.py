"""Tensor-valued bases on the reference cell, tabulated at the points of a rule."""

from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..elements.quadrature import Rule

# The singular values of a table that are below this share of the largest are rounding errors.
_RANK = 1e-11


class Table:
    """Reference values (point, entry, function), with tensors flattened by rows."""

    def __init__(self, rule: Rule, values: Array) -> None:
        self.rule, self.values = rule, np.ascontiguousarray(values)
        self.size: int = values.shape[2]
        self.matrix = self.values.reshape(-1, self.size)

    def gram(self, laws: Array) -> Array:
        """The matrices of the inner products with constant symmetric ``laws`` on the entries."""
        distinct, products = self._products
        matrices = laws.reshape(len(laws), -1) @ distinct @ products
        return matrices.reshape(-1, self.size, self.size)

    @cached_property
    def integrals(self) -> Array:
        """Integrals (entry, function)."""
        return np.tensordot(self.rule.weights, self.values, 1)

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        """The reference tensor (pair of entries, pair of functions), as two thinner factors."""
        weighted = self.values * self.rule.weights[:, None, None]
        products = np.tensordot(weighted, self.values, (0, 0)).transpose(0, 2, 1, 3)
        products = (products + products.swapaxes(0, 1)).reshape(-1, self.size**2) / 2
        # Symmetry makes many rows equal. Each is kept once, so that no digit is lost.
        fingerprints = products @ np.random.default_rng(0).standard_normal(self.size**2)
        gaps = np.abs(fingerprints[:, None] - fingerprints)
        first = (gaps <= 1e-14 * np.abs(fingerprints).max()).argmax(axis=1)
        kept = np.unique(first)
        return (first[:, None] == kept).astype(float), products[kept]


class RowTable:
    """Tensors with one nonzero row, which is one of some vector fields (point, direction, field).

    Function n d + i has field n in row i. Gradients of displacements are like this, and so are the
    stresses of curved cells.
    """

    def __init__(self, rule: Rule, fields: Array) -> None:
        self.rule, self.fields = rule, np.ascontiguousarray(fields)
        self.dim: int = fields.shape[1]
        self.size: int = self.dim * fields.shape[2]
        self.matrix = self.fields.reshape(-1, fields.shape[2])

    @cached_property
    def expanded(self) -> Table:
        """The same functions with all their entries."""
        values = np.einsum("ij,qan->qianj", np.eye(self.dim), self.fields)
        return Table(self.rule, values.reshape(len(self.rule), self.dim**2, self.size))

    @cached_property
    def polynomials(self) -> Array:
        """Orthonormal polynomials φ that span the fields' entries, as (piece, point, function).

        They are multiplied by the roots of the weights. The rule must be one on the split.
        """
        bases, sizes, _ = np.linalg.svd(self._weighted, full_matrices=False)
        return bases[..., : (sizes > _RANK * sizes.max()).sum(axis=1).max()]

    @cached_property
    def piecewise(self) -> tuple[Array, Array]:
        """The products φ_a φ_b (piece, a, b, point), and the fields (piece, a, direction, field).

        A piece has far fewer φ than the table has functions, or the rule points. So an integral
        with a varying weight is taken of these products, and transformed afterwards.
        """
        values = self.polynomials.mT
        products = np.ascontiguousarray(values[:, :, None] * values[:, None])
        return products, (values @ self._weighted).reshape(*values.shape[:2], self.dim, -1)

    @property
    def _weighted(self) -> Array:
        roots = np.sqrt(self.rule.weights).reshape(self.dim + 1, -1, 1)
        return roots * self.fields.reshape(*roots.shape[:2], -1)
