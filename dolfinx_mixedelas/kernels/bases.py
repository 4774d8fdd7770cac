"""Integrals of tensor-valued bases over batches of cells.

Tensors are flattened by rows. A basis on a cell is a matrix, the *push-forward*, times a table
on the reference cell. On straight cells that matrix is constant, so a whole batch of element
matrices is one matrix product with a reference tensor; curved cells use quadrature.
"""

from functools import cache, cached_property

import numpy as np

from ..core.arrays import Array, kron, matvec
from ..elements.quadrature import Rule
from ..elements.stress import StressElement
from ..geometry.maps import Batch
from ..materials import symmetriser
from ..statement.discretisation import Discretisation

# The singular values of a table that are below this share of the largest are rounding errors.
_RANK = 1e-11


class Table:
    """Reference values (point, entry, function) at the points of a rule."""

    def __init__(self, rule: Rule, values: Array) -> None:
        self.rule, self.values = rule, np.ascontiguousarray(values)
        self.size: int = values.shape[2]
        self.matrix = self.values.reshape(-1, self.size)

    @classmethod
    def of_gradients(cls, rule: Rule, gradients: Array) -> "Table":
        """The gradients of a vector basis, from the scalar (point, direction, function)."""
        count, dim, _ = gradients.shape
        table = np.einsum("ij,qan->qianj", np.eye(dim), gradients)
        return cls(rule, table.reshape(count, dim * dim, -1))

    @cached_property
    def products(self) -> Array:
        """The reference tensor: integrals of products, as (pair of entries, pair of functions)."""
        weighted = self.values * self.rule.weights[:, None, None]
        products = np.tensordot(weighted, self.values, (0, 0)).transpose(0, 2, 1, 3)
        return products.reshape(-1, self.size**2)

    @cached_property
    def integrals(self) -> Array:
        """Integrals (entry, function)."""
        return np.tensordot(self.rule.weights, self.values, 1)

    @cached_property
    def piecewise(self) -> "Piecewise":
        """The table in each piece's own polynomials. The rule must be one on the split."""
        return Piecewise(self)


class Piecewise:
    """A table as coefficients in orthonormal polynomials φ on each piece.

    A piece has far fewer of these than the table has functions, or the rule points. So an
    integral with a varying weight is taken of the products φ_a φ_b, and transformed afterwards.
    """

    def __init__(self, table: Table) -> None:
        pieces, entries = table.rule.points.shape[1] + 1, table.values.shape[1]
        roots = np.sqrt(table.rule.weights).reshape(pieces, -1, 1)
        weighted = roots * table.values.reshape(pieces, roots.shape[1], -1)
        bases, sizes, _ = np.linalg.svd(weighted, full_matrices=False)
        bases = bases[..., : (sizes > _RANK * sizes.max()).sum(axis=1).max()]  # (piece, point, a)
        self._count = bases.shape[2]
        products = bases[..., :, None] * bases[..., None, :]
        self._products = np.ascontiguousarray(products.reshape(pieces, -1, self._count**2).mT)
        #: As (piece, polynomial and entry, function).
        self.coefficients = (bases.mT @ weighted).reshape(pieces, self._count * entries, -1)

    def apply(self, matrices: Array) -> Array:
        """Moments against φ of matrices (cell, point, row, entry) times the table.

        Returns:
            An array (cell, piece and polynomial and row, function).
        """
        cells, _, rows, entries = matrices.shape
        pieces, count = len(self._products), self._count
        moments = self._products @ matrices.reshape(cells, pieces, -1, rows * entries)
        moments = moments.reshape(cells, pieces, count, count, rows, entries)
        moments = moments.transpose(1, 0, 2, 4, 3, 5).reshape(pieces, -1, count * entries)
        applied = (moments @ self.coefficients).reshape(pieces, cells, count * rows, -1)
        return applied.swapaxes(0, 1).reshape(cells, pieces * count * rows, -1)


