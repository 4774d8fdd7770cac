"""The three systems of units, and numbers written with their units."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .core.arrays import Array
from .core.errors import unknown

# A coordinate or a component below this share of the size of its like is shown as zero.
_ZERO = 1e-6


class Kind(NamedTuple):
    """A kind of quantity, and the powers of the base units in it."""

    name: str
    length: int = 0
    force: int = 0
    time: int = 0
    temperature: int = 0

    def per_thickness(self) -> "Kind":
        """What a total over the body is in 2D."""
        return self._replace(name=f"{self.name} per unit thickness", length=self.length - 1)

    def of_body(self, dim: int) -> "Kind":
        """What such a total is in a dimension."""
        return self if dim == 3 else self.per_thickness()


RATIO, ROTATION = Kind("a pure number"), Kind("a rotation")
LENGTH, VOLUME = Kind("a length", 1), Kind("a volume", 3)
FORCE, MOMENT, ENERGY = Kind("a force", 0, 1), Kind("a moment", 1, 1), Kind("an energy", 1, 1)
STRESS, COMPLIANCE = Kind("a stress", -2, 1), Kind("one over a stress", 2, -1)
BODY_FORCE, FOUNDATION = Kind("a force per volume", -3, 1), Kind("a stress per length", -3, 1)
MASS, DENSITY = Kind("a mass", -1, 1, 2), Kind("a density", -4, 1, 2)
ACCELERATION, SPEED_OF_TURNING = (
    Kind("an acceleration", 1, 0, -2),
    Kind("a speed of turning", 0, 0, -1),
)
TEMPERATURE = Kind("a temperature", temperature=1)
EXPANSION = Kind("one over a temperature", temperature=-1)


@dataclass(frozen=True)
class Units:
    """A consistent system. Time is in seconds, and a temperature in kelvin.

    Attributes:
        length: The unit of length, which names the system. Without a system it is empty.
        force: That of force.
        stress: That of stress.
        mass: That of mass.
        metres: The unit of length in metres.
        newtons: The unit of force in newtons.
    """

    length: str = ""
    force: str = ""
    stress: str = ""
    mass: str = ""
    metres: float = 1.0
    newtons: float = 1.0

    def __bool__(self) -> bool:
        return bool(self.length)

    def in_si(self, kind: Kind) -> float:
        """The size of its unit for a kind."""
        return self.metres**kind.length * self.newtons**kind.force

    def symbol(self, kind: Kind) -> str:
        """Its unit for a kind, as people write it."""
        length, force, mass = self.length, self.force, self.mass
        symbols = {
            RATIO: "",
            ROTATION: "rad",
            LENGTH: length,
            VOLUME: f"{length}³",
            FORCE: force,
            MOMENT: f"{force}·{length}",
            ENERGY: f"{force}·{length}",
            STRESS: self.stress,
            COMPLIANCE: f"1/{self.stress}",
            BODY_FORCE: f"{force}/{length}³",
            FOUNDATION: f"{self.stress}/{length}",
            MASS: mass,
            DENSITY: f"({mass})/{length}³" if "/" in mass else f"{mass}/{length}³",
            ACCELERATION: f"{length}/s²",
            SPEED_OF_TURNING: "rad/s",
            TEMPERATURE: "K",
            EXPANSION: "1/K",
        }
        for total in (FORCE, MOMENT, ENERGY, VOLUME, MASS):
            symbols[total.per_thickness()] = f"{symbols[total]} per {length}"
        return symbols[kind] if self else ""

    def text(self, value: Any, kind: Kind, digits: int = 4) -> str:
        """A number or an array of them, with its unit."""
        return self.label(numbers_text(value, digits), kind)

    def label(self, text: str, kind: Kind) -> str:
        """A text with the unit after it."""
        return f"{text} {self.symbol(kind)}".rstrip()


SYSTEMS = {
    "mm": Units("mm", "N", "MPa", "t", 1e-3, 1.0),
    "m": Units("m", "N", "Pa", "kg", 1.0, 1.0),
    "in": Units("in", "lbf", "psi", "lbf·s²/in", 0.0254, 4.4482216152605),
}
#: The system of a case that has a unit somewhere, or a CAD file that has one, but chooses none.
DEFAULT = "mm"


def units_named(name: object) -> Units:
    """A system, or with ``None`` one whose units have no names."""
    if name is None:
        return Units()
    if not isinstance(name, str) or name not in SYSTEMS:
        raise unknown("unit", name, SYSTEMS)
    return SYSTEMS[name]


def tidy(values: Array, size: float) -> Array:
    """With those zero that are only rounding beside ``size``."""
    return values * (np.abs(values) > _ZERO * size) + 0.0


def numbers_text(value: Any, digits: int = 4) -> str:
    """A number, or an array in brackets. Thousands are written out, up to a million."""
    array = np.asarray(value, float)
    if array.ndim:
        entries = tidy(array, np.abs(array).max())
        return f"({', '.join(numbers_text(entry, digits) for entry in entries)})"
    return f"{float(f'{array:.{digits}g}') + 0.0:.{max(digits, 6)}g}"
