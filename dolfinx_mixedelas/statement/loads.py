"""Loads: conditions that add to the right-hand side."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import ufl

from ..core.arrays import Array, matvec
from ..core.errors import InputError
from ..core.parallel import anywhere
from ..elements.quadrature import Rule, plain_rule
from ..geometry.domain import Domain
from .conditions import BoundaryCondition, Condition, Loads, Residual, Symbols
from .constraints import Constraints
from .discretisation import Discretisation
from .integration import (
    Functional,
    Integrals,
    RuleFamily,
    ladder,
    moments_against,
    over_cells,
    over_sides,
)
from .values import Value

# The area of a curved facet is the root of a polynomial, so no rule is exact there. Each degree
# of the geometry above the first gets this many more degrees of quadrature.
_DEGREES_FOR_AREA = 6


class SurfaceLoad(BoundaryCondition):
    """A force on a boundary. A kind gives its traction twice: on arrays, and in UFL."""

    @abstractmethod
    def traction(self, value: Array, normal: Array) -> Array:
        """The force per unit area (..., direction), from the data's value and the unit normal."""

    @abstractmethod
    def ufl_traction(self, value: Any, normal: Any) -> Any:
        """The same in UFL."""

    def check_effect(self, mesh: Discretisation, constraints: Constraints) -> None:
        """Refuse a load on a boundary that is clamped all over."""
        clamped = constraints.nodes[constraints.fixed.all(axis=1)]
        if not anywhere(mesh.comm, ~np.isin(mesh.traces.nodes[mesh.sides(self.where)], clamped)):
            raise InputError(
                f"The {self.data.what} has no effect, as the displacement is prescribed there."
            )

    def add_loads(self, mesh: Discretisation, loads: Loads, degree: int | None = None) -> None:
        """⟨g, μ⟩."""
        sides, trace = mesh.sides(self.where), mesh.element.trace
        functional = moments_against(trace.values)
        if degree is None:
            moments = self._settle(mesh, functional, trace.degree, plain_rule)
        else:
            moments = self._integrate(mesh, functional, [plain_rule(mesh.dim - 1, degree)])
        loads.sides[sides] += moments.values
        np.add.at(loads.doubt, sides.cells, moments.doubt)

    def work(self, mesh: Discretisation, symbols: Symbols) -> list[Any]:
        """⟨g, μ⟩."""
        traction = self.ufl_traction(self.data.on(symbols.mesh), ufl.FacetNormal(symbols.mesh))
        return [ufl.inner(traction, symbols.mu) * symbols.ds(mesh.sides(self.where))]

    def add_residual(self, mesh: Discretisation, residual: Residual) -> None:
        """A constant is exact on straight facets."""
        is_exact = self.data.constant is not None and not mesh.has_curved_cells
        residual.add_surface(mesh.sides(self.where), partial(self._settle, mesh), is_exact)

    def _settle(
        self, mesh: Discretisation, functional: Functional, degree: int, family: RuleFamily
    ) -> Integrals:
        count = len(mesh.sides(self.where).cells)
        degree += _DEGREES_FOR_AREA * (mesh.maps.degree - 1)
        rules = ladder(mesh.comm, count, mesh.dim - 1, degree, self.data, family)
        return self._integrate(mesh, functional, rules)

    def _integrate(
        self, mesh: Discretisation, functional: Functional, rules: list[Rule]
    ) -> Integrals:
        def forces(positions: Array, normals: Array) -> Array:
            areas = np.linalg.norm(normals, axis=-1, keepdims=True)
            return self.traction(self.data(positions), normals / areas) * areas

        return over_sides(mesh.comm, mesh.maps, mesh.sides(self.where), forces, functional, rules)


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

    def traction(self, value: Array, normal: Array) -> Array:
        """The value itself."""
        return value

    def ufl_traction(self, value: Any, normal: Any) -> Any:
        """The value itself."""
        return value


class StressTraction(Traction):
    """The traction S·n of a given stress."""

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

    def traction(self, value: Array, normal: Array) -> Array:
        """−p n."""
        return -value[..., None] * normal

    def ufl_traction(self, value: Any, normal: Any) -> Any:
        """−p n."""
        return -value * normal


@dataclass(frozen=True)
class BodyForce(Condition):
    """A force per unit volume."""

    value: Any

    def prepared(self, domain: Domain) -> Condition:
        """With the vector compiled."""
        return self.with_data(Value(domain.comm, domain.dim, self.value, "body force", (1,)))

    def add_loads(self, mesh: Discretisation, loads: Loads, degree: int | None = None) -> None:
        """(f, v)."""
        space = mesh.element.displacement_space
        functional = moments_against(space.values)
        if degree is None:
            moments = self._settle(mesh, functional, space.degree, plain_rule)
        else:
            rules = [plain_rule(mesh.dim, degree)]
            moments = over_cells(mesh.comm, mesh.maps, self.data, functional, rules)
        loads.cells[:] += moments.values
        loads.doubt[:] += moments.doubt

    def work(self, mesh: Discretisation, symbols: Symbols) -> list[Any]:
        """(f, v)."""
        return [ufl.inner(self.data.on(symbols.mesh), symbols.v) * symbols.dx]

    def add_residual(self, mesh: Discretisation, residual: Residual) -> None:
        """A constant is exact on straight cells."""
        is_exact = self.data.constant is not None and not mesh.has_curved_cells
        residual.add_body(partial(self._settle, mesh), is_exact)

    def _settle(
        self, mesh: Discretisation, functional: Functional, degree: int, family: RuleFamily
    ) -> Integrals:
        degree += mesh.dim * (mesh.maps.degree - 1)  # For det J
        rules = ladder(mesh.comm, len(mesh.maps), mesh.dim, degree, self.data, family)
        return over_cells(mesh.comm, mesh.maps, self.data, functional, rules)
