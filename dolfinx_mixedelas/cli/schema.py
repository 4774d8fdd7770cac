"""The tables of a case file, and what each one states."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from .. import units as kinds
from ..core.errors import InputError
from ..geometry.faces import near
from ..materials import Anisotropic, Isotropic, Material, Orthotropic
from ..results.quantities import (
    MeanDisplacement,
    MeanStress,
    PeakStress,
    Quantity,
    Reaction,
    RigidMotion,
)
from ..statement.body_loads import Spin
from ..statement.conditions import Condition
from ..statement.contact import Contact
from ..statement.loads import Pressure, Traction
from ..statement.resultants import Bearing, Force
from ..statement.rigid import Rigid
from ..statement.springs import Spring
from ..statement.supports import Displacement, Roller
from ..units import Units
from .case_units import ANGLE
from .case_values import (
    Acronym,
    Direction,
    Flag,
    GroupName,
    Keyword,
    Load,
    Motion,
    Number,
    Numbers,
    Place,
    Positive,
    RegionLoad,
    Whole,
    as_flag,
    as_total,
    as_value,
    in_units,
)
from .named_materials import named_material

FORMAT_VERSION = 1

_LENGTH, _STRESS, _RATIO = (in_units(kind) for kind in (kinds.LENGTH, kinds.STRESS, kinds.RATIO))
_Point = Annotated[list[Number], _LENGTH]
# The keys that ``rigid`` takes for itself.
_OF_RIGID = ("at", "force", "moment", "displacement", "rotation")


class Table(BaseModel):
    """A table, in which a key that is not known is a mistake."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class MaterialTable(Table):
    """``[material]`` or ``[material.<region>]``."""

    name: GroupName | None = None
    E: Annotated[Number | list[Number] | None, _STRESS] = None
    nu: Number | list[Number] | None = None
    G: Annotated[list[Number] | None, _STRESS] = None
    axes: Annotated[Numbers, in_units(ANGLE)] = None
    plane: Keyword | None = None
    compliance: Annotated[list[list[Number]] | None, in_units(kinds.COMPLIANCE)] = None
    alpha: Annotated[Numbers, in_units(kinds.EXPANSION)] = None
    density: Annotated[Number | None, in_units(kinds.DENSITY)] = None
    strength: Annotated[Number | None, _STRESS] = None

    def material(self, units: Units) -> Material:
        """The material that the table states. Its own keys override those of a named one."""
        given = {key: value for key, value in self if value is not None and key != "name"}
        if self.name is not None:
            typical = named_material(self.name).constants(units)
            replaced = ("E", "nu") if self.compliance else ()
            given = {key: value for key, value in typical.items() if key not in replaced} | given
        elastic = given.keys() - {"alpha", "density", "strength"}
        if elastic == {"compliance"}:
            return Anisotropic(**given)
        if elastic - {"plane"} == {"E", "nu"} and not isinstance(self.E, list):
            return Isotropic(**given)
        if elastic - {"plane", "axes"} == {"E", "nu", "G"}:
            return Orthotropic(**given)
        raise InputError(
            "A material needs both E and nu; or three each of E, nu and G, with any axes; or a "
            "compliance alone; or else a name that `mixedelas materials` lists."
        )


class SurfaceLoadTable(Table):
    """``[case.<name>.boundary.<name>]``: the loads on a boundary."""

    traction: Annotated[Load, in_units(kinds.STRESS, may_vary=True)] = None
    pressure: Annotated[Load, in_units(kinds.STRESS, may_vary=True)] = None
    force: Annotated[list[Number] | None, as_total(kinds.FORCE)] = None
    moment: Annotated[Numbers, as_total(kinds.MOMENT)] = None
    at: _Point | None = None
    bearing: Annotated[list[Number] | None, as_total(kinds.FORCE)] = None

    def conditions(self, where: str, dim: int) -> list[Condition]:
        """The conditions that the table states."""
        given = ((Traction, self.traction), (Pressure, self.pressure), (Bearing, self.bearing))
        conditions: list[Condition] = [
            kind(where, as_value(v)) for kind, v in given if v is not None
        ]
        if self.at is not None and self.force is None:
            raise InputError(f"The boundary {where!r} has 'at', but no force that acts there.")
        if self.force is not None or self.moment is not None:
            force = [0] * dim if self.force is None else self.force
            conditions.append(Force(where, force, moment=self.moment, at=self.at))
        return conditions


