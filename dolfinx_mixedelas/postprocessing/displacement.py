"""The two steps from the discontinuous displacement u_h to the continuous u^a."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import basix.ufl
from dolfinx import fem

from ..core.arrays import Array, sum_by
from ..core.parallel import Sharing, anywhere, largest, together
from ..elements import simplex
from ..elements.polynomials import Polynomials, kernel
from ..elements.quadrature import Rule, plain_rule, split_rule
from ..elements.stress import StressElement
from ..forms.kernels import Basis, Table, exact_rule, strains
from ..forms.model import Model
from ..forms.supports import ConstraintBuilder, Constraints, directions
from ..geometry.maps import Batch
from ..solver.elimination import recover_displacement
from ..solver.solve import Discrete


def local_displacement(discrete: Discrete) -> Array:
    """Step I: on each cell, the u* of degree k + 1 with P_h u* = u_h whose strain is nearest Cσ_h.

    Returns:
        Coefficients (cell, function, direction) in the orthonormal polynomials.
    """
    stress, model = discrete.stress, discrete.stress.model
    element, dim = model.element, model.dim
    free = _free_polynomials(element)
    result = np.zeros((len(model.maps), len(free), dim))
    for batch in stress.batches():
        rule = exact_rule(element, batch, element.degree)
        low_table, free_table = _tables(element, rule)
        low, basis = recover_displacement(stress, discrete.trace, batch), strains(batch, free_table)
        misfit = stress.strains(batch, rule) - basis.with_table(low_table).values(low)
        matrices = basis.gram(
            np.broadcast_to(np.eye(dim * dim), (len(batch), dim * dim, dim * dim))
        )
        amplitudes = np.linalg.solve(matrices, basis.moments(misfit)[..., None])
        result[batch.cells] = free @ amplitudes.reshape(len(batch), -1, dim)
        result[batch.cells, : low.shape[1]] += low
    return result


@dataclass(frozen=True)
class NodalDisplacement:
    """A continuous displacement.

    Attributes:
        space: Its Lagrange space.
        values: Its values (node, direction), owned and ghost.
        nodes: The nodes of each owned cell.
        sharing: How the ranks share the nodes.
        constraints: What the supports demand at the nodes.
        degree: Its degree.
    """

    space: Any
    values: Array
    nodes: Array
    sharing: Sharing
    constraints: Constraints
    degree: int

    def strains(self, batch: Batch, rule: Rule) -> tuple[Basis, Array]:
        """The basis of strains on a batch, and this displacement's as (cell, point, entry)."""
        basis = strains(batch, _lagrange_table(batch.maps.dim, self.degree, rule))
        values = self.values[self.nodes[batch.cells]]
        return basis, basis.values(values - values[:, :1])  # Less a translation, for rounding.


def averaged_displacement(model: Model, local: Array, degree: int) -> NodalDisplacement:
    """Step II: average u* at the Lagrange nodes of a degree, and impose the supports.

    The weights are the shear moduli, so that the stiffer material decides where two meet.
    """
    dim, element = model.dim, simplex.lagrange(model.dim, degree)
    vector = basix.ufl.blocked_element(basix.ufl.wrap_element(element), (dim,))
    space = fem.functionspace(model.domain.mesh, vector)
    sharing, nodes = Sharing(model.comm, space.dofmap.index_map), space.dofmap.list[: len(local)]
    samples = Polynomials(dim, model.element.degree + 1).values(element.points) @ local
    samples = np.concatenate([samples, np.ones_like(samples[..., :1])], axis=-1)
    sums = sharing.combine(
        sum_by(nodes, samples * model.shear_modulus()[:, None, None], sharing.size)
    )
    values = sums[:, :-1] / sums[:, -1:]

    builder, points = ConstraintBuilder(sharing, (1, dim)), simplex.lagrange(dim - 1, degree).points
    with together(model.comm):
        for support in model.supports:
            positions, normals = model.maps.on_sides(support.sides, points)
            given = np.zeros_like(positions) if support.value is None else support.value(positions)
            held = nodes[
                support.sides.cells[:, None], simplex.facet_nodes(dim, degree)[support.sides.facets]
            ]
            projectors, curved = directions(model, support, normals)
            builder.add(held, projectors, given, curved)
    constraints = builder.finish()
    constraints.impose(values)
    return NodalDisplacement(space, values, nodes, sharing, constraints, degree)


def missed_support(model: Model, values: Array, degree: int) -> Any:
    """The first boundary whose displacement is not met by nodal values (cell, node, direction)."""
    points = plain_rule(model.dim - 1, 2 * degree + 6).points
    table = simplex.tabulate(simplex.lagrange(model.dim, degree), simplex.on_facets(points))[0]
    scale = largest(model.comm, values)
    for where, sides, value in model.supports:
        positions, normals = model.maps.on_sides(sides, points)
        found, allowed = table[sides.facets] @ values[sides.cells], 1e-12 * scale
        if value is None:  # The normal of a tiny facet is known to fewer digits.
            noise = (model.maps.resolution / model.maps.sizes)[sides.cells, None] * scale
            miss = np.abs(np.vecdot(found, normals)) / np.linalg.norm(normals, axis=2) - noise
        else:
            with together(model.comm):
                miss = np.abs(found - value(positions)) * value.given
        if anywhere(model.comm, miss > allowed):
            return where
    return None


@cache
def _free_polynomials(element: StressElement) -> Array:
    """Columns that span the kernel of P_h: no moments against the stress's divergence."""
    rule = split_rule(element.dim, 2 * element.degree + 1)
    polynomials = Polynomials(element.dim, element.degree + 1).values(rule.points)
    return kernel(element.divergence_space.values(rule.points).T * rule.weights @ polynomials).T


@cache
def _tables(element: StressElement, rule: Rule) -> tuple[Table, Table]:
    gradients = (
        Polynomials(element.dim, element.degree + 1).tabulate(rule.points)[1:].swapaxes(0, 1)
    )
    low = gradients[..., : element.displacement_space.size]
    return Table.of_gradients(rule, low), Table.of_gradients(
        rule, gradients @ _free_polynomials(element)
    )


@cache
def _lagrange_table(dim: int, degree: int, rule: Rule) -> Table:
    return Table.of_gradients(rule, simplex.tabulate(simplex.lagrange(dim, degree), rule.points)[1])
