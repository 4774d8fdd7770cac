"""Integrals of tensor-valued bases over batches of cells.

Tensors are flattened by rows. A basis on a cell is a matrix, the *push-forward*, times a table
on the reference cell. On straight cells that matrix is constant, so a whole batch of element
matrices is one matrix product with a reference tensor; curved cells use quadrature.
"""

from abc import ABC, abstractmethod
from functools import cache, cached_property

import numpy as np

from ..core import native
from ..core.arrays import Array, kron
from ..elements.quadrature import Rule
from ..elements.stress import StressElement
from ..geometry.maps import Batch
from ..law import symmetriser
from ..statement.discretisation import Discretisation
from .tables import RowTable, Table


class Basis(ABC):
    """A table on a batch of cells.

    Args:
        table: The reference values.
        push: Matrices (cell, point, ...) from reference to physical values.
        volume: |det J| as (cell, point). Both have one point for all on straight cells.
    """

    def __init__(self, table: Table | RowTable, push: Array, volume: Array) -> None:
        self.rule, self.size = table.rule, table.size
        self._push, self._volume = push, volume

    @cached_property
    def weights(self) -> Array:
        """Physical quadrature weights (cell, point)."""
        return self._volume * self.rule.weights

    @abstractmethod
    def values(self, coefficients: Array) -> Array:
        """A field's values (cell, point, entry)."""

    @abstractmethod
    def moments(self, field: Array) -> Array:
        """Integrals (cell, function) of the basis against values (cell, point, entry)."""

    @abstractmethod
    def gram(self, law: Array) -> Array:
        """Matrices (cell, function, function) of the inner product with ``law`` on each cell."""

    @abstractmethod
    def project(self, tensor: Array) -> Array:
        """The coefficients of a constant tensor, in a basis that is orthonormal before its map."""

    def integrals(self, tensor: Array) -> Array:
        """Integrals (cell, function) of the basis against a constant tensor."""
        return self.moments(np.broadcast_to(tensor, (*self.weights.shape, len(tensor))))

    def squares(self, field: Array, other: Array | None = None) -> Array:
        """The integral over each cell of the square of a field, or of its product with another."""
        products = np.einsum("cqa,cqa->cq", field, field if other is None else other)
        return np.einsum("cq,cq->c", products, self.weights)


class _AffineBasis(Basis):
    """A basis on straight cells, whose push-forward acts on all entries."""

    def __init__(self, table: Table, push: Array, volume: Array) -> None:
        super().__init__(table, push[:, 0], volume)
        self._table = table

    def values(self, coefficients: Array) -> Array:
        reference = coefficients.reshape(-1, self.size) @ self._table.matrix.T
        return reference.reshape(-1, *self._table.values.shape[:2]) @ self._push.mT

    def moments(self, field: Array) -> Array:
        reference = field @ self._push * self.weights[..., None]
        return reference.reshape(len(field), -1) @ self._table.matrix

    def gram(self, law: Array) -> Array:
        return self._table.gram(self._push.mT @ law @ self._push * self._volume[..., None])

    def project(self, tensor: Array) -> Array:
        return np.linalg.solve(self._push, tensor) @ self._table.integrals

    def integrals(self, tensor: Array) -> Array:
        return (tensor @ self._push * self._volume) @ self._table.integrals


