"""The reference matrices of the stress ρ that balances a polynomial residual on a cell's split."""

from functools import cache

import numpy as np

from ..core.arrays import Array
from ..elements import simplex
from ..elements.polynomials import Polynomials, hdiv_tensors, unit_tensors
from ..elements.quadrature import plain_rule, split_rule
from ..elements.stress import StressElement


def regular_simplex(dim: int) -> Array:
    """The Jacobian from the reference cell to the simplex with unit edges."""
    return np.linalg.cholesky((1 + np.eye(dim)) / 2).T


class Balancing:
    """Reference matrices that balance a polynomial residual.

    Attributes:
        body: The polynomials for the residual in the cell.
        facet: Those for the residual on a facet.
        stress: From all moments to the orthonormal coefficients of ρ on the regular simplex.
        equilibrated: From the body force's moments in the method to those of -div σ_h.
        from_trace: From moments against the trace basis to moments against ``facet``.
        on_facets: The coefficients in ``facet`` of each function of ``body``.
    """

    def __init__(self, element: StressElement, body: Polynomials) -> None:
        dim, self.body = element.dim, body
        degree = self.body.degree + 1
        self.facet, entries = Polynomials(dim - 1, degree), Polynomials(dim, degree, split=True)
        regular, units = regular_simplex(dim), unit_tensors(dim)
        pulled = np.linalg.inv(regular) @ units @ np.linalg.inv(regular).T
        fields = hdiv_tensors(entries, pulled)

        cell, side = split_rule(dim, 2 * degree), plain_rule(dim - 1, 2 * degree)
        cell_tests = self.body.values(cell.points).T * cell.weights
        side_tests = self.facet.values(side.points).T * side.weights

        def facet_moments(space: Polynomials) -> Array:
            return side_tests @ np.array([space.values(x) for x in simplex.on_facets(side.points)])

        divergence = np.einsum(
            "jup,cij->uipc", cell_tests @ entries.tabulate(cell.points)[1:], pulled
        )
        tractions = np.einsum(
            "fup,cij,fj->fuipc", facet_moments(entries), pulled, simplex.normals(dim)
        )
        size = fields[0].size
        operator = np.vstack([-divergence.reshape(-1, size), tractions.reshape(-1, size)])
        inverse = np.linalg.pinv(operator @ fields.reshape(-1, size).T, 1e-10)
        tensors = (fields @ units.reshape(len(units), -1)).reshape(len(fields), -1)
        self.stress = tensors.T @ inverse

        carried = cell_tests @ element.divergence_space.values(cell.points)
        self.equilibrated = carried @ np.linalg.inv(element.pairing.T)
        self.from_trace = (
            side_tests @ element.trace.values(side.points) @ np.linalg.inv(element.trace.mass)
        )
        self.on_facets = np.vstack(list(facet_moments(self.body))).T


balancing = cache(Balancing)
