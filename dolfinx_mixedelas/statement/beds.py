"""An elastic bed on the facets of a mesh."""

from functools import cached_property

import numpy as np

from ..core.arrays import Array, matvec
from ..elements.quadrature import Rule, plain_rule
from ..geometry.maps import Sides
from .discretisation import Discretisation
from .integration import DEGREES_FOR_AREA
from .projections import side_tests


class Bed:
    """The traction -K Rλ on some sides. Displacements of sides are (side, node, direction)."""

    def __init__(
        self, mesh: Discretisation, sides: Sides, normal: float, tangential: float
    ) -> None:
        self._mesh, self.sides, self._stiffnesses = mesh, sides, (normal, tangential)
        self.tests = side_tests(mesh.element, mesh.maps, sides)

    def rule(self, degree: int) -> Rule:
        """A rule for K times a polynomial of a degree."""
        mesh = self._mesh
        return plain_rule(mesh.dim - 1, degree + DEGREES_FOR_AREA * (mesh.maps.degree - 1))

    def stiffness(self, rule: Rule) -> Array:
        """K times the ratio of areas to the reference facet, as (side, point, i, j)."""
        normal, tangential = self._stiffnesses
        normals = self._mesh.maps.on_sides(self.sides, rule.points)[1]
        areas = np.linalg.norm(normals, axis=2)[..., None, None]
        along = normals[..., None] * normals[..., None, :] / areas
        return normal * along + tangential * (areas * np.eye(self._mesh.dim) - along)

    def displacement(self, rule: Rule, trace: Array) -> Array:
        """Rλ as (side, point, direction), for a whole multiplier."""
        own = self._mesh.traces.gather(trace, self.sides)
        return self.tests.space.values(rule.points) @ self.tests.extend(own)

    def gram(self, rule: Rule, values: Array) -> Array:
        """The matrices ⟨K v, w⟩ of scalar functions (point, function) in each direction."""
        products = (values * rule.weights[:, None])[:, :, None] * values[:, None]
        matrices = np.tensordot(self.stiffness(rule), products, (1, 0)).transpose(0, 3, 1, 4, 2)
        size = values.shape[1] * self._mesh.dim
        return matrices.reshape(len(matrices), size, size)

    @cached_property
    def matrices(self) -> Array:
        """⟨K Rλ, Rμ⟩ on each side."""
        count, dim, space = len(self.sides.cells), self._mesh.dim, self.tests.space
        size, rule = self._mesh.element.trace.size * dim, self.rule(2 * space.degree)
        units = np.eye(size).reshape(size, 1, -1, dim).repeat(count, axis=1)
        extended = np.stack([self.tests.extend(unit) for unit in units], axis=-1)
        extended = extended.reshape(count, space.size * dim, size)
        return extended.mT @ self.gram(rule, space.values(rule.points)) @ extended

    def add_forces(self, trace: Array, moments: Array) -> None:
        """Add the traction's moments for a whole multiplier to (cell, facet, node, direction)."""
        own = self._mesh.traces.gather(trace, self.sides)
        forces = matvec(self.matrices, own.reshape(self.matrices.shape[:2]))
        moments[self.sides] -= forces.reshape(own.shape)

    def add_matrices(self, cells: Array, matrices: Array) -> None:
        """Add to the matrices in λ of some cells, in rising order, with their own node order."""
        size, sides = self.matrices.shape[1], self.sides
        touched = np.isin(sides.cells, cells)
        for facet in np.unique(sides.facets[touched]):
            own, block = touched & (sides.facets == facet), slice(facet * size, (facet + 1) * size)
            matrices[np.searchsorted(cells, sides.cells[own]), block, block] += self.matrices[own]
