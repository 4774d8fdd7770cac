"""The two steps from the discontinuous displacement u_h to the continuous u^a."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import basix.ufl
from dolfinx import fem

from ..core.arrays import Array
from ..core.dense import solve_definite
from ..core.parallel import Sharing, largest
from ..elements import simplex
from ..elements.polynomials import Polynomials, kernel
from ..elements.quadrature import Rule, plain_rule, split_rule
from ..elements.stress import StressElement
from ..geometry.domain import Domain
from ..geometry.maps import Batch, Sides
from ..geometry.numbering import Numbering
from ..kernels.bases import Basis, gradients, strains
from ..kernels.tables import RowTable
from ..solver.solve import Discrete
from ..statement.conditions import Condition
from ..statement.constraints import Constraints, Demand, meet
from ..statement.foundations import Foundation
from ..statement.model import Model


def local_displacements(solutions: Sequence[Discrete]) -> Array:
    """Step I: on each cell, the u* of degree k + 1 with P_h u* = u_h whose strain is nearest Cσ_h.

    Any eigenstrain is added to Cσ_h. The solutions are on one mesh, and all have one or none. So
    they share the cells' matrices.

    Returns:
        Coefficients (solution, cell, function, direction) in the orthonormal polynomials.
    """
    model = solutions[0].stress.model
    element, dim = model.element, model.dim
    free = _free_polynomials(element)
    result = np.zeros((len(solutions), len(model.maps), len(free), dim))
    # On a curved cell this rule is not exact, but it does keep a strain that fits exactly.
    rule = element.rule(2 * (element.degree + bool(model.eigenstrain)))
    low_table, free_table = _tables(element, rule)
    for batch in solutions[0].stress.batches():
        basis, low_basis, moments = strains(batch, free_table), strains(batch, low_table), []
        for own, each in zip(result, solutions, strict=True):
            own[batch.cells, : element.displacement_space.size] = low = each.displacement[
                batch.cells
            ]
            moments.append(basis.moments(each.stress.strains(batch, rule) - low_basis.values(low)))
        matrices = basis.gram(np.broadcast_to(np.eye(dim**2), (len(batch), dim**2, dim**2)))
        amplitudes = np.moveaxis(solve_definite(matrices, np.stack(moments, axis=2)), 2, 0)
        result[:, batch.cells] += free @ amplitudes.reshape(len(solutions), len(batch), -1, dim)
    return result


@dataclass(frozen=True)
class NodalDisplacement:
    """A continuous displacement.

    Attributes:
        values: Its values (node, direction), owned and ghost.
        nodes: The nodes of each owned cell.
        sharing: How the ranks share the nodes.
        constraints: What the supports demand at the nodes.
        degree: Its degree.
    """

    values: Array
    nodes: Array
    sharing: Sharing
    constraints: Constraints
    degree: int

    def strains(self, batch: Batch, rule: Rule) -> tuple[Basis, Array]:
        """The basis of strains on a batch, and this displacement's as (cell, point, entry)."""
        basis = strains(batch, lagrange_table(batch.maps.dim, self.degree, rule))
        return basis, basis.values(self._on(batch))

    def gradients(self, batch: Batch, rule: Rule) -> Array:
        """Its gradient as (cell, point, entry)."""
        table = lagrange_table(batch.maps.dim, self.degree, rule)
        return gradients(batch, table).values(self._on(batch))

    def _on(self, batch: Batch) -> Array:
        values = self.values[self.nodes[batch.cells]]
        return values - values[:, :1]  # Less a translation, for rounding.


def averaged_displacement(model: Model, local: Array, degree: int) -> NodalDisplacement:
    """Step II: average u* at the Lagrange nodes of a degree, and impose the supports.

    The weights are the shear moduli, so that the stiffer material decides where two meet.
    """
    dim, element = model.dim, simplex.lagrange(model.dim, degree)
    numbering = lagrange_numbering(model, degree)
    nodes, sharing, *_ = numbering
    samples = Polynomials(dim, model.element.degree + 1).values(element.points) @ local
    values = sharing.mean(nodes, samples, model.laws.shear_modulus()[:, None])
    constraints = meet(numbering, dim, dim, nodal_demands(model, degree))
    return NodalDisplacement(constraints.imposed(values), nodes, sharing, constraints, degree)