class Basis:
    """A table on a batch of cells.

    Args:
        table: The reference values.
        push: Matrices (cell, point, entry, entry) from reference to physical values.
        volume: |det J| as (cell, point). Both have one point for all on straight cells.
    """

    def __init__(self, table: Table, push: Array, volume: Array) -> None:
        self.table, self._push, self._volume = table, push, volume
        self._straight = push.shape[1] == 1

    def with_table(self, table: Table) -> "Basis":
        """Another basis that is mapped in the same way, at the same rule."""
        return Basis(table, self._push, self._volume)

    @cached_property
    def weights(self) -> Array:
        """Physical quadrature weights (cell, point)."""
        return self._volume * self.table.rule.weights

    def values(self, coefficients: Array) -> Array:
        """A field's values (cell, point, entry)."""
        table = self.table
        reference = coefficients.reshape(-1, table.size) @ table.matrix.T
        return self._apply(self._push, reference.reshape(-1, *table.values.shape[:2]))

    def moments(self, field: Array) -> Array:
        """Integrals (cell, function) of the basis against values (cell, point, entry)."""
        reference = self._apply(self._push.mT, field) * self.weights[..., None]
        return reference.reshape(len(field), -1) @ self.table.matrix

    def integrals(self, tensor: Array) -> Array:
        """Integrals (cell, function) of the basis against a constant tensor."""
        if self._straight:
            return (tensor @ self._push[:, 0] * self._volume) @ self.table.integrals
        return self.moments(np.broadcast_to(tensor, self._push.shape[:3]))

    def gram(self, law: Array) -> Array:
        """Matrices (cell, function, function) of the inner product with ``law`` on each cell."""
        table = self.table
        pulled = self._push.mT @ law[:, None] @ self._push * self._volume[..., None, None]
        if self._straight:
            matrices = pulled.reshape(len(law), -1) @ table.products
            return matrices.reshape(-1, table.size, table.size)
        return table.piecewise.coefficients.reshape(-1, table.size).T @ table.piecewise.apply(
            pulled
        )

    def project(self, tensor: Array) -> Array:
        """The coefficients of a constant tensor, in a basis that is orthonormal before its map."""
        constant = np.broadcast_to(tensor[:, None], (*self._push.shape[:3], 1))
        reference = np.linalg.solve(self._push, constant)[..., 0] * self.table.rule.weights[:, None]
        return reference.reshape(len(reference), -1) @ self.table.matrix

    def squares(self, field: Array, other: Array | None = None) -> Array:
        """The integral over each cell of the square of a field, or of its product with another."""
        products = np.einsum("cqa,cqa->cq", field, field if other is None else other)
        return np.einsum("cq,cq->c", products, self.weights)

    def _apply(self, matrices: Array, field: Array) -> Array:
        return field @ matrices[:, 0].mT if self._straight else matvec(matrices, field)


def row_map(batch: Batch) -> Array:
    """L in the stress's map σ = L Σ Jᵀ / |det J|.

    It is J on straight cells, where the double Piola map keeps symmetry, and the identity on
    curved cells, where each row is mapped as a vector. Forces are L times the reference ones.
    """
    if batch.curved:
        return np.broadcast_to(np.eye(batch.maps.dim), (len(batch), *[batch.maps.dim] * 2))
    return batch.maps.spans[batch.cells]


def stresses(batch: Batch, table: Table) -> Basis:
    """A table of reference stresses on a batch."""
    jacobian = batch.jacobian(table.rule.points)
    scaled = jacobian.matrix / jacobian.volume[..., None, None]
    return Basis(table, kron(row_map(batch)[:, None], scaled), jacobian.volume)


def strains(batch: Batch, table: Table) -> Basis:
    """The strains of a displacement basis on a batch, from its reference gradients."""
    jacobian, dim = batch.jacobian(table.rule.points), batch.maps.dim
    push = symmetriser(dim) @ kron(np.eye(dim), jacobian.inverse.mT)
    return Basis(table, push, jacobian.volume)


@cache
def stress_table(element: StressElement, rule: Rule) -> Table:
    """An element's table."""
    return Table(rule, element.tabulate(rule.points))


def exact_rule(element: StressElement, batch: Batch, degree: int) -> Rule:
    """A rule for products of fields of ``degree``, with a margin for a curved cell's map."""
    return element.rule(2 * degree + (2 * batch.maps.degree - 2) * batch.curved)


def stress_basis(mesh: Discretisation, batch: Batch, rule: Rule | None = None) -> Basis:
    """The stress basis on a batch, by default at a rule for products of two stresses."""
    element = mesh.element_on(batch)
    return stresses(
        batch, stress_table(element, rule or exact_rule(element, batch, element.degree))
    )
