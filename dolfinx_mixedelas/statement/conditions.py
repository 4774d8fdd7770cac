"""What every support and load is: one class that states its own part in each stage of the work.

The later layers loop over a model's conditions and call these methods. A method that a kind
does not override adds nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ..core.arrays import Array
from ..geometry.domain import Domain
from ..geometry.maps import Sides
from ..geometry.smooth_normals import SmoothNormals
from ..units import Units
from .constraints import Constraints, Demand
from .discretisation import Discretisation
from .foundations import Foundation
from .integration import Integrator
from .laws import CellLaws
from .strain_field import StrainField


@dataclass(frozen=True)
class Loads:
    """The right-hand side: moments against the displacement basis and the trace basis.

    Attributes:
        cells: As (cell, function, direction).
        sides: As (cell, facet, the cell's node, direction).
        doubt: For each cell, the force that quadrature may have missed in it and on its facets.
    """

    cells: Array
    sides: Array
    doubt: Array

    @classmethod
    def zero(cls, mesh: Discretisation) -> Self:
        """No load."""
        count, dim, element = len(mesh.maps), mesh.dim, mesh.element
        cells = np.zeros((count, element.displacement_space.size, dim))
        return cls(cells, np.zeros((count, dim + 1, element.trace.size, dim)), np.zeros(count))

    def magnitudes(self) -> Array:
        """The size of the forces on each cell and its facets."""
        return np.abs(self.cells).max(axis=(1, 2)) + np.abs(self.sides).sum(axis=(1, 2, 3))


class Symbols(NamedTuple):
    """What a condition writes its UFL form with.

    Attributes:
        mesh: The DOLFINx mesh.
        v: The test function for the displacement in the cells.
        mu: The test function for the displacement on the facets.
        dx: The measure over the body.
        ds: Gives the measure over some sides.
        by_cell: Gives the function that has a number on each cell.
    """

    mesh: Any
    v: Any
    mu: Any
    dx: Any
    ds: Callable[[Sides], Any]
    by_cell: Callable[[Array], Any]


class Restraint(NamedTuple):
    """Points at which a rigid motion may not move in certain directions.

    Attributes:
        cells: The cell of each side.
        positions: The points (side, point, direction).
        directions: Unit vectors (side, point, vector, direction).
        doubt: For each side, the angle by which its directions may be off.
        is_summed: Whether only the sum of the movements at a side's points is held.
        across: If the movement is that against the other side of a cut, the facets there.
    """

    cells: Array
    positions: Array
    directions: Array
    doubt: Array
    is_summed: bool = False
    across: Array | None = None


class Edge(NamedTuple):
    """What acts at one point on each of some sides, where they meet an edge of the body.

    Attributes:
        sides: The sides, of which most are not a given condition's.
        positions: The points.
        displacements: The solution there.
        normals: The true unit normals.
        held: The sum of the projectors onto the directions that are held.
        values: The sum of those projectors times the prescribed displacements.
        varies: Whether any of those is not the same everywhere.
        tractions: The force per unit area.
    """

    sides: Sides
    positions: Array
    displacements: Array
    normals: Array
    held: Array
    values: Array
    varies: Array
    tractions: Array

    @classmethod
    def at(cls, sides: Sides, positions: Array, displacements: Array, normals: Array) -> "Edge":
        """One on which nothing acts yet."""
        count, dim = positions.shape
        none = (np.zeros((count, dim, dim)), np.zeros((count, dim)), np.zeros(count, bool))
        given = (sides, positions, displacements, normals.reshape(count, dim))
        return cls(*given, *none, np.zeros((count, dim)))

    def rows_on(self, mesh: Discretisation, sides: Sides) -> Array:
        """Those of its rows that are among some sides."""
        flags = np.zeros((len(mesh.maps), mesh.dim + 1), bool)
        flags[sides] = True
        return np.flatnonzero(flags[self.sides])


class Residual(Protocol):
    """Takes the loads that the element does not represent, to measure what it leaves of them."""

    def add_body(self, integrate: Integrator) -> None:
        """Take a load on the cells."""

    def add_surface(self, sides: Sides, integrate: Integrator) -> None:
        """Take a load on some sides."""


#: Samples a continuous displacement on sides: the reference points, and (side, point, direction).
SideSampler = Callable[[Sides], tuple[Array, Array]]


class Condition(ABC):
    """A support or a load.

    Attributes:
        data: Its ``Value``, checked and compiled. Only a ``prepared`` condition has it.
        is_support: Whether it is a part of the operator, and so the same in all load cases.
    """

    data: Any
    is_support = False

    @abstractmethod
    def prepared(self, domain: Domain) -> "Condition":
        """A copy with its ``data``, which serves on every mesh of the domain's dimension."""

    def with_data(self, data: Any) -> Self:
        """A copy with other data."""
        condition = copy(self)
        object.__setattr__(condition, "data", data)  # The users' classes are frozen.
        return condition

    def cuts(self, domain: Domain) -> Array:
        """Flags (cell, facet) for the interfaces whose two sides it lets move apart."""
        return np.zeros(domain.skeleton.exterior.shape, bool)

    def on(self, mesh: Discretisation, laws: CellLaws) -> "Condition":
        """What it is on one mesh, and what the methods below are asked of.

        A place that the mesh does not have, or a material that does not suit, is refused.
        """
        return self

    def times(self, factor: float, mesh: Discretisation, laws: CellLaws) -> "Condition":
        """The same for a multiple of a load."""
        own = self.on(mesh, laws)
        return own.with_data(own.data.scaled(factor))

    def words(self, units: Units) -> str:
        """What a ``prepared`` condition is, for a report."""
        return f"The {self.data.what}"

    @property
    def place(self) -> Any:
        """Its boundary or region, or ``None`` for the whole body."""
        return None

    # The equations

    def demands(self, mesh: Discretisation) -> list[Demand]:
        """What it prescribes of the multiplier."""
        return []

    def foundations(self, mesh: Discretisation, laws: CellLaws) -> list[Foundation]:
        """What it adds to the multiplier's matrix."""
        return []

    def strains(self, mesh: Discretisation, laws: CellLaws) -> list[StrainField]:
        """What it adds to the eigenstrain."""
        return []

    def ground(self) -> Array | None:
        """How far it moves the ground under the foundations, as (cell, facet, direction)."""
        return None

    def check_effect(self, mesh: Discretisation, constraints: Constraints) -> None:
        """Refuse a condition that the supports leave without effect."""
        return

    def add_loads(self, mesh: Discretisation, loads: Loads, degree: int | None = None) -> None:
        """Add its moments: by default to rounding, or as ``work`` has them with one rule."""
        return

    def work(self, mesh: Discretisation, symbols: Symbols) -> list[Any]:
        """The same as linear forms in UFL, for the block solver."""
        return []

    def solved(self, mesh: Discretisation, trace: Array) -> "Condition":
        """The same with its shared unknowns prescribed as a solution's multiplier has them."""
        return self

    def in_adjoint(self, mesh: Discretisation, facets: Array, shift: Array) -> "list[Condition]":
        """What is left of it in an adjoint problem, where the ground under some facets moves.

        ``facets`` has a flag for each facet of each cell. A load leaves nothing.
        """
        return []

    def add_to_edge(self, mesh: Discretisation, edge: Edge) -> None:
        """Add what it does at the body's edges, which decides where the stress is singular."""
        return

    # The free motions

    def restraints(self, mesh: Discretisation) -> list[Restraint]:
        """How it hinders rigid motions, on the true geometry."""
        return []

    # The estimate

    def nodal_demands(self, mesh: Discretisation, points: Array) -> list[Demand]:
        """What it prescribes of a continuous displacement, at points of the reference facet."""
        return []

    def rolls_on(self, mesh: Discretisation) -> list[SmoothNormals]:
        """Where it holds the body without friction or give."""
        return []

    def misfits(self, domain: Domain, degree: int) -> Array:
        """The share (cell, edge) of its data's range that polynomials miss along the edges."""
        return np.zeros(domain.maps.edge_lengths.shape)

    def add_residual(self, mesh: Discretisation, residual: Residual) -> None:
        """Hand its loads to the oscillation term."""
        return

    def violation(self, mesh: Discretisation, sample: SideSampler, scale: float) -> str | None:
        """Why a displacement, whose largest value is ``scale``, is not admissible; or ``None``."""
        return None


@dataclass(frozen=True)
class BoundaryCondition(Condition):
    """A condition on a boundary's name or number, or on a list of them."""

    where: Any

    @property
    def place(self) -> Any:
        """Its boundary."""
        return self.where

    def on(self, mesh: Discretisation, laws: CellLaws) -> Condition:
        """Itself. An unknown boundary is refused, and so is one that is empty or inside."""
        mesh.sides(self.where)
        return self


class RegionCondition(Condition):
    """A condition on a region, or on the whole body if that is ``None``."""

    region: Any

    @property
    def place(self) -> Any:
        """Its region."""
        return self.region

    def named(self, kind: str) -> str:
        """Its description, for messages."""
        return kind if self.region is None else f"{kind} in {self.region!r}"

    def cells(self, mesh: Discretisation) -> Array:
        """For each owned cell, whether it is in the region."""
        everywhere = np.ones(len(mesh.maps), bool)
        return everywhere if self.region is None else mesh.domain.cells_of(self.region)

    def on(self, mesh: Discretisation, laws: CellLaws) -> Condition:
        """Itself. An unknown region is refused."""
        self.cells(mesh)
        return self
