"""A checked statement of the problem on one mesh: what every later layer works from."""

from collections.abc import Iterable, Mapping
from copy import copy
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, matvec, point_text
from ..core.errors import InputError
from ..core.parallel import anywhere, refuse
from ..elements import create_element, variant
from ..elements.stress import StressElement
from ..geometry.domain import Domain
from ..geometry.maps import Batch, Sides
from ..materials import Law, law_of
from .conditions import Condition, Displacement, Pressure, Roller
from .traces import TraceSpace
from .values import Value


class Support(NamedTuple):
    """A prescribed displacement, or a roller if there is no value."""

    where: Any
    sides: Sides
    value: Value | None


class SurfaceLoad(NamedTuple):
    """A traction, a stress or a pressure, told apart by the value's rank."""

    where: Any
    sides: Sides
    value: Value

    def forces(self, positions: Array, normals: Array) -> Array:
        """The force per unit of reference area, given normals scaled by the ratio of areas."""
        values = self.value(positions)
        match len(self.value.shape):
            case 0:
                return -values[..., None] * normals
            case 1:
                return values * np.linalg.norm(normals, axis=-1, keepdims=True)
        return matvec(values, normals)


class Model:
    """The element, materials, supports and loads on a domain. Arguments are ``Problem``'s."""

    def __init__(
        self,
        domain: Domain,
        material: Any,
        bcs: Iterable[Condition],
        body_force: Any,
        element: str,
        degree: int | None,
        geometry_degree: int | None,
    ) -> None:
        if not isinstance(domain, Domain):
            raise InputError("The first argument must be a Domain: use Domain(msh) or read_mesh.")
        self.dim = dim = domain.dim
        self.element = create_element(element, dim, degree)
        if geometry_degree is None:
            geometry_degree = self.element.degree + 1
        if not isinstance(geometry_degree, Integral) or geometry_degree < 1:
            raise InputError(f"geometry_degree must be 1 or more, not {geometry_degree!r}.")
        self._geometry_degree: int = int(geometry_degree)

        by_region = isinstance(material, Mapping)
        self._regions: list[Any] | None = list(material) if by_region else None
        self.laws: list[Law] = [
            law_of(m, dim) for m in (material.values() if by_region else [material])
        ]
        self._conditions: list[tuple[Condition, Value | None]] = [
            (bc, _value(domain, bc)) for bc in _conditions(bcs)
        ]
        self.body_force: Value | None = (
            None if body_force is None else Value(domain.comm, dim, body_force, "body force", (1,))
        )
        self._place(domain)

    def on(self, domain: Domain) -> "Model":
        """The same problem on another mesh, with nothing compiled again."""
        if not isinstance(domain, Domain) or domain.dim != self.dim:
            raise InputError(f"The problem needs a Domain of dimension {self.dim}.")
        model = copy(self)
        vars(model).pop("traces", None)
        model._place(domain)
        return model

    def snapshot(self) -> "Model":
        """A copy on which later changes to the user's ``fem.Constant`` objects have no effect."""
        model = copy(self)
        model.body_force = self.body_force and self.body_force.snapshot()
        model.supports = [s._replace(value=s.value and s.value.snapshot()) for s in self.supports]
        model.surface_loads = [s._replace(value=s.value.snapshot()) for s in self.surface_loads]
        return model

    @cached_property
    def traces(self) -> TraceSpace:
        """The multiplier's space."""
        return TraceSpace(self.domain, self.element.trace)

    def element_on(self, batch: Batch) -> StressElement:
        """The variant of the element that a batch of cells uses."""
        return variant(self.element, batch.curved)

    def per_cell(self, of_laws: Iterable[Any], cells: Any = slice(None)) -> Array:
        """Given a quantity for each law, that of each cell."""
        return np.array(list(of_laws))[self._materials[cells]]

    def compliance(self, cells: Array) -> Array:
        """The compliance matrices of cells."""
        return self.per_cell((law.compliance for law in self.laws), cells)

    def shear_modulus(self, cells: Any = slice(None)) -> Array:
        """The shear moduli of cells."""
        return self.per_cell((law.shear_modulus for law in self.laws), cells)

    def _place(self, domain: Domain) -> None:
        self.domain = domain = domain.curved_to(self._geometry_degree)
        self.comm, self.maps = domain.comm, domain.maps
        self.has_curved_cells = anywhere(self.comm, self.maps.bend)
        if self.has_curved_cells and not self.element.curves:
            raise InputError(
                f"The {self.element.name} element does not work on curved cells. Use JM or ADG, "
                "or straight cells (geometry_degree=1)."
            )
        self._materials = self._assign_materials()
        self.supports: list[Support] = []
        self.surface_loads: list[SurfaceLoad] = []
        for condition, value in self._conditions:
            sides = domain.sides_of(condition.where)
            if value is None or isinstance(condition, Displacement):
                self.supports.append(Support(condition.where, sides, value))
            else:
                self.surface_loads.append(SurfaceLoad(condition.where, sides, value))

    def _assign_materials(self) -> Array:
        if self._regions is None:
            return np.zeros(len(self.maps), int)
        if not self._regions:
            raise InputError("No material is given.")
        inside = np.array([self.domain.cells_of(region) for region in self._regions])
        for wrong, fault in (
            (~inside.any(axis=0), "no"),
            (inside.sum(axis=0) > 1, "more than one"),
        ):
            refuse(
                self.comm,
                self.maps.vertices[wrong].mean(axis=1),
                lambda x, fault=fault: (  # type: ignore[misc]
                    f"The cell at {point_text(x)} has {fault} material. Materials are given for "
                    f"{self._regions}, and the regions are {self.domain.regions}."
                ),
            )
        return inside.argmax(axis=0)


def _conditions(bcs: Any) -> list[Condition]:
    conditions = list(bcs) if isinstance(bcs, Iterable) else [None]
    if not all(isinstance(condition, Condition) for condition in conditions):
        raise InputError("bcs must be a list of Displacement, Roller, Traction and Pressure.")
    return conditions  # type: ignore[return-value]


def _value(domain: Domain, condition: Condition) -> Value | None:
    if isinstance(condition, Roller):
        return None
    what = f"{type(condition).__name__.lower()} on {condition.where!r}"
    fixes = isinstance(condition, Displacement)
    ranks = (1,) if fixes else (0,) if isinstance(condition, Pressure) else (1, 2)
    return Value(domain.comm, domain.dim, condition.value, what, ranks, gaps=fixes)
