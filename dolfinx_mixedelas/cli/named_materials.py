"""The materials that a case file can name. ``materials.toml`` has their values and sources."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ..core.errors import unknown
from ..report.wording import aligned
from ..units import DENSITY, STRESS, SYSTEMS, Units
from .case_units import converted

_CAUTION = """\
These are typical values at room temperature, and no design values: take those from your material's
certificate or your code. The strength is the yield stress unless it says otherwise. Where a source
gives a range, the strength is its lower end and any other value its middle.
"""


@dataclass(frozen=True)
class NamedMaterial:
    """An entry of the table, in the table's units."""

    name: str
    about: str
    E: float
    nu: float
    density: float
    alpha: float
    source: str
    strength: float | None = None

    def constants(self, units: Units) -> dict[str, float]:
        """The arguments of ``Isotropic``, in a system of units."""
        stresses = {"E": self.E, "strength": self.strength}
        scale = SYSTEMS["mm"].in_si(STRESS) / units.in_si(STRESS)
        return {
            "nu": self.nu,
            "alpha": self.alpha,
            "density": self.density / units.in_si(DENSITY),
            **{key: converted(value, scale) for key, value in stresses.items() if value},
        }

    def words(self) -> str:
        """For the report."""
        source = f"Typical values from {self.source}, where the case has none of its own"
        return f"{self.name}: {self.about}\n{source}"


def named_material(name: str) -> NamedMaterial:
    """The one with a name, in any letter case."""
    materials = _table()["materials"]
    for known, values in materials.items():
        if known.lower() == name.strip().lower():
            return NamedMaterial(known, **values)
    raise unknown("material", name, materials)


def listing() -> str:
    """What ``mixedelas materials`` prints."""
    rows = [
        ["name", "E, MPa", "nu", "density, kg/m^3", "alpha, 1/K", "strength, MPa", "source", ""]
    ]
    for own in map(named_material, _table()["materials"]):
        numbers = (own.E, own.nu, own.density, own.alpha, own.strength)
        rows.append([own.name, *(f"{n:g}" if n else "-" for n in numbers), own.source, own.about])
    sources = (f"  {name}: {text}" for name, text in _table()["sources"].items())
    return "\n".join([_CAUTION, *aligned(rows), "", "Sources:", *sources])


@cache
def _table() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("materials.toml").read_text("utf-8"))
