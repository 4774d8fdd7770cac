"""A checked statement of the problem on one mesh: what every later layer works from."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.parallel import total
from ..elements import MOST_DEGREE, create_element
from ..elements.quadrature import Rule
from ..elements.stress import StressElement
from ..geometry.domain import Domain
from ..geometry.maps import Batch, CellMaps
from ..law import Law
from ..materials import Material, law_of
from .body_loads import BodyForce, Centrifugal, Gravity
from .conditions import Condition, Loads, Restraint
from .constraints import Demand
from .contact import ContactFaces
from .discretisation import Discretisation
from .eigenstrains import Eigenstrain, Temperature
from .foundations import Foundation
from .laws import CellLaws
from .strain_field import StrainField

#: The arguments of ``Problem`` and ``LoadCase`` that may be given by region, and the others.
_BY_REGION = {"body_force": BodyForce, "temperature": Temperature, "eigenstrain": Eigenstrain}
_EVERYWHERE = {"gravity": Gravity, "spin": Centrifugal}


@dataclass(frozen=True)
class Statement:
    """A problem as it holds on every mesh: checked, and with its values compiled.

    Attributes:
        element: The stress element.
        geometry_degree: The degree of curved cells.
        materials: The materials, as they were given.
        laws: Their laws.
        regions: The region of each law, or ``None`` for one law everywhere.
        conditions: The supports and loads.
    """

    element: StressElement
    geometry_degree: int
    materials: list[Material]
    laws: list[Law]
    regions: list[Any] | None
    conditions: list[Condition]


def state(
    domain: Domain,
    material: Any,
    element: str,
    degree: int | None,
    geometry_degree: int | None,
    **loads: Any,
) -> Statement:
    """Check the arguments of ``Problem``. ``loads`` are those of ``prepare``."""
    if not isinstance(domain, Domain):
        raise InputError("The first argument must be a Domain: use Domain(msh) or read_mesh.")
    reference, most = create_element(element, domain.dim, degree), MOST_DEGREE[domain.dim] + 1
    if geometry_degree is None:
        geometry_degree = reference.degree + 1
    if not isinstance(geometry_degree, Integral) or not 1 <= geometry_degree <= most:
        raise InputError(
            f"geometry_degree must be 1 or more, and in {domain.dim}D at most {most}, "
            f"not {geometry_degree!r}."
        )
    by_region = isinstance(material, Mapping)
    materials = list(material.values()) if by_region else [material]
    laws = [law_of(each, domain.dim) for each in materials]
    regions = list(material) if by_region else None
    conditions = prepare(domain, **loads)
    return Statement(reference, int(geometry_degree), materials, laws, regions, conditions)


def check_degrees(degree: int | None, geometry_degree: int | None) -> None:
    """Refuse at once what is too high in any dimension."""
    for name, value, extra in (("degree", degree, 0), ("geometry_degree", geometry_degree, 1)):
        if (value or 0) > max(MOST_DEGREE.values()) + extra:
            limits = " and ".join(f"{most + extra} in {dim}D" for dim, most in MOST_DEGREE.items())
            raise InputError(f"{name} may be at most {limits}, not {value}.")


def prepare(domain: Domain, bcs: Any, **loads: Any) -> list[Condition]:
    """The conditions that a user's arguments state. A load that is ``None`` is absent."""
    given: list[Any] = list(bcs) if isinstance(bcs, Iterable) else [bcs, None]
    if not all(isinstance(condition, Condition) for condition in given):
        raise InputError("bcs must be a list of supports and loads, such as Displacement or Force.")
    for name, value in loads.items():
        if name in _BY_REGION and isinstance(value, Mapping):
            given += [_BY_REGION[name](own, region) for region, own in value.items()]
        elif value is not None:
            given.append((_BY_REGION | _EVERYWHERE)[name](value))
    return [condition.prepared(domain) for condition in given]


