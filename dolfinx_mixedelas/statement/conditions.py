"""What every support and load is: one class that states its own part in each stage of the work.

The later layers loop over a model's conditions and call these methods. None of them asks what
kind a condition is. A method that a kind does not override adds nothing.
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
from .constraints import Constraints, Demand
from .discretisation import Discretisation
from .integration import Integrator
from .values import Value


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
    """

    mesh: Any
    v: Any
    mu: Any
    dx: Any
    ds: Callable[[Sides], Any]


class Restraint(NamedTuple):
    """Points at which a rigid motion may not move in certain directions.

    Attributes:
        cells: The cell of each side.
        positions: The points (side, point, direction).
        directions: Unit vectors (side, point, vector, direction).
        doubt: For each side, the angle by which its directions may be off.
    """

    cells: Array
    positions: Array
    directions: Array
    doubt: Array


class Residual(Protocol):
    """Takes the loads, to measure what the discrete stress leaves of them.

    ``is_exact`` says that the element represents the load, so that nothing is left.
    """

    def add_body(self, integrate: Integrator, is_exact: bool) -> None:
        """Take a load on the cells."""

    def add_surface(self, sides: Sides, integrate: Integrator, is_exact: bool) -> None:
        """Take a load on some sides."""


#: Samples a continuous displacement on sides: the reference points, and (side, point, direction).
SideSampler = Callable[[Sides], tuple[Array, Array]]


class Condition(ABC):
    """A support or a load.

    Attributes:
        data: Its value, checked and compiled. Only a ``prepared`` condition has it.
    """

    data: Value

    @abstractmethod
    def prepared(self, domain: Domain) -> "Condition":
        """A copy with its ``data``, which serves on every mesh of the domain's dimension."""

    def with_data(self, data: Value) -> Self:
        """A copy with other data."""
        condition = copy(self)
        object.__setattr__(condition, "data", data)  # The users' classes are frozen.
        return condition

    def check(self, mesh: Discretisation) -> None:
        """Refuse a place that the mesh does not have."""
        return

    # The equations

    def demands(self, mesh: Discretisation) -> list[Demand]:
        """What it prescribes of the multiplier."""
        return []

    def check_effect(self, mesh: Discretisation, constraints: Constraints) -> None:
        """Refuse a condition that the supports leave without effect."""
        return

    def add_loads(self, mesh: Discretisation, loads: Loads, degree: int | None = None) -> None:
        """Add its moments: with the rule of ``degree``, or by default to rounding."""
        return

    def work(self, mesh: Discretisation, symbols: Symbols) -> list[Any]:
        """The same as linear forms in UFL, for the block solver."""
        return []

    # The free motions

    def restraints(self, mesh: Discretisation) -> list[Restraint]:
        """How it hinders rigid motions, on the true geometry."""
        return []

    # The estimate

    def nodal_demands(self, mesh: Discretisation, points: Array) -> list[Demand]:
        """What it prescribes of a continuous displacement, at points of the reference facet."""
        return []

    def add_residual(self, mesh: Discretisation, residual: Residual) -> None:
        """Hand its loads to the oscillation term."""
        return

    def violation(self, mesh: Discretisation, sample: SideSampler, scale: float) -> str | None:
        """Why a displacement, whose largest value is ``scale``, is not admissible; or ``None``."""
        return None

    def objection(self) -> str | None:
        """Why no bound can be guaranteed with this condition, whatever the mesh; or ``None``."""
        if not self.data.switches:
            return None
        return (
            f"the {self.data.what} has a conditional, abs, min or max, whose jumps quadrature may "
            "miss. Give each smooth part a boundary of its own"
        )


@dataclass(frozen=True)
class BoundaryCondition(Condition):
    """A condition on a boundary's name or number, or on a list of them."""

    where: Any

    def check(self, mesh: Discretisation) -> None:
        """Refuse an unknown boundary, and one that is empty or inside the body."""
        mesh.sides(self.where)
