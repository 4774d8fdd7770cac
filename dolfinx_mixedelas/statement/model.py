"""A checked statement of the problem on one mesh: what every later layer works from."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from ..core.errors import InputError
from ..elements import create_element
from ..elements.stress import StressElement
from ..geometry.domain import Domain
from ..materials import Law, law_of
from .conditions import Condition, Loads
from .discretisation import Discretisation
from .laws import CellLaws
from .loads import BodyForce


@dataclass(frozen=True)
class Statement:
    """A problem as it holds on every mesh: checked, and with its values compiled.

    Attributes:
        element: The stress element.
        geometry_degree: The degree of curved cells.
        laws: The materials' laws.
        regions: The region of each law, or ``None`` for one law everywhere.
        conditions: The supports and loads.
    """

    element: StressElement
    geometry_degree: int
    laws: list[Law]
    regions: list[Any] | None
    conditions: list[Condition]


def state(
    domain: Domain,
    material: Any,
    bcs: Any,
    body_force: Any,
    element: str,
    degree: int | None,
    geometry_degree: int | None,
) -> Statement:
    """Check the arguments of ``Problem``."""
    if not isinstance(domain, Domain):
        raise InputError("The first argument must be a Domain: use Domain(msh) or read_mesh.")
    reference = create_element(element, domain.dim, degree)
    if geometry_degree is None:
        geometry_degree = reference.degree + 1
    if not isinstance(geometry_degree, Integral) or geometry_degree < 1:
        raise InputError(f"geometry_degree must be 1 or more, not {geometry_degree!r}.")
    by_region = isinstance(material, Mapping)
    laws = [law_of(m, domain.dim) for m in (material.values() if by_region else [material])]
    regions = list(material) if by_region else None
    conditions = prepare(domain, bcs, body_force)
    return Statement(reference, int(geometry_degree), laws, regions, conditions)


def prepare(domain: Domain, bcs: Any, body_force: Any) -> list[Condition]:
    """The conditions that a user's arguments state."""
    given: list[Any] = list(bcs) if isinstance(bcs, Iterable) else [bcs, None]
    if not all(isinstance(condition, Condition) for condition in given):
        raise InputError("bcs must be a list of Displacement, Roller, Traction and Pressure.")
    if body_force is not None:
        given.append(BodyForce(body_force))
    return [condition.prepared(domain) for condition in given]


class Model(Discretisation):
    """A statement on a mesh.

    Attributes:
        statement: The same problem, for other meshes.
        laws: The constitutive law of each cell.
        conditions: The supports and loads.
    """

    def __init__(self, statement: Statement, domain: Domain) -> None:
        if not isinstance(domain, Domain) or domain.dim != statement.element.dim:
            raise InputError(f"The problem needs a Domain of dimension {statement.element.dim}.")
        super().__init__(domain.curved_to(statement.geometry_degree), statement.element)
        self.statement, self.conditions = statement, statement.conditions
        self.laws = CellLaws(self.domain, statement.laws, statement.regions)
        for condition in self.conditions:
            condition.check(self)

    def snapshot(self) -> "Model":
        """A copy on which later changes to the user's ``fem.Constant`` objects have no effect."""
        return self.with_loads([])

    def with_loads(self, loads: list[Condition]) -> "Model":
        """A snapshot with more conditions, none of which may change the operator."""
        for load in loads:
            load.check(self)
            if load.demands(self):
                raise InputError(
                    f"A load case cannot have the {load.data.what}. Supports belong to the problem."
                )
        model = copy(self)
        model.traces = self.traces
        model.conditions = [c.with_data(c.data.snapshot()) for c in (*self.conditions, *loads)]
        return model

    def loads(self, degree: int | None = None) -> Loads:
        """The loads' moments: with the rule of ``degree``, or by default to rounding."""
        loads = Loads.zero(self)
        for condition in self.conditions:
            condition.add_loads(self, loads, degree)
        return loads
