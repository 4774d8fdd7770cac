"""Reading a case file, and the problem that it states. Nothing in it is run as code."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pydantic import ValidationError

from ..core.errors import InputError, unknown
from ..core.parallel import on_root
from ..geometry.domain import Domain
from ..geometry.interfaces import acted_on
from ..materials import Material
from ..problem import Problem
from ..reading.cad_units import conversion, unasked_conversion, unit_of
from ..reading.conversion.tables import Tables
from ..reading.options import Options
from ..reading.reader import COARSE, read_tables
from ..report.plausibility import doubtful_gravity, doubtful_materials
from ..report.summary import Request
from ..statement.cases import LoadCase
from ..statement.model import check_degrees
from ..units import DEFAULT, Units, units_named
from . import schema
from .case_text import case_text, decoded
from .case_units import Converter
from .named_materials import named_material
from .schema import FORMAT_VERSION, CaseTable

_ALL_REGIONS = ""
# The tables inside each kind of table: their kind, and whether a name comes before their keys.
_INSIDE: dict[type[schema.Table], dict[str, tuple[type[schema.Table], bool]]] = {
    CaseTable: {
        "material": (schema.MaterialTable, True),
        "boundary": (schema.BoundaryTable, True),
        "case": (schema.LoadCaseTable, True),
        "result": (schema.ResultTable, True),
        "adapt": (schema.AdaptTable, False),
        "spin": (schema.SpinTable, False),
    },
    schema.LoadCaseTable: {
        "boundary": (schema.SurfaceLoadTable, True),
        "spin": (schema.SpinTable, False),
    },
    schema.BoundaryTable: {
        "spring": (schema.SpringTable, False),
        "contact": (schema.ContactTable, False),
    },
}


@dataclass(frozen=True)
class Case:
    """A case file.

    Attributes:
        path: The file.
        tables: Its tables, with every number in ``units``.
        text: Its text as it was written.
        units: Its system of units, which has no names if nothing in the case says what they are.
        notes: Warnings on its units.
    """

    path: Path
    tables: CaseTable
    text: str
    units: Units
    notes: list[str]

    @property
    def boundaries(self) -> list[str]:
        """The boundaries that it has a table for."""
        in_cases = (name for case in self.tables.case.values() for name in case.boundary)
        return list(dict.fromkeys([*self.tables.boundary, *in_cases]))

    @property
    def lines(self) -> dict[str, list[list[float]]]:
        """The lines along which the stress is to be linearised."""
        return {name: table.line for name, table in self.tables.result.items() if table.line}

    @property
    def part(self) -> Path:
        """Its CAD file or mesh."""
        return self.path.parent / self.tables.mesh.replace("\\", "/")

    def request(self, comm: MPI.Intracomm) -> Request:
        """What it wants reported."""
        tables = self.tables
        names = {key or None: t.name for key, t in tables.material.items() if t.name is not None}
        return Request(
            title=self.path.name,
            units=self.units,
            conversion=on_root(comm, lambda: conversion(self.part, tables.unit)),
            boundaries=self.boundaries,
            probes=tables.probes,
            lines=self.lines,
            tolerance=tables.adapt.tol if tables.adapt else None,
            materials={key: named_material(name).words() for key, name in names.items()},
            text=self.text,
        )

    def doubts(self) -> list[str]:
        """Warnings on its units and its part's, and on materials that do not suit them."""
        notes = self.notes + unasked_conversion(self.part, self.tables.unit)
        for own in (self.tables, *self.tables.case.values()):
            notes += doubtful_gravity(own.gravity, self.units)
        return notes + doubtful_materials(self._materials(), self.units)

    def first_mesh(self, comm: MPI.Intracomm) -> Tables | None:
        """Read the mesh on rank 0, relative to the case file. With a tolerance it is coarse."""
        tables = self.tables
        options = Options(
            tables.size, tables.facets_per_turn, tables.bond, tables.regions, tables.unit
        )
        self._materials()  # Mistakes show before meshing, which may be slow.
        check_degrees(tables.degree, tables.geometry_degree)
        if options.facets_per_turn is None and tables.adapt and tables.adapt.tol:
            options = options._replace(facets_per_turn=COARSE, is_default=True)
        return read_tables(self.part, comm, options)

    def problem(self, domain: Domain) -> Problem:
        """The problem on its first mesh."""
        tables, materials, domain = self.tables, self._materials(), self._named(domain)
        for name in self.boundaries:
            acted_on(domain, name)
        for name, point in tables.probes.items():
            if len(point) != domain.dim:
                raise InputError(f"The probe {name!r} needs {domain.dim} coordinates, not {point}.")
        return Problem(
            domain,
            materials[None] if list(materials) == [None] else materials,
            element=tables.element,
            degree=tables.degree,
            geometry_degree=tables.geometry_degree,
            **tables.loads(tables.boundary, domain.dim),
        )

    def settings(self, dim: int) -> dict[str, Any]:
        """The arguments of ``adapt``."""
        tables = self.tables
        if both := tables.case.keys() & tables.combination.keys():
            raise InputError(f"{min(both)!r} names both a load case and a combination.")
        cases = {
            name: LoadCase(**own.loads(own.placed(tables.boundary), dim))
            for name, own in tables.case.items()
        }
        quantities = {name: table.quantity(name) for name, table in tables.result.items()}
        return {
            **(tables.adapt.model_dump() if tables.adapt else {"max_cells": 1}),
            "solver": tables.solver,
            "cases": {**cases, **tables.combination} or None,
            "goals": {name: quantity for name, quantity in quantities.items() if quantity},
            "atol": {name: table.atol for name, table in tables.result.items() if table.atol}
            or None,
        }

    def _materials(self) -> dict[Any, Material]:
        """By region, with ``None`` for the default."""
        return {
            key or None: table.material(self.units) for key, table in self.tables.material.items()
        }

    def _named(self, domain: Domain) -> Domain:
        """The domain with the names that ``faces`` and ``near`` give."""
        members = {name: table.members() for name, table in self.tables.boundary.items()}
        markers = {}
        for name, own in members.items():
            if own is not None:
                if name in map(str, domain.boundaries):
                    raise InputError(
                        f"The mesh has a boundary {name!r} already. Choose another name."
                    )
                markers[name] = domain.skeleton.cell_facets[domain.facets_of(own)]
        return domain.with_names(dict[Any, Any](markers)) if markers else domain