class SpringTable(Table):
    """A boundary's ``spring``."""

    normal: Annotated[Number, in_units(kinds.FOUNDATION)] = 0.0
    tangential: Annotated[Number, in_units(kinds.FOUNDATION)] = 0.0


class ContactTable(Table):
    """A boundary's ``contact``."""

    gap: Annotated[Load, in_units(kinds.LENGTH, may_vary=True)] = 0.0
    sliding: Flag = True
    preload: Number | None = None

    @field_validator("preload", mode="before")
    @classmethod
    def _per_thickness_or_not(cls, value: Any, info: ValidationInfo) -> Any:
        """One number does not show the dimension, so its unit decides."""
        assert info.context
        try:
            return info.context(value, kinds.FORCE.per_thickness())
        except InputError:
            return info.context(value, kinds.FORCE)


class BoundaryTable(SurfaceLoadTable):
    """``[boundary.<name>]``. An empty table is a free boundary whose reaction is reported."""

    faces: list[GroupName] | None = None
    near: Annotated[Numbers, _LENGTH] = None
    displacement: Annotated[Motion, in_units(kinds.LENGTH, may_vary=True)] = None
    roller: Flag = False
    spring: SpringTable | None = None
    contact: ContactTable | None = None
    rigid: Flag = False
    rotation: Annotated[Motion, in_units(kinds.ROTATION)] = None

    @field_validator("spring", mode="before")
    @classmethod
    def _short_spring(cls, value: Any) -> Any:
        """One stiffness is the normal one, and a second the tangential."""
        if isinstance(value, list) and len(value) in (1, 2):
            return dict(zip(SpringTable.model_fields, value, strict=False))
        return value if isinstance(value, dict | list) else {"normal": value}

    @field_validator("contact", mode="before")
    @classmethod
    def _short_contact(cls, value: Any) -> Any:
        """``true`` has all the defaults."""
        if isinstance(value, dict) and "friction" in value:
            raise InputError(
                "There is no Coulomb friction. Set sliding = false, and compare the friction that "
                "the joint then needs with yours."
            )
        if isinstance(flag := as_flag(value), bool):
            return {} if flag else None
        return value

    def members(self) -> list[Any] | None:
        """The groups and faces that the table gives a new name, if it does."""
        if self.faces is None and self.near is None:
            return None
        return [*(self.faces or []), *([] if self.near is None else [near(self.near)])]

    def conditions(self, where: str, dim: int) -> list[Condition]:
        """The conditions that the table states."""
        conditions: list[Condition] = [Roller(where)] if self.roller else []
        own = self
        if self.rigid:
            conditions.append(Rigid(where, **{key: getattr(self, key) for key in _OF_RIGID}))
            own = self.model_copy(update=dict.fromkeys(_OF_RIGID))
        if own.rotation is not None:
            raise InputError(f"The boundary {where!r} has a rotation, which needs rigid = true.")
        if own.displacement is not None:
            conditions.append(Displacement(where, as_value(own.displacement)))
        if self.spring is not None:
            conditions.append(Spring(where, self.spring.normal, self.spring.tangential))
        if self.contact is not None:
            keys = dict(self.contact) | {"gap": as_value(self.contact.gap)}
            conditions.append(Contact(where, **keys))
        return conditions + SurfaceLoadTable.conditions(own, where, dim)


class SpinTable(Table):
    """``spin``."""

    omega: Annotated[Numbers, in_units(kinds.SPEED_OF_TURNING)]
    through: _Point | None = None


class BodyLoadTable(Table):
    """The loads inside the body, at the top of the file or in a load case."""

    body_force: Annotated[RegionLoad, in_units(kinds.BODY_FORCE, may_vary=True)] = None
    temperature: Annotated[RegionLoad, in_units(kinds.TEMPERATURE, may_vary=True)] = None
    eigenstrain: Annotated[RegionLoad, in_units(kinds.RATIO, may_vary=True)] = None
    gravity: Annotated[Load, in_units(kinds.ACCELERATION, may_vary=True)] = None
    spin: SpinTable | None = None

    @field_validator("spin", mode="before")
    @classmethod
    def _short_spin(cls, value: Any) -> Any:
        """A value alone is omega."""
        return value if isinstance(value, dict) else {"omega": value}

    def loads(self, boundaries: dict[str, Any], dim: int) -> dict[str, Any]:
        """The arguments of ``Problem`` or ``LoadCase``."""
        loads = {key: as_value(getattr(self, key)) for key in BodyLoadTable.model_fields}
        loads["spin"] = self.spin and Spin(self.spin.omega, self.spin.through)
        bcs = [bc for name, table in boundaries.items() for bc in table.conditions(name, dim)]
        return {**loads, "bcs": bcs}


