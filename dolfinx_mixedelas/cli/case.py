"""The case file: its schema, its reader and the problem that it states. Nothing is evaluated."""

import codecs
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

from mpi4py import MPI

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..core.errors import InputError, unknown
from ..core.parallel import on_root
from ..files.reader import read_mesh
from ..materials import Anisotropic, Isotropic, Material
from ..problem import Problem
from ..statement.conditions import Condition
from ..statement.loads import Pressure, Traction
from ..statement.supports import Displacement, Roller

FORMAT_VERSION = 1
_ALL_REGIONS = ""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Positive = Annotated[float, Field(gt=0)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class MaterialTable(_Table):
    """``[material]`` or ``[material.<region>]``."""

    E: float | None = None
    nu: float | None = None
    plane: str | None = None
    compliance: list[list[float]] | None = None

    def material(self) -> Material:
        """The material that the table states."""
        given = self.model_dump(exclude_none=True)
        if given.keys() == {"compliance"}:
            return Anisotropic(**given)
        if "compliance" in given or not {"E", "nu"} <= given.keys():
            raise InputError("A material needs both E and nu, or else a compliance alone.")
        return Isotropic(**given)


class BoundaryTable(_Table):
    """``[boundary.<name>]``. An empty table is a free boundary whose reaction is reported."""

    displacement: list[float | Literal["free"]] | None = None
    roller: bool = False
    traction: list[float] | list[list[float]] | None = None
    pressure: float | None = None

    def conditions(self, where: str) -> list[Condition]:
        """The conditions that the table states."""
        conditions: list[Condition] = [Roller(where)] if self.roller else []
        if self.displacement is not None:
            values = [None if value == "free" else value for value in self.displacement]
            conditions.append(Displacement(where, values))
        if self.traction is not None:
            conditions.append(Traction(where, self.traction))
        if self.pressure is not None:
            conditions.append(Pressure(where, self.pressure))
        return conditions


class AdaptTable(_Table):
    """``[adapt]``: the arguments of ``adapt``."""

    tol: Positive | None = None
    max_cells: Annotated[float, Field(ge=1)] = 100_000
    estimator: str = "robust"
    marking: str = "bulk"
    theta: float | None = None


class Case(_Table):
    """The whole file."""

    format_version: int = FORMAT_VERSION
    mesh: str
    size: Positive | None = None
    element: str = "JM"
    degree: int | None = None
    geometry_degree: int | None = None
    solver: str = "auto"
    body_force: list[float] | None = None
    material: dict[str, MaterialTable]
    boundary: dict[str, BoundaryTable] = {}
    adapt: AdaptTable | None = None
    probes: dict[str, list[float]] = {}

    def problem(self, folder: Path, comm: MPI.Intracomm) -> Problem:
        """Read the mesh, relative to ``folder``, and state the problem on it."""
        materials: dict[Any, Material] = {key: m.material() for key, m in self.material.items()}
        domain = read_mesh(folder / self.mesh.replace("\\", "/"), comm, size=self.size)
        for name in self.boundary:
            domain.sides_of(name)
        for name, point in self.probes.items():
            if len(point) != domain.dim:
                raise InputError(f"The probe {name!r} needs {domain.dim} coordinates, not {point}.")
        return Problem(
            domain,
            materials.get(_ALL_REGIONS, materials),
            bcs=[bc for name, table in self.boundary.items() for bc in table.conditions(name)],
            body_force=self.body_force,
            element=self.element,
            degree=self.degree,
            geometry_degree=self.geometry_degree,
        )


def read_case(path: Path, comm: MPI.Intracomm) -> Case:
    """Read and validate a case file on rank 0."""
    return on_root(comm, lambda: _read(path))


def _read(path: Path) -> Case:
    try:
        tables = tomllib.loads(_decode(path, path.read_bytes()))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if (version := tables.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version!r}, and this release reads {FORMAT_VERSION}."
        )
    if isinstance(material := tables.get("material"), dict):
        by_region = [isinstance(value, dict) for value in material.values()]
        if not any(by_region):
            tables["material"] = {_ALL_REGIONS: material}
        elif not all(by_region) or _ALL_REGIONS in material:
            raise InputError(f"{path}: give [material], or [material.<region>] for each, not both.")
    try:
        return Case.model_validate(tables)
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error)}") from None


def _decode(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:  # UTF-16 without a mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save it as UTF-8.") from None


def _explain(error: ValidationError) -> str:
    """The first fault. A misspelt key comes first, as it also makes the right one missing."""
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    place = fault["loc"]
    tables: dict[str, tuple[type[_Table], int]] = {
        "material": (MaterialTable, 2),
        "boundary": (BoundaryTable, 2),
        "adapt": (AdaptTable, 1),
    }
    schema, depth = tables.get(str(place[0]), (Case, 1 if place[0] == "probes" else 0))
    keys = [str(key) for key in place[: depth + 1] if key != _ALL_REGIONS]
    if fault["type"] == "extra_forbidden":
        where = f"In [{'.'.join(keys[:-1])}]: " if keys[:-1] else ""
        if where and keys[-1] in Case.model_fields:
            return f"{where}{keys[-1]!r} belongs at the top of the file, before the first table."
        return where + str(unknown("key", keys[-1], schema.model_fields))
    if fault["type"] == "missing":
        return f"{'.'.join(keys)!r} is missing."
    wanted = "a table" if fault["type"] in ("model_type", "dict_type") else fault["msg"]
    wanted = wanted.removeprefix("Input should be ") + ' or "free"' * (keys[-1] == "displacement")
    return f"{'.'.join(keys)} must be {wanted}, not {fault['input']!r}."