class _RowBasis(Basis):
    """A basis on any cells, whose push-forward acts on each row as a vector."""

    def __init__(self, table: RowTable, push: Array, volume: Array) -> None:
        super().__init__(table, np.ascontiguousarray(push), volume)
        self._table = table
        self._sizes = (len(push), len(table.rule), table.dim)

    def values(self, coefficients: Array) -> Array:
        count, points, dim = self._sizes
        rows = coefficients.reshape(count, -1, dim).mT.reshape(count * dim, -1)
        tensors, reference = np.empty((count, points, dim * dim)), rows @ self._table.matrix.T
        native.call("push_rows", *self._sizes, self._push.shape[1], self._push, reference, tensors)
        return tensors

    def moments(self, field: Array) -> Array:
        return self._pulled_moments(self._push, self.weights, field)

    def gram(self, law: Array) -> Array:
        if self._push.shape[1] == 1:
            push = kron(np.eye(self._table.dim), self._push)
            return _AffineBasis(self._table.expanded, push, self._volume).gram(law)
        products, coefficients = self._table.piecewise
        sizes = (*self._sizes, *coefficients.shape[1::2])
        matrices = np.empty((len(law), self.size, self.size))
        data = (self._push, self._volume, law, products, coefficients)
        native.call("row_gram", *sizes, *data, matrices)
        return matrices

    def project(self, tensor: Array) -> Array:
        weights = np.broadcast_to(self.rule.weights, self.weights.shape)
        constant = np.broadcast_to(tensor, (*weights.shape, len(tensor)))
        return self._pulled_moments(np.linalg.inv(self._push).mT, weights, constant)

    def _pulled_moments(self, push: Array, weights: Array, field: Array) -> Array:
        count, points, dim = self._sizes
        reference = np.empty((count * dim, points * dim))
        native.call("pull_rows", *self._sizes, push.shape[1], push, weights, field, reference)
        return (reference @ self._table.matrix).reshape(count, dim, -1).mT.reshape(count, -1)


class _StrainBasis(_RowBasis):
    """The symmetric parts of gradients."""

    def values(self, coefficients: Array) -> Array:
        return symmetric_part(super().values(coefficients))

    def moments(self, field: Array) -> Array:
        return super().moments(symmetric_part(field))

    def gram(self, law: Array) -> Array:
        projector = symmetriser(self._table.dim)
        return super().gram(projector @ law @ projector)


def symmetric_part(tensors: Array) -> Array:
    """The symmetric parts of flattened tensors."""
    entries = tensors.shape[-1]
    flat = tensors.reshape(-1, entries) @ symmetriser(round(entries**0.5))
    return flat.reshape(tensors.shape)


def row_map(batch: Batch) -> Array:
    """L in the stress's map σ = L Σ Jᵀ / |det J|.

    It is J on straight cells, where the double Piola map keeps symmetry, and the identity on
    curved cells, where each row is mapped as a vector. Forces are L times the reference ones.
    """
    if batch.curved:
        return np.broadcast_to(np.eye(batch.maps.dim), (len(batch), *[batch.maps.dim] * 2))
    return batch.maps.spans[batch.cells]


def stresses(batch: Batch, table: Table | RowTable) -> Basis:
    """A table of reference stresses on a batch. Those of a ``RowTable`` are mapped by rows."""
    jacobian = batch.jacobian(table.rule.points)
    scaled = jacobian.matrix / jacobian.volume[..., None, None]
    if isinstance(table, RowTable):
        return _RowBasis(table, scaled, jacobian.volume)
    return _AffineBasis(table, kron(jacobian.matrix, scaled), jacobian.volume)


def gradients(batch: Batch, table: RowTable) -> Basis:
    """The gradients of a displacement basis on a batch, from the scalar reference gradients."""
    jacobian = batch.jacobian(table.rule.points)
    return _RowBasis(table, jacobian.inverse.mT, jacobian.volume)


def strains(batch: Batch, table: RowTable) -> Basis:
    """Likewise its strains."""
    jacobian = batch.jacobian(table.rule.points)
    return _StrainBasis(table, jacobian.inverse.mT, jacobian.volume)


def table_of(element: StressElement, rule: Rule, values: Array) -> Table | RowTable:
    """The table for values from ``element.tabulate``."""
    if element.symmetric:
        return Table(rule, values)
    return RowTable(rule, values[:, : element.dim, :: element.dim])


@cache
def stress_table(element: StressElement, rule: Rule) -> Table | RowTable:
    """An element's table."""
    return table_of(element, rule, element.tabulate(rule.points))


def exact_rule(element: StressElement, batch: Batch, degree: int) -> Rule:
    """A rule for products of fields of ``degree``, with a margin for a curved cell's map."""
    return element.rule(2 * degree + (2 * batch.maps.degree - 2) * batch.curved)


def stress_basis(mesh: Discretisation, batch: Batch, rule: Rule | None = None) -> Basis:
    """The stress basis on a batch, by default at a rule for products of two stresses."""
    element = mesh.element_on(batch)
    return stresses(
        batch, stress_table(element, rule or exact_rule(element, batch, element.degree))
    )