class Model(Discretisation):
    """A statement on a mesh.

    Attributes:
        statement: The same problem, for other meshes.
        laws: The constitutive law of each cell.
        conditions: The supports and loads.
        stated: For each of those the condition that the user gave, and its factor. An adjoint
            problem's conditions have none.
        eigenstrain: ε*, in a snapshot that has any. Otherwise ``None``.
        ground: Likewise how far the foundations' other side has moved, as (cell, facet, direction).
    """

    def __init__(self, statement: Statement, domain: Domain) -> None:
        if not isinstance(domain, Domain) or domain.dim != statement.element.dim:
            raise InputError(f"The problem needs a Domain of dimension {statement.element.dim}.")
        domain = domain.uncut.curved_to(statement.geometry_degree)
        cuts = np.zeros(domain.skeleton.exterior.shape, bool)
        for condition in statement.conditions:
            cuts |= condition.cuts(domain)
        super().__init__(domain.cut(cuts), statement.element)
        self.statement = statement
        self.laws = CellLaws(self.domain, statement.laws, statement.regions)
        self.conditions = [condition.on(self, self.laws) for condition in statement.conditions]
        self.stated = [(condition, 1.0) for condition in statement.conditions]
        self.eigenstrain: StrainField | None = None
        self.ground: Array | None = None

    @cached_property
    def foundations(self) -> list[Foundation]:
        """The elastic foundations."""
        return [
            foundation
            for condition in self.conditions
            for foundation in condition.foundations(self, self.laws)
        ]

    @property
    def contacts(self) -> list[ContactFaces]:
        """The faces in contact, which make the problem nonlinear."""
        return [own for own in self.conditions if isinstance(own, ContactFaces)]

    def with_contacts(self, contacts: list[ContactFaces]) -> "Model":
        """A copy with other states of those."""
        model, others = copy(self), iter(contacts)
        model.conditions = [
            next(others) if isinstance(own, ContactFaces) else own for own in self.conditions
        ]
        return model

    def snapshot(self) -> "Model":
        """A copy on which later changes to the user's constants and functions have no effect."""
        return self.with_loads([])

    def with_loads(self, loads: list[tuple[Condition, float]]) -> "Model":
        """A snapshot with multiples of some ``prepared`` loads added."""
        added = [load.times(factor, self, self.laws) for load, factor in loads]
        model = self.with_conditions([*self.conditions, *added])
        model.stated = [*self.stated, *loads]
        return model

    def with_conditions(self, conditions: list[Condition]) -> "Model":
        """A snapshot with other conditions, which are on this mesh and give the same operator."""
        model = copy(self)
        model.traces, model.foundations, model.stated = self.traces, self.foundations, []
        model.conditions = [c.with_data(c.data.snapshot()) for c in conditions]
        strains = [field for c in model.conditions for field in c.strains(self, self.laws)]
        model.eigenstrain = sum(strains[1:], strains[0]) if strains else None
        model.ground = next((own for c in conditions if (own := c.ground()) is not None), None)
        return model

    def solved(self, trace: Array) -> "Model":
        """A snapshot's copy, with the shared unknowns prescribed as a multiplier has them."""
        model = copy(self)
        model.conditions = [condition.solved(self, trace) for condition in self.conditions]
        return model

    def at_rest(self) -> list[Condition]:
        """The supports and springs alone, with nothing prescribed."""
        nowhere, still = np.zeros((len(self.maps), self.dim + 1), bool), np.zeros(self.dim)
        return [
            own
            for condition in self.conditions
            for own in condition.in_adjoint(self, nowhere, still)
        ]

    def demands(self) -> list[Demand]:
        """What the supports prescribe of the multiplier."""
        return [demand for condition in self.conditions for demand in condition.demands(self)]

    def restraints(self) -> list[Restraint]:
        """How they hinder rigid motions."""
        return [own for condition in self.conditions for own in condition.restraints(self)]

    def with_maps(self, maps: CellMaps) -> "Model":
        """A copy whose cells are slightly moved, for comparing its loads with these.

        A foundation without friction is left out: like a roller, it takes whatever its load is.
        """
        model = copy(self)
        model.maps = maps
        foundations = (
            foundation
            for condition in self.conditions
            for foundation in condition.foundations(model, self.laws)
        )
        model.foundations = [foundation for foundation in foundations if not foundation.slides]
        return model

    def loads(self, degree: int | None = None) -> Loads:
        """The loads' moments: by default to rounding, or as UFL has them with one rule."""
        loads = Loads.zero(self)
        for condition in self.conditions:
            condition.add_loads(self, loads, degree)
        return loads

    def strain(self, batch: Batch, rule: Rule, stress: Array) -> Array:
        """Cσ + ε*, for a stress (cell, point, entry) at the points of a rule."""
        elastic = self.laws.strain(batch.cells, stress)
        return elastic + self.eigenstrain.values(batch, rule) if self.eigenstrain else elastic

    def thickness_energy(self) -> tuple[float, float]:
        """``StrainField.thickness_energy`` of the eigenstrain, on all ranks together."""
        own = self.eigenstrain.thickness_energy(self, self.laws) if self.eigenstrain else (0, 0)
        return total(self.comm, own[0]), total(self.comm, own[1])

    def add_facet_matrices(self, cells: Array, matrices: Array) -> None:
        """Add what the conditions put into some cells' matrices in λ, in the cells' own order."""
        for foundation in self.foundations:
            foundation.add_matrices(cells, matrices)

    def with_foundation_forces(self, moments: Array, trace: Array) -> Array:
        """Moments (cell, facet, node, direction) of tractions, with the foundations' added."""
        moments = moments.copy() if self.foundations else moments
        for foundation in self.foundations:
            foundation.add_forces(trace, self.ground, moments)
        return moments
