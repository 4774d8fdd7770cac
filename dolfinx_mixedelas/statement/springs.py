"""Elastic beds: conditions that add to the matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import ufl

from ..core.arrays import Array
from ..core.errors import InputError, as_numbers
from ..core.parallel import anywhere
from ..elements.quadrature import plain_rule
from ..geometry.domain import Domain
from ..geometry.maps import Sides
from .beds import Bed
from .conditions import BoundaryCondition, Condition, Edge, Restraint
from .constraints import Constraints
from .discretisation import Discretisation
from .loads import SurfaceLoad
from .supports import RESTRAINT_DEGREE
from .values import Value


@dataclass(frozen=True)
class Spring(BoundaryCondition):
    """An elastic bed, whose traction is minus its stiffness times the displacement.

    It acts in tension as in compression. Stiffnesses are per unit area, and beds on one facet
    add up.

    Args:
        where: The boundary.
        normal: The stiffness along the normal.
        tangential: The stiffness against sliding.
    """

    where: Any
    normal: float
    tangential: float = 0.0

    def prepared(self, domain: Domain) -> Condition:
        """With the stiffnesses checked. The bed's other side is at rest."""
        what, given = f"spring on {self.where!r}", (self.normal, self.tangential)
        stiffnesses = as_numbers(given, f"The stiffnesses of the {what}", "numbers", [(2,)])
        if stiffnesses.min() < 0 or not stiffnesses.any():
            raise InputError(f"The {what} needs a positive stiffness and no negative one: {given}.")
        return self.with_data(Value(domain.comm, domain.dim, np.zeros(domain.dim), what, (1,)))

    def beds(self, mesh: Discretisation) -> list[Bed]:
        """Itself."""
        return [Bed(mesh, mesh.sides(self.where), self.normal, self.tangential)]

    def moved(self, mesh: Discretisation, facets: Array, shift: Array) -> list[Condition]:
        """The same bed, and its pull on those facets."""
        if not anywhere(mesh.comm, facets[mesh.sides(self.where)]):
            return [self]
        pull = _Pull(self.where, self.normal, self.tangential, facets)
        return [self, pull.with_data(self.data.replaced(shift))]

    def add_to_edge(self, mesh: Discretisation, edge: Edge) -> None:
        """Its traction, which ends as abruptly as a load's."""
        rows = edge.rows_on(mesh, mesh.sides(self.where))
        edge.tractions[rows] -= _pull(self, edge.displacements[rows], edge.normals[rows])

    def restraints(self, mesh: Discretisation) -> list[Restraint]:
        """The directions in which it is stiff, on the true surface."""
        sides, points = mesh.sides(self.where), plain_rule(mesh.dim - 1, RESTRAINT_DEGREE).points
        positions, normals, doubt = mesh.domain.true_normals(sides, points)
        along = normals[..., None] * normals[..., None, :]
        projectors = (self.normal > 0) * along + (self.tangential > 0) * (np.eye(mesh.dim) - along)
        holds_all = self.normal > 0 and self.tangential > 0
        return [Restraint(sides.cells, positions, projectors, doubt * (not holds_all))]


@dataclass(frozen=True)
class _Pull(SurfaceLoad):
    """The traction of a bed whose other side has moved by ``data``, under some of its facets."""

    where: Any
    normal: float
    tangential: float
    facets: Array

    def prepared(self, domain: Domain) -> Condition:
        return self

    def sides(self, mesh: Discretisation) -> Sides:
        sides = mesh.sides(self.where)
        return sides.take(self.facets[sides])

    def check_effect(self, mesh: Discretisation, constraints: Constraints) -> None:
        return

    def traction(self, value: Array, normal: Array) -> Array:
        return _pull(self, value, normal)

    def ufl_traction(self, value: Any, normal: Any) -> Any:
        along = ufl.dot(value, normal) * normal
        return self.normal * along + self.tangential * (value - along)


def _pull(bed: Spring | _Pull, displacement: Array, normal: Array) -> Array:
    along = np.vecdot(displacement, normal)[..., None] * normal
    return bed.normal * along + bed.tangential * (displacement - along)
