"""Polynomial spaces on the cell and on its split, and subspaces cut out by constraints."""

from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

import basix

from ..core.arrays import Array
from . import simplex
from .quadrature import split_rule


@dataclass(frozen=True)
class Polynomials:
    """An orthonormal basis for the polynomials of a degree, on the cell or on each piece."""

    dim: int
    degree: int
    split: bool = False

    @property
    def pieces(self) -> int:
        """The number of pieces."""
        return self.dim + 1 if self.split else 1

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return self.pieces * comb(self.degree + self.dim, self.dim)

    def extended(self, points: Array) -> Array:
        """Each piece's polynomials, continued over the whole cell.

        Returns:
            An array (piece, derivative, point, function), where derivative 0 is the value.
        """
        return np.array([self._on_piece(points, piece, 1) for piece in range(self.pieces)])

    def tabulate(self, points: Array, piece: int | None = None) -> Array:
        """Values and derivatives (derivative, point, function), on ``piece`` if given."""
        pieces = simplex.piece_of(points) if piece is None else np.full(len(points), piece)
        inside = pieces * self.split == np.arange(self.pieces)[:, None]
        return np.concatenate(self.extended(points) * inside[:, None, :, None], axis=-1)

    def values(self, points: Array) -> Array:
        """Values (point, function)."""
        pieces = simplex.piece_of(points) * self.split
        table = np.zeros((len(points), self.pieces, self.size // self.pieces))
        for piece in range(self.pieces):
            if (own := pieces == piece).any():
                table[own, piece] = self._on_piece(points[own], piece, 0)[0]
        return table.reshape(len(points), self.size)

    def _on_piece(self, points: Array, piece: int, order: int) -> Array:
        """Values, and for order 1 derivatives, as (derivative, point, function)."""
        corners = simplex.piece_vertices(self.dim, self.split)[piece]
        inverse = np.linalg.inv(corners[1:] - corners[0])
        table = basix.polynomials.tabulate_polynomial_set(
            simplex.cell_type(self.dim),
            basix.PolysetType.standard,
            self.degree,
            order,
            np.ascontiguousarray((points - corners[0]) @ inverse),
        ).transpose(0, 2, 1)
        if order:
            table = np.concatenate([table[:1], np.tensordot(inverse, table[1:], 1)])
        return np.sqrt(self.pieces) * table

    def jumps(self) -> list[tuple[Array, Array]]:
        """For each facet between two pieces, its normal and the jumps (point, function)."""
        corners, normals = simplex.piece_vertices(self.dim), simplex.normals(self.dim)
        weights = simplex.barycentric(simplex.lattice(self.dim - 1, self.degree))
        jumps = []
        for i, j in combinations(range(self.pieces), 2):
            points = weights @ np.delete(corners[i], j, axis=0)
            jump = self.tabulate(points, i)[0] - self.tabulate(points, j)[0]
            jumps.append((normals[i] - normals[j], jump))
        return jumps


def unit_tensors(dim: int, symmetric: bool = True) -> Array:
    """An orthonormal basis for the symmetric matrices, or for all of them."""
    units = np.eye(dim * dim).reshape(-1, dim, dim)
    if not symmetric:
        return units
    upper = (units + units.mT)[np.triu(np.ones((dim, dim), bool)).ravel()]
    return upper / np.linalg.norm(upper, axis=(1, 2), keepdims=True)


def skew_tensors(dim: int) -> Array:
    """A basis for the skew matrices: one for each plane of rotation."""
    units = unit_tensors(dim, symmetric=False)
    return (units - units.mT)[np.tri(dim, k=-1, dtype=bool).ravel()]


def hdiv_tensors(scalars: Polynomials, units: Array, div_degree: int | None = None) -> Array:
    """The tensor fields with entries in ``scalars`` and continuous tractions.

    Args:
        scalars: The space of each entry.
        units: A basis for the values.
        div_degree: If given, the divergence must be one polynomial of this degree.

    Returns:
        Orthonormal coefficients (field, scalar function, unit).
    """
    size = scalars.size * len(units)
    constraints = [np.einsum("qp,cij,j->qipc", jump, units, n) for n, jump in scalars.jumps()]
    if div_degree is not None:
        rule = split_rule(scalars.dim, 2 * scalars.degree)
        allowed = Polynomials(scalars.dim, div_degree).values(rule.points)
        excess = np.eye(len(rule)) - allowed @ allowed.T * rule.weights
        gradients = excess @ scalars.tabulate(rule.points)[1:]
        constraints.append(np.einsum("jqp,cij->qipc", gradients, units))
    rows = np.vstack([np.zeros((1, size)), *(c.reshape(-1, size) for c in constraints)])
    return kernel(rows).reshape(-1, scalars.size, len(units))


def split_bubbles(dim: int, degree: int) -> Array:
    """The continuous piecewise polynomials that vanish on the cell's boundary.

    Returns:
        Orthonormal coefficients (bubble, function of ``Polynomials(dim, degree, True)``).
    """
    scalars = Polynomials(dim, degree, split=True)
    facets = simplex.on_facets(simplex.lattice(dim - 1, degree))
    boundary = [scalars.tabulate(points, i)[0] for i, points in enumerate(facets)]
    return kernel(np.vstack([*boundary, *(jump for _, jump in scalars.jumps())]))


def kernel(constraints: Array) -> Array:
    """An orthonormal basis for the null space, in rows, that is the same on every rank.

    The basis that an SVD returns depends on rounding. Projecting fixed vectors onto it gives
    one that depends on the space alone, so that ranks on different processors agree.
    """
    _, sizes, directions = np.linalg.svd(np.linalg.qr(constraints, mode="r"))
    basis = directions[np.count_nonzero(sizes > 1e-8) :].T  # The constraints are of order one.
    fixed = np.random.default_rng(0).standard_normal(basis.shape)
    return (basis @ orthonormalise(basis.T @ fixed)).T


def orthonormalise(columns: Array) -> Array:
    """Gram-Schmidt, without the arbitrary signs of a QR factorisation."""
    q, r = np.linalg.qr(columns)
    return q * np.sign(r.diagonal())