def nodal_demands(model: Model, degree: int, only: Sequence[Condition] = ()) -> list[Demand]:
    """What the supports, or only some, ask of a continuous displacement of a degree."""
    points = simplex.lagrange(model.dim - 1, degree).points
    return [
        d for condition in only or model.conditions for d in condition.nodal_demands(model, points)
    ]


def nodes_of(rows: Array, sides: Sides, dim: int, degree: int) -> Array:
    """Of an array (cell, Lagrange node, ...), the part (side, the facet's node, ...)."""
    return rows[sides.cells[:, None], simplex.facet_nodes(dim, degree)[sides.facets]]


def foundation_misfit(
    discrete: Discrete, foundation: Foundation, rule: Rule, values: Array, degree: int
) -> Array:
    """A foundation's stretch, less that of Lagrange values (cell, node, direction)."""
    model = discrete.loading.model
    own = nodes_of(values, foundation.sides, model.dim, degree)
    own = own if model.ground is None else own - model.ground[foundation.sides][:, None]
    found = foundation.of_trace(rule.points, discrete.pinned_trace, model.ground)
    return found - foundation.of_nodes(rule.points, degree, own)


def inadmissible(model: Model, values: Array, degree: int) -> str | None:
    """Why nodal values (cell, node, direction) do not meet the supports, or ``None`` if they do."""
    points = plain_rule(model.dim - 1, 2 * degree + 6).points
    table = simplex.tabulate(simplex.lagrange(model.dim, degree), simplex.on_facets(points))[0]
    scale = largest(model.comm, values)

    def sample(sides: Sides) -> tuple[Array, Array]:
        return points, table[sides.facets] @ values[sides.cells]

    reasons = (condition.violation(model, sample, scale) for condition in model.conditions)
    return next(filter(None, reasons), None)


def lagrange_numbering(model: Model, degree: int) -> Numbering:
    """The Lagrange nodes of a degree."""

    def make(domain: Domain) -> Numbering:
        dofmap, on_facets = (
            lagrange_space(model, degree).dofmap,
            simplex.facet_nodes(model.dim, degree),
        )
        sharing = Sharing(model.comm, dofmap.index_map)
        return domain.skeleton.opened(Numbering(dofmap.list[: len(model.maps)], sharing, on_facets))

    return model.domain.keep(("nodes", degree), make)


def lagrange_space(model: Model, degree: int, is_broken: bool = False) -> Any:
    """The vector space of a degree with those nodes, on the mesh itself or on each cell alone."""

    def make(domain: Domain) -> Any:
        variant = simplex.lagrange(model.dim, degree).lagrange_variant
        cell, shape = simplex.cell_type(model.dim), (model.dim,)
        element = basix.ufl.element(
            "P", cell, degree, variant, discontinuous=is_broken, shape=shape
        )
        return fem.functionspace(domain.mesh, element)

    return model.domain.uncut.keep(("lagrange", degree, is_broken), make)


@cache
def _free_polynomials(element: StressElement) -> Array:
    """Columns that span the kernel of P_h: no moments against the stress's divergence."""
    rule = split_rule(element.dim, 2 * element.degree + 1)
    polynomials = Polynomials(element.dim, element.degree + 1).values(rule.points)
    return kernel(element.divergence_space.values(rule.points).T * rule.weights @ polynomials).T


@cache
def _tables(element: StressElement, rule: Rule) -> tuple[RowTable, RowTable]:
    slopes = Polynomials(element.dim, element.degree + 1).tabulate(rule.points)[1:].swapaxes(0, 1)
    low = slopes[..., : element.displacement_space.size]
    return RowTable(rule, low), RowTable(rule, slopes @ _free_polynomials(element))


@cache
def lagrange_table(dim: int, degree: int, rule: Rule) -> RowTable:
    """The gradients of the Lagrange functions."""
    return RowTable(rule, simplex.tabulate(simplex.lagrange(dim, degree), rule.points)[1])
