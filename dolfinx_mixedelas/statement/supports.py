"""Supports: conditions that prescribe the displacement in some directions."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array, matvec, unit
from ..core.parallel import anywhere, together
from ..elements.quadrature import plain_rule
from ..geometry.domain import Domain
from ..geometry.smooth_normals import TURNS, SmoothNormals
from ..units import LENGTH, Units
from .conditions import BoundaryCondition, Condition, Edge, Restraint, SideSampler
from .constraints import Demand
from .discretisation import Discretisation
from .integration import ladder, moments_against, over_sides
from .trace_constraints import nodal_normals
from .values import Value

# A displacement meets a support if it misses by less than this share of its largest value.
_MET = 1e-12
#: The degree of the rule whose points test a facet against rigid motions.
RESTRAINT_DEGREE = 3


class Support(BoundaryCondition):
    """Prescribes the displacement along some directions to be that of ``data``."""

    is_support = True
    #: Whether its directions depend on the normal, which a tiny facet has to fewer digits.
    follows_normal = True
    #: In an adjoint problem, flags (cell, facet) for where ``data`` holds. Elsewhere it is zero.
    moving: Array | None = None

    @abstractmethod
    def directions(self, normals: Array) -> Array:
        """The orthonormal directions (..., vector, direction) that it holds, given unit normals."""

    def demands(self, mesh: Discretisation) -> list[Demand]:
        """λ = Q_h u_D."""
        sides, trace = mesh.sides(self.where), mesh.element.trace
        moments = over_sides(
            mesh.comm,
            mesh.maps,
            sides,
            lambda positions, _: self.data(positions),
            moments_against(trace.values),
            ladder(mesh.comm, len(sides.cells), mesh.dim - 1, trace.degree, self.data),
        )
        values = np.linalg.solve(trace.mass, moments.values)
        return [self._demand(mesh, nodal_normals(mesh, sides), values)]

    def in_adjoint(self, mesh: Discretisation, facets: Array, shift: Array) -> list[Condition]:
        """The same support, with the shift on those facets."""
        support = self.with_data(self.data.replaced(shift))
        object.__setattr__(support, "moving", facets)
        return [support]

    def add_to_edge(self, mesh: Discretisation, edge: Edge) -> None:
        """Its directions and values."""
        rows = edge.rows_on(mesh, mesh.sides(self.where))
        directions = self.directions(edge.normals[rows])
        edge.held[rows] += directions.mT @ directions
        edge.varies[rows] |= self.data.constant is None
        with together(mesh.comm):
            edge.values[rows] += matvec(directions.mT @ directions, self.data(edge.positions[rows]))

    def nodal_demands(self, mesh: Discretisation, points: Array) -> list[Demand]:
        """The values at the points themselves."""
        positions, normals = mesh.maps.on_sides(mesh.sides(self.where), points)
        with together(mesh.comm):
            values = self.data(positions)
        return [self._demand(mesh, normals, values)]

    def violation(self, mesh: Discretisation, sample: SideSampler, scale: float) -> str | None:
        """Whether the displacement misses the prescribed one between its nodes."""
        if self.data.num_switches:
            return f"the {self.data.what} has a conditional, abs, min or max, as no polynomial has"
        sides = mesh.sides(self.where)
        points, found = sample(sides)
        positions, normals = mesh.maps.on_sides(sides, points)
        with together(mesh.comm):
            errors = found - self.prescribed(mesh, self.data(positions))
        misses = np.abs(self.directions(unit(normals)) @ errors[..., None]).max(axis=(1, 2, 3))
        rounding = self.follows_normal * mesh.maps.resolution / mesh.maps.edge_lengths.min(axis=1)
        if not anywhere(mesh.comm, misses > scale * (_MET + rounding[sides.cells])):
            return None
        return (
            f"no discrete displacement meets the support on {self.where!r} exactly: that takes "
            "continuous polynomial values of low degree, and rollers without slight kinks"
        )

    def prescribed(self, mesh: Discretisation, values: Array) -> Array:
        """The displacement (side, point, direction), given the values of ``data``."""
        if self.moving is None:
            return values
        return values * self.moving[mesh.sides(self.where)][:, None, None]

    def _demand(self, mesh: Discretisation, normals: Array, values: Array) -> Demand:
        directions = self.directions(unit(normals))  # (side, node, vector, direction)
        turns = np.abs(directions - directions[:, :1]).max(axis=(1, 2, 3)) > TURNS
        values = self.prescribed(mesh, values)
        return Demand(self.where, mesh.sides(self.where), directions.mT @ directions, values, turns)


@dataclass(frozen=True)
class Displacement(Support):
    """A prescribed displacement. ``None`` for a component leaves it free."""

    where: Any
    value: Any
    follows_normal = False

    def prepared(self, domain: Domain) -> Condition:
        """With the vector compiled."""
        what = f"displacement on {self.where!r}"
        return self.with_data(Value(domain.comm, domain.dim, self.value, what, (1,), gaps=True))

    def words(self, units: Units) -> str:
        """Where it is moved to, and where it is free."""
        free = " and ".join(
            axis for axis, given in zip("xyz", self.data.given, strict=False) if not given
        )
        is_still = self.data.constant is not None and not self.data.constant.any()
        how = "Held still" if is_still else f"A displacement {self.data.words(units, LENGTH)}"
        return f"{how}, but free along {free}" if free else how

    def directions(self, normals: Array) -> Array:
        """The axes whose components are given."""
        axes = np.eye(normals.shape[-1])[self.data.given]
        return np.broadcast_to(axes, (*normals.shape[:-1], *axes.shape))

    def restraints(self, mesh: Discretisation) -> list[Restraint]:
        """Those axes, which are exact."""
        sides, points = mesh.sides(self.where), plain_rule(mesh.dim - 1, RESTRAINT_DEGREE).points
        positions, normals = mesh.maps.on_sides(sides, points)
        return [Restraint(sides.cells, positions, self.directions(normals), 0.0 * sides.cells)]


@dataclass(frozen=True)
class Roller(Support):
    """No normal displacement and no shear traction, at any slope and on curves."""

    where: Any

    def prepared(self, domain: Domain) -> Condition:
        """With a displacement of zero."""
        what = f"roller on {self.where!r}"
        return self.with_data(Value(domain.comm, domain.dim, np.zeros(domain.dim), what, (1,)))

    def words(self, units: Units) -> str:
        """What it allows."""
        return "Slides without friction, and cannot lift off"

    def directions(self, normals: Array) -> Array:
        """The normal."""
        return normals[..., None, :]

    def restraints(self, mesh: Discretisation) -> list[Restraint]:
        """The true surface's normal. The facets' would stop a pin from turning in its bore."""
        sides, points = mesh.sides(self.where), plain_rule(mesh.dim - 1, RESTRAINT_DEGREE).points
        positions, normals, doubt = mesh.domain.true_normals(sides, points)
        return [Restraint(sides.cells, positions, self.directions(normals), doubt)]

    def nodal_demands(self, mesh: Discretisation, points: Array) -> list[Demand]:
        """Along the smooth normal."""
        normals = mesh.normals(self.where).at(points)
        return [self._demand(mesh, normals, self.data(normals))]

    def rolls_on(self, mesh: Discretisation) -> list[SmoothNormals]:
        """Its boundary."""
        return [mesh.normals(self.where)]

    def violation(self, mesh: Discretisation, sample: SideSampler, scale: float) -> str | None:
        """On a curve, what the displacement misses between its nodes is a part of the bound."""
        if anywhere(mesh.comm, mesh.domain.stands_for_curve(mesh.sides(self.where))):
            return f"the {self.data.what} is curved, but its cells are straight"
        return None if mesh.normals(self.where).turns else super().violation(mesh, sample, scale)
