"""Constants that no real material has, which mostly mean a mistake in the units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import constants

from ..materials import Anisotropic, Material
from ..units import ACCELERATION, DENSITY, STRESS, SYSTEMS, Kind, Units

# In SI: moduli from the softest rubber's to diamond's, densities from a foam's to osmium's, and
# strengths from a foam's to beyond any fibre's.
_MODULI, _DENSITIES, _STRENGTHS = (3e5, 1.3e12), (10.0, 23e3), (1e4, 1e10)
# Nothing is as dense as the first and as soft as the second. Lead has 16 GPa.
_METAL_DENSITY, _PLASTIC_MODULUS = 4e3, 5e9
# By how much people round the Earth's gravity, in SI.
_TYPED = 0.2


def doubtful_materials(materials: Mapping[Any, Material], units: Units) -> list[str]:
    """Warnings on the materials, which are by region and with ``None`` for the default."""
    notes = [note for key, own in materials.items() for note in _implausible(own, key, units)]
    if {getattr(own, "plane", None) for own in materials.values()} >= {"strain", "stress"}:
        notes.append("Some materials are in plane stress and others in plane strain, the default.")
    return notes


def _implausible(material: Material, region: Any, units: Units) -> list[str]:
    """A warning for each such constant. Without a system of units, any is plausible."""
    if not units:
        return []
    moduli = (
        1 / np.diagonal(material.compliance) if isinstance(material, Anisotropic) else material.E
    )
    modulus, where = float(np.max(moduli)), "" if region is None else f" in {region!r}"
    checks = (
        ("modulus E", modulus, STRESS, _MODULI),
        ("density", material.density, DENSITY, _DENSITIES),
        ("strength", material.strength, STRESS, _STRENGTHS),
    )
    notes = [
        f"The {name} = {units.text(value, kind)}{where} is implausible, as materials have from "
        f"{units.text(limits[0] / units.in_si(kind), kind, 2)} to "
        f"{units.text(limits[1] / units.in_si(kind), kind, 2)}. {_advice(value, kind, limits)}"
        for name, value, kind, limits in checks
        if value and not _suits(value, kind, limits, units)
    ]
    is_dense = material.density * units.in_si(DENSITY) > _METAL_DENSITY
    if not notes and is_dense and modulus * units.in_si(STRESS) < _PLASTIC_MODULUS:
        notes.append(
            f"The modulus E = {units.text(modulus, STRESS)}{where} is implausible for a material "
            "as dense as a metal. Give the number its unit."
        )
    return notes


def doubtful_gravity(gravity: Any, units: Units) -> list[str]:
    """A warning if it has the Earth's number in metres, and the system has another length."""
    is_plain = isinstance(gravity, list) and all(isinstance(entry, float) for entry in gravity)
    if not is_plain or units.metres == 1 or abs(np.linalg.norm(gravity) - constants.g) > _TYPED:
        return []
    return [
        f"The gravity is {units.text(gravity, ACCELERATION)}. For the Earth's, write '9.81 m/s^2'."
    ]


def _suits(value: float, kind: Kind, limits: tuple[float, float], units: Units) -> bool:
    return limits[0] <= value * units.in_si(kind) <= limits[1]


def _advice(value: float, kind: Kind, limits: tuple[float, float]) -> str:
    suiting = [f'"{name}"' for name, own in SYSTEMS.items() if _suits(value, kind, limits, own)]
    other = f" It would suit unit = {' or '.join(suiting)}." if suiting else ""
    return f"Give the number its unit.{other}"
