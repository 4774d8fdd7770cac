"""Eigenstrains on a mesh: a polynomial on each cell, and the size of what that leaves out."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.parallel import anywhere, total
from ..elements import simplex
from ..elements.polynomials import Polynomials
from ..elements.quadrature import Rule, plain_rule
from ..geometry.maps import Batch
from .discretisation import Discretisation
from .functions import FunctionValue
from .integration import QUADRATURE_DOUBT, RESOLVED, climb, ladder, remainder_norms, with_remainder
from .laws import CellLaws
from .values import Value

# How far inside a cell its vertices are sampled, as a share of the way to its centre.
_INSIDE = 1e-3


@dataclass(frozen=True)
class StrainField:
    """ε* on the owned cells.

    Attributes:
        space: The polynomials on the reference cell.
        coefficients: As (cell, function, entry).
        thickness: Likewise (cell, function) what it adds to σ_zz in plane strain.
        remainders: For each cell, the L² norm on the reference cell of what is left out.
        flaw: Why those norms cannot be trusted, or ``None``.
        thickness_remainders: The same norms for ``thickness``.
    """

    space: Polynomials
    coefficients: Array
    thickness: Array
    remainders: Array
    flaw: str | None
    thickness_remainders: Array | float = 0.0

    def __add__(self, other: "StrainField") -> "StrainField":
        low, high = sorted((self, other), key=lambda field: field.space.degree)
        coefficients, thickness = high.coefficients.copy(), high.thickness.copy()
        coefficients[:, : low.space.size] += low.coefficients  # The bases are nested.
        thickness[:, : low.space.size] += low.thickness
        remainders = low.remainders + high.remainders
        flaw, lost = low.flaw or high.flaw, low.thickness_remainders + high.thickness_remainders
        return StrainField(high.space, coefficients, thickness, remainders, flaw, lost)

    def thickness_energy(self, mesh: Discretisation, laws: CellLaws) -> tuple[float, float]:
        """This rank's part of the energy of ``thickness``, and of at most what is left out of it.

        In plane strain the body has that beside the energy of the stress in the plane.
        """
        maps, compliances = mesh.maps, laws.thickness_compliance()
        rule = plain_rule(maps.dim, 2 * self.space.degree + maps.dim * (maps.degree - 1))
        energy, lost = 0.0, compliances * self.thickness_remainders**2
        for batch in maps.batches(len(rule), np.flatnonzero(compliances)):
            volumes = batch.jacobian(rule.points).volume
            stresses = self.thickness[batch.cells] @ _table(self.space, rule).T
            energy += compliances[batch.cells] @ (volumes * stresses**2) @ rule.weights
            lost[batch.cells] *= volumes.max(axis=1)
        return energy / 2, lost.sum() / 2

    def values(self, batch: Batch, rule: Rule) -> Array:
        """ε* as (cell, point, entry)."""
        return _table(self.space, rule) @ self.coefficients[batch.cells]


class Projection(NamedTuple):
    """A value's coefficients (cell, function, entry). The rest is as in ``StrainField``."""

    space: Polynomials
    coefficients: Array
    remainders: Array
    flaw: str | None


def project(mesh: Discretisation, chosen: Array, data: Value | FunctionValue) -> Projection:
    """The polynomials nearest to a value on the chosen cells, and zero on the others.

    Their degree is two above the stress's, so that the remainder is of higher order than the error.
    """
    degree, cells = max(mesh.element.degree + 2, mesh.maps.degree), np.flatnonzero(chosen)
    if isinstance(data, FunctionValue):
        found = _of_function(mesh, cells, data, degree if mesh.has_curved_cells else data.degree)
    else:
        found = _of_formula(mesh, cells, data, degree if data.constant is None else 0)
    coefficients, remainders = np.zeros((len(chosen), *found.coefficients.shape[1:])), 0.0 * chosen
    coefficients[cells], remainders[cells] = found.coefficients, found.remainders
    return found._replace(coefficients=coefficients, remainders=remainders)


def _of_formula(mesh: Discretisation, cells: Array, data: Value, degree: int) -> Projection:
    comm, maps, space = mesh.comm, mesh.maps, Polynomials(mesh.dim, degree)
    functional, entries = with_remainder(space), int(np.prod(data.shape))

    def integrate(items: Array, rule: Rule) -> Array:
        rows = np.zeros((len(items), space.size + 1, entries))
        for batch in maps.batches(len(rule) * entries, cells[items]):
            samples = data(batch.positions(rule.points)).reshape(len(batch), len(rule), entries)
            rows[np.searchsorted(cells[items], batch.cells)] = functional(rule, samples)
        return rows

    rules = ladder(comm, len(cells), mesh.dim, 2 * degree, data)
    rows, doubt = climb(comm, integrate, maps, cells, rules)
    is_resolved = total(comm, doubt) <= RESOLVED * total(comm, np.abs(rows).max(axis=(1, 2)))
    flaw = f"the {data.what} varies within a cell, faster than quadrature can follow"
    remainders = remainder_norms(rows) + QUADRATURE_DOUBT * doubt
    return Projection(space, rows[:, :-1], remainders, None if is_resolved else flaw)


def _of_function(
    mesh: Discretisation, cells: Array, data: FunctionValue, degree: int
) -> Projection:
    """Exact, if each cell lies in one of the function's own and both are straight.

    In any other cell it has kinks, which quadrature does not resolve. The remainder is then bounded
    by its largest value, at the samples and at the function's own nodes, where its extremes are.
    """
    dim, space = mesh.dim, Polynomials(mesh.dim, degree)
    inner = plain_rule(dim, 2 * degree + 2)
    corners = (1 - _INSIDE) * simplex.vertices(dim) + _INSIDE / (dim + 1)
    rule = Rule(np.vstack([inner.points, corners]), np.pad(inner.weights, (0, dim + 1)))
    samples, sources = data.sample(mesh.domain, cells, rule.points)
    rows = with_remainder(space)(rule, samples[..., None])
    coefficients, remainders = rows[:, :-1], remainder_norms(rows)
    if data.is_one_polynomial():
        return Projection(space, coefficients, remainders, None)

    misses = np.abs(samples - coefficients[..., 0] @ space.values(rule.points).T).max(axis=1)
    has_kinks = (sources != sources[:, :1]).any(axis=1)
    if (at_nodes := data.at_own_nodes(mesh.domain)) is None:
        flaw = f"the {data.what} has kinks inside cells, and is in no Lagrange space"
        is_flawed = anywhere(mesh.comm, has_kinks)
        return Projection(space, coefficients, remainders, flaw if is_flawed else None)
    is_chosen = np.isin(at_nodes[0], cells)
    owners, points, values = (column[is_chosen] for column in at_nodes)
    owners = np.searchsorted(cells, owners)
    of_nodes = np.abs(values - np.vecdot(coefficients[owners, :, 0], space.values(points)))
    np.maximum.at(misses, owners, of_nodes)
    if data.is_continuous:  # Or a node on a facet may have the value of the other side.
        has_kinks[owners] = True
    largest_norms = misses * inner.weights.sum() ** 0.5
    return Projection(space, coefficients, np.where(has_kinks, largest_norms, remainders), None)


@cache
def _table(space: Polynomials, rule: Rule) -> Array:
    return space.values(rule.points)
