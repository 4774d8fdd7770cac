"""What all stress elements share: from a spanning set to a Basix element and its matrices.

Basix has no polynomials on a barycentric split. So a stress element is a discontinuous Basix
element on the parent cell whose value is a *stack* of polynomials, and ``combine`` turns the
stack into the tensor: for a macro element, by picking the piece that holds the point.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

import basix
import basix.ufl

from ..core.arrays import Array
from . import simplex
from .polynomials import Polynomials, hdiv_tensors, kernel, orthonormalise, unit_tensors
from .quadrature import Rule, plain_rule, split_rule
from .trace import trace_element


class StressElement(ABC):
    """A space of stresses on the reference cell.

    The basis is orthonormal, and its first ``num_solenoidal`` functions are free of divergence.
    Without symmetry the rows are independent: function n d + i has vector field n in row i.

    Args:
        dim: The dimension of the cell.
        degree: The degree k of the tractions on a facet.
        symmetric: False gives the variant for curved cells, where symmetry is a constraint.
    """

    name: ClassVar[str]
    dims: ClassVar[tuple[int, ...]] = (2, 3)
    #: The lowest degree, which is the default, and whether there are higher ones.
    lowest_degree: ClassVar[int]
    any_degree: ClassVar[bool] = False
    #: Whether the stress is piecewise on the barycentric split.
    split: ClassVar[bool] = False
    #: Whether the element can be used on curved cells.
    curves: ClassVar[bool] = False
    #: Whether the tractions on different facets are independent, so the multiplier is unique.
    unique_trace: ClassVar[bool] = True

    def __init__(self, dim: int, degree: int, symmetric: bool = True) -> None:
        self.dim, self.degree, self.symmetric = dim, degree, symmetric
        self.units = unit_tensors(dim, symmetric)
        self.trace = trace_element(dim, degree)

    @property
    @abstractmethod
    def divergence_space(self) -> Polynomials:
        """The space that each component of the divergence fills."""

    @property
    def displacement_space(self) -> Polynomials:
        """The space of each component of the discrete displacement."""
        return self.divergence_space

    def span(self, points: Array) -> Array:
        """The stacks of a basis, as (field, stack entry, point).

        By default: all fields of the element's degree, on the cell or on each piece, that have
        continuous tractions and a divergence in ``divergence_space``.
        """
        scalars, fields = self._polynomial_fields
        by_piece = fields.reshape(len(fields), scalars.pieces, -1, len(self.units))
        stacks = by_piece.mT @ scalars.extended(points)[:, 0].mT
        return stacks.reshape(len(fields), -1, len(points))

    def combine(self, stack: Any, coordinates: Sequence[Any], inside: Sequence[Any]) -> list[Any]:
        """The tensor's coefficients in ``units``. Must work on NumPy arrays and on UFL.

        Args:
            stack: The entries of the Basix element's value.
            coordinates: The barycentric coordinates.
            inside: For each piece, 1 inside it and 0 outside.
        """
        size, weights = len(self.units), inside if self.split else [1]
        return [sum(w * stack[i * size + c] for i, w in enumerate(weights)) for c in range(size)]

    def rule(self, degree: int) -> Rule:
        """A rule that treats the stress like a polynomial of its degree on each piece."""
        return split_rule(self.dim, degree)

    @cached_property
    def ufl_element(self) -> Any:
        """The Basix custom element. Its functionals are L² moments against its own basis."""
        cell, rule = simplex.cell_type(self.dim), self.rule(2 * self.degree)
        parent = plain_rule(self.dim, 2 * self.degree)
        legendre = Polynomials(self.dim, self.degree).values(parent.points)
        span = self.span(parent.points) * parent.weights @ legendre
        entries = self._tensors(np.eye(span.shape[1])[..., None] * rule.weights, rule.points)
        moments = (self.tabulate(rule.points).mT @ entries).transpose(1, 2, 0)
        # A stack is a polynomial on the cell, so its values at the cell's own few points say all.
        # Basix takes seconds to sign an element with as many points as the split rule has.
        extension = Polynomials(self.dim, self.degree).values(rule.points) @ legendre.T
        moments = moments @ (extension * parent.weights)
        counts = [len(entities) for entities in basix.topology(cell)[:-1]]
        # Basix signs the element by printing each number, which this formatter makes much quicker.
        with np.printoptions(formatter={"float": lambda number: float(number).hex()}):
            return basix.ufl.custom_element(
                cell,
                [span.shape[1]],
                np.ascontiguousarray(orthonormalise(span.reshape(len(span), -1).T).T),
                [[np.zeros((0, self.dim))] * n for n in counts] + [[parent.points]],
                [[np.zeros((0, span.shape[1], 0, 1))] * n for n in counts]
                + [[np.ascontiguousarray(moments[..., None])]],
                0,
                basix.MapType.identity,
                basix.SobolevSpace.L2,
                True,
                -1,
                self.degree,
            )

    @property
    def size(self) -> int:
        """The dimension of the space."""
        return len(self._basis)

    @property
    def num_solenoidal(self) -> int:
        """The dimension of the divergence-free subspace."""
        return self.size - self.dim * self.displacement_space.size

    def tabulate(self, points: Array, pieces: Array | None = None) -> Array:
        """The basis as (point, entry of the tensor, function), on ``pieces`` if given."""
        if self.symmetric:
            return self._tensors(self.span(points), points, pieces) @ self._basis
        one = slice(None, None, self.dim)  # The first row's fields
        fields = self._tensors(self.span(points)[one], points, pieces)[:, : self.dim]
        values = np.einsum("qan,ij->qianj", fields @ self._basis[one, one], np.eye(self.dim))
        return values.reshape(len(points), self.dim**2, self.size)

    @cached_property
    def tractions(self) -> Array:
        """Moments of the traction against the trace basis: (facet, node, component, function)."""
        rule = plain_rule(self.dim - 1, 2 * self.degree)
        table = self._tractions(self.tabulate, rule)
        moments = np.einsum("qm,fqin->fmin", self.trace.values(rule.points), table)
        # A solenoidal field has no net force. What rounding leaves of one is alike on all cells,
        # and would add up along a slender body.
        solenoidal = moments[..., : self.num_solenoidal]
        solenoidal -= solenoidal.mean(axis=(0, 1))
        return moments

    @cached_property
    def antidivergence(self) -> Array:
        """Maps moments of a divergence to the coefficients after the solenoidal ones."""
        return np.linalg.inv(self._divergence(self.tabulate)[:, self.num_solenoidal :])

    @cached_property
    def pairing(self) -> Array:
        """Integrals of the divergence basis (rows) against the displacement basis."""
        rule = split_rule(self.dim, 2 * self.degree)
        rows, columns = self.divergence_space, self.displacement_space
        return rows.values(rule.points).T * rule.weights @ columns.values(rule.points)

    @cached_property
    def _polynomial_fields(self) -> tuple[Polynomials, Array]:
        scalars, target = Polynomials(self.dim, self.degree, self.split), self.divergence_space
        units = self.units if self.symmetric else self.units[: self.dim]  # Or the first row's
        fields = hdiv_tensors(scalars, units, None if target.split else target.degree)
        copies = np.einsum("npu,ik->nipku", fields, np.eye(self._copies))
        return scalars, copies.reshape(-1, scalars.size, len(self.units))

    @property
    def _copies(self) -> int:
        """How many independent copies of one space this is."""
        return 1 if self.symmetric else self.dim

    @cached_property
    def _basis(self) -> Array:
        """The basis functions as columns of coefficients in the span."""

        def tabulate(points: Array) -> Array:
            return self._tensors(self.span(points), points)

        rule = self.rule(2 * self.degree)
        weighted = np.vstack(list(tabulate(rule.points) * np.sqrt(rule.weights)[:, None, None]))
        one = slice(None, None, self._copies)
        unit = np.linalg.inv(np.linalg.cholesky(weighted[:, one].T @ weighted[:, one])).T
        divergence = self._divergence(tabulate)[one, one] @ unit
        basis = unit @ np.hstack([kernel(divergence).T, orthonormalise(divergence.T)])
        return np.kron(basis, np.eye(self._copies))

    def _tensors(self, stacks: Array, points: Array, pieces: Array | None = None) -> Array:
        pieces = simplex.piece_of(points) if pieces is None else pieces
        inside = [pieces == i for i in range(self.dim + 1)]
        parts = self.combine(stacks.swapaxes(0, 1), list(simplex.barycentric(points).T), inside)
        return self.units.reshape(len(parts), -1).T @ np.array(parts).transpose(2, 0, 1)

    def _tractions(self, tabulate: Any, rule: Rule) -> Array:
        """Tractions times quadrature weights, as (facet, point, component, function)."""
        table = np.array([tabulate(points) for points in simplex.on_facets(rule.points)])
        table = table.reshape(self.dim + 1, len(rule), self.dim, self.dim, -1)
        return np.einsum("fqijn,fj,q->fqin", table, simplex.normals(self.dim), rule.weights)

    def _divergence(self, tabulate: Any) -> Array:
        """Moments of the divergence against the displacement basis, integrated by parts."""
        cell, facet = self.rule(2 * self.degree), plain_rule(self.dim - 1, 2 * self.degree)
        tests = self.displacement_space
        traces = np.array([tests.values(points) for points in simplex.on_facets(facet.points)])
        tensors = tabulate(cell.points).reshape(len(cell), self.dim, self.dim, -1)
        gradients = tests.tabulate(cell.points)[1:] * cell.weights[:, None]
        moments = np.einsum("fqu,fqin->uin", traces, self._tractions(tabulate, facet))
        moments -= np.einsum("jqu,qijn->uin", gradients, tensors)
        return moments.reshape(self.dim * tests.size, -1)
