"""Loads on a boundary, given per unit area."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import ufl

from ..core.arrays import Array, matvec
from ..core.errors import InputError
from ..core.parallel import anywhere, together
from ..elements.quadrature import plain_rule
from ..geometry.domain import Domain
from ..geometry.maps import Sides
from ..units import STRESS, Units
from .conditions import BoundaryCondition, Condition, Edge, Loads, Residual, Symbols
from .constraints import Constraints
from .discretisation import Discretisation
from .integration import (
    DEGREES_FOR_AREA,
    Functional,
    Integrals,
    Ladder,
    ladder,
    moments_against,
    over_sides,
)
from .projections import side_tests
from .values import Value


class SurfaceLoad(BoundaryCondition):
    """A force on a boundary. A kind gives its traction twice: on arrays, and in UFL."""

    @abstractmethod
    def traction(self, value: Array, normal: Array) -> Array:
        """The force per unit area (..., direction), from the data's value and the unit normal."""

    @abstractmethod
    def ufl_traction(self, value: Any, normal: Any) -> Any:
        """The same in UFL."""

    def sides(self, mesh: Discretisation) -> Sides:
        """The facets that it acts on."""
        return mesh.sides(self.where)

    def check_effect(self, mesh: Discretisation, constraints: Constraints) -> None:
        """Refuse a load on a boundary that is clamped all over."""
        can_move = ~constraints.fixed.all(axis=1) | constraints.is_tied
        can_move[constraints.shared] = True
        if not anywhere(mesh.comm, can_move[mesh.traces.cell_facets[self.sides(mesh)]]):
            raise InputError(
                f"The {self.data.what} has no effect, as the displacement is prescribed there."
            )

    def add_loads(self, mesh: Discretisation, loads: Loads, degree: int | None = None) -> None:
        """⟨g, Rμ⟩."""
        sides = self.sides(mesh)
        tests = side_tests(mesh.element, mesh.maps, sides)
        functional = moments_against(tests.space.values)
        if degree is None:
            moments = self._settle(mesh, functional, tests.space.degree)
        else:
            moments = self._integrate(mesh, functional, Ladder([plain_rule(mesh.dim - 1, degree)]))
        loads.sides[sides] += tests.restrict(moments.values, plainly=degree is not None)
        np.add.at(loads.doubt, sides.cells, moments.doubt)

    def work(self, mesh: Discretisation, symbols: Symbols) -> list[Any]:
        """⟨g, μ⟩."""
        traction = self.ufl_traction(self.data.on(symbols.mesh), ufl.FacetNormal(symbols.mesh))
        return [ufl.inner(traction, symbols.mu) * symbols.ds(self.sides(mesh))]

    def add_to_edge(self, mesh: Discretisation, edge: Edge) -> None:
        """Its traction."""
        rows = edge.rows_on(mesh, self.sides(mesh))
        with together(mesh.comm):
            values = self.data(edge.positions[rows])
        edge.tractions[rows] += self.traction(values, edge.normals[rows])

    def add_residual(self, mesh: Discretisation, residual: Residual) -> None:
        """A constant is exact on straight facets."""
        if self.data.constant is None or mesh.has_curved_cells:
            residual.add_surface(self.sides(mesh), partial(self._settle, mesh))

    def rules(self, mesh: Discretisation, degree: int) -> Ladder:
        """Ever finer rules for the load times a polynomial of a degree."""
        count = len(self.sides(mesh).cells)
        degree += DEGREES_FOR_AREA * (mesh.maps.degree - 1)
        return ladder(mesh.comm, count, mesh.dim - 1, degree, self.data)

    def _settle(self, mesh: Discretisation, functional: Functional, degree: int) -> Integrals:
        return self._integrate(mesh, functional, self.rules(mesh, degree))

    def _integrate(self, mesh: Discretisation, functional: Functional, rules: Ladder) -> Integrals:
        def forces(positions: Array, normals: Array) -> Array:
            areas = np.linalg.norm(normals, axis=-1, keepdims=True)
            return self.traction(self.data(positions), normals / areas) * areas

        return over_sides(mesh.comm, mesh.maps, self.sides(mesh), forces, functional, rules)


@dataclass(frozen=True)
class Traction(SurfaceLoad):
    """A force per unit area. A matrix value S means S·n. Loads on one facet add up."""

    where: Any
    value: Any

    def prepared(self, domain: Domain) -> Condition:
        """With the vector compiled. A matrix makes it a ``StressTraction``."""
        data = Value(domain.comm, domain.dim, self.value, f"traction on {self.where!r}", (1, 2))
        kind = self if data.shape == (domain.dim,) else StressTraction(self.where, self.value)
        return kind.with_data(data)

    def words(self, units: Units) -> str:
        """Its value."""
        return f"A traction {self.data.words(units, STRESS)}"

    def traction(self, value: Array, normal: Array) -> Array:
        """The value itself."""
        return value

    def ufl_traction(self, value: Any, normal: Any) -> Any:
        """The value itself."""
        return value


class StressTraction(Traction):
    """The traction S·n of a given stress."""

    def words(self, units: Units) -> str:
        """The stress."""
        return f"The traction of a stress {self.data.words(units, STRESS)}"

    def traction(self, value: Array, normal: Array) -> Array:
        """S·n."""
        return matvec(value, normal)

    def ufl_traction(self, value: Any, normal: Any) -> Any:
        """S·n."""
        return value * normal


@dataclass(frozen=True)
class Pressure(SurfaceLoad):
    """A normal load. A positive value pushes on the body."""

    where: Any
    value: Any

    def prepared(self, domain: Domain) -> Condition:
        """With the number compiled."""
        what = f"pressure on {self.where!r}"
        return self.with_data(Value(domain.comm, domain.dim, self.value, what, (0,)))

    def words(self, units: Units) -> str:
        """Its value."""
        return f"A pressure {self.data.words(units, STRESS)}"

    def traction(self, value: Array, normal: Array) -> Array:
        """−p n."""
        return -value[..., None] * normal

    def ufl_traction(self, value: Any, normal: Any) -> Any:
        """−p n."""
        return -value * normal
