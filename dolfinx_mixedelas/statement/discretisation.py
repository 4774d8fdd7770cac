"""An element on a domain: all that a condition needs to know of the problem that it is in."""

from functools import cached_property
from typing import Any

from ..core.errors import InputError
from ..core.parallel import anywhere
from ..elements import variant
from ..elements.stress import StressElement
from ..geometry.domain import Domain
from ..geometry.maps import Batch, Sides
from ..geometry.smooth_normals import SmoothNormals
from .traces import TraceSpace


class Discretisation:
    """A stress element on a domain whose cells are curved already."""

    def __init__(self, domain: Domain, element: StressElement) -> None:
        self.domain, self.element = domain, element
        self.comm, self.dim, self.maps = domain.comm, domain.dim, domain.maps
        self.has_curved_cells = anywhere(self.comm, self.maps.bend)
        if self.has_curved_cells and not element.curves:
            raise InputError(
                f"The {element.name} element does not work on curved cells. Use JM or ADG, "
                "or straight cells (geometry_degree=1)."
            )
        self._sides: dict[str, Sides] = {}
        self._normals: dict[str, SmoothNormals] = {}

    @cached_property
    def traces(self) -> TraceSpace:
        """The multiplier's space."""
        return TraceSpace(self.domain, self.element.trace)

    def sides(self, where: Any) -> Sides:
        """The facets of a boundary."""
        if repr(where) not in self._sides:
            self._sides[repr(where)] = self.domain.sides_of(where)
        return self._sides[repr(where)]

    def normals(self, where: Any) -> SmoothNormals:
        """The normals along which a support without friction holds a boundary."""
        if repr(where) not in self._normals:
            self._normals[repr(where)] = SmoothNormals(self.domain, self.sides(where))
        return self._normals[repr(where)]

    def element_on(self, batch: Batch) -> StressElement:
        """The variant of the element that a batch of cells uses."""
        return variant(self.element, batch.curved)