class LoadCaseTable(BodyLoadTable):
    """``[case.<name>]``."""

    boundary: dict[str, SurfaceLoadTable] = {}

    def placed(self, supports: dict[str, BoundaryTable]) -> dict[str, SurfaceLoadTable]:
        """Its boundaries. A force on a rigid one acts at that one's point by default."""
        tables = dict(self.boundary)
        for name, own in tables.items():
            if name in supports and supports[name].rigid and own.force and own.at is None:
                tables[name] = own.model_copy(update={"at": supports[name].at})
        return tables


class ResultTable(Table):
    """``[result.<name>]``."""

    displacement: GroupName | None = None
    reaction: GroupName | None = None
    translation: GroupName | None = None
    rotation: GroupName | None = None
    direction: Direction = None
    stress: Place | None = None
    component: Keyword | None = None
    peak: Place | None = None
    measure: Keyword = "von_mises"
    over: Annotated[Positive | None, _LENGTH] = None
    atol: Positive | None = None
    line: Annotated[list[_Point], Field(min_length=2, max_length=2)] | None = None

    @field_validator("atol", mode="before")
    @classmethod
    def _like_result(cls, value: Any, info: ValidationInfo) -> Any:
        """It has the result's dimension."""
        assert info.context
        if info.data.get("reaction") is not None:
            return info.context.total(value, kinds.FORCE, len(info.data.get("direction") or ()) < 3)
        if info.data.get("rotation") is not None:
            return info.context(value, kinds.ROTATION)
        is_length = any(info.data.get(key) is not None for key in ("displacement", "translation"))
        return info.context(value, kinds.LENGTH if is_length else kinds.STRESS)

    def quantity(self, name: str) -> Quantity | None:
        """The quantity, or ``None`` for a line to linearise along."""
        keys = self.model_fields_set - {"atol"}
        region, surface = (None if place is True else place for place in (self.stress, self.peak))
        if keys == {"displacement", "direction"}:
            return MeanDisplacement(self.displacement, self.direction)
        if keys == {"reaction", "direction"}:
            return Reaction(self.reaction, self.direction)
        if keys == {"translation", "direction"}:
            return RigidMotion(self.translation, along=self.direction)
        if keys - {"direction"} == {"rotation"}:
            return RigidMotion(self.rotation, about=1 if self.direction is None else self.direction)
        if keys == {"stress", "component"}:
            return MeanStress(region, str(self.component))
        if keys - {"measure", "over"} == {"peak"}:
            measure = "_".join(self.measure.replace("-", " ").split())
            return PeakStress(surface, measure, over=self.over)
        if self.model_fields_set == {"line"}:
            return None
        raise InputError(
            f"[result.{name}] needs displacement or reaction, or a rigid boundary's translation "
            "or rotation, with direction; or stress, with component; or peak; or line. It has "
            f"{', '.join(sorted(keys)) or 'none of them'}."
        )


class AdaptTable(Table):
    """``[adapt]``: the arguments of ``adapt``."""

    tol: Annotated[Positive | None, _RATIO] = None
    max_cells: Annotated[Number, Field(ge=1)] = 100_000
    estimator: Keyword = "robust"
    marking: Keyword = "bulk"
    theta: Number | None = None


class CaseTable(BodyLoadTable):
    """The whole file."""

    format_version: Whole = FORMAT_VERSION
    mesh: str
    unit: Keyword | None = None
    size: Annotated[Positive | None, _LENGTH] = None
    facets_per_turn: Whole | None = None
    bond: Annotated[Number, Field(ge=0), _LENGTH] | None = None
    regions: str | None = None
    element: Acronym = "JM"
    degree: Whole | None = None
    geometry_degree: Whole | None = None
    solver: Keyword = "auto"
    material: dict[str, MaterialTable]
    boundary: dict[str, BoundaryTable] = {}
    case: dict[str, LoadCaseTable] = {}
    combination: dict[str, dict[str, Number]] = {}
    result: dict[str, ResultTable] = {}
    adapt: AdaptTable | None = None
    probes: dict[str, _Point] = {}