def read_case(path: Path, comm: MPI.Intracomm) -> Case:
    """Read and validate a case file on rank 0."""
    return on_root(comm, lambda: _read(path))


def _read(path: Path) -> Case:
    try:
        data = path.read_bytes()
        tables = tomllib.loads(case_text(path, data))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    version = tables.get("format_version", FORMAT_VERSION)
    if str(version).strip() != str(FORMAT_VERSION):
        raise InputError(
            f"{path} has format_version {version!r}, and this release reads {FORMAT_VERSION}."
        )
    if isinstance(material := tables.get("material"), dict):
        if _ALL_REGIONS in material:
            raise InputError(f"{path}: a region in [material.<region>] needs a name.")
        regions = {key: value for key, value in material.items() if isinstance(value, dict)}
        default = {key: value for key, value in material.items() if key not in regions}
        tables["material"] = regions | ({_ALL_REGIONS: default} if default or not regions else {})
    try:
        chosen = tables.get("unit", DEFAULT)
        converter = Converter(
            units_named(chosen.strip().lower() if isinstance(chosen, str) else chosen)
        )
        valid = CaseTable.model_validate(tables, context=converter)
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    units, notes = converter.units, converter.notes
    if not unit_of(Path(valid.mesh), valid.unit):
        if converter.is_used or any(table.name is not None for table in valid.material.values()):
            notes.append(
                f"{valid.mesh} states no unit, so its lengths are taken as millimetres. Say what "
                'they are with unit = "mm", "m" or "in".'
            )
        else:
            units = Units()
    return Case(path, valid, decoded(path, data).encode(errors="replace").decode(), units, notes)


def _explain(error: ValidationError) -> str:
    """The first fault. A misspelt key comes first, as it also makes the right one missing."""
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    place, depth = [str(key) for key in fault["loc"]], 0
    table: type[schema.Table] = CaseTable
    while depth < len(place) and (inner := _INSIDE.get(table, {}).get(place[depth])):
        table, depth = inner[0], depth + 1 + inner[1]
    depth += {"probes": 1, "combination": 2}.get(place[0], 0)
    keys = [key for key in place[: depth + 1] if key != _ALL_REGIONS]
    if fault["type"] == "extra_forbidden":
        where = f"In [{'.'.join(keys[:-1])}]: " if keys[:-1] else ""
        if table is schema.SurfaceLoadTable and keys[-1] in schema.BoundaryTable.model_fields:
            home = f"[boundary.{keys[-2]}]"
            return f"{where}{keys[-1]!r} is the same in all cases, and belongs in {home}."
        if where and keys[-1] in CaseTable.model_fields:
            return f"{where}{keys[-1]!r} belongs at the top of the file, before the first table."
        return where + str(unknown("key", keys[-1], table.model_fields))
    if fault["type"] == "missing":
        return f"{'.'.join(keys)!r} is missing."
    if fault["type"] == "value_error":
        return f"In {'.'.join(keys)}: {fault['ctx']['error']}"
    wanted = "a table" if fault["type"] in ("model_type", "dict_type") else fault["msg"]
    if fault["type"] in ("too_short", "too_long"):
        wanted = "two points"
    wanted = wanted.removeprefix("Input should be ")
    return f"{'.'.join(keys)} must be {wanted}, not {fault['input']!r}."
