"""Boundary conditions, as users state them.

``where`` is a boundary's name or number, or a list of them. A ``value`` is numbers, or a
function of the UFL coordinate ``x`` that returns a tuple or a UFL expression.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Displacement:
    """A prescribed displacement. ``None`` for a component leaves it free."""

    where: Any
    value: Any


@dataclass(frozen=True)
class Roller:
    """No normal displacement and no shear traction, at any slope and on curves."""

    where: Any


@dataclass(frozen=True)
class Traction:
    """A force per unit area. A matrix value S means S·n. Loads on one facet add up."""

    where: Any
    value: Any


@dataclass(frozen=True)
class Pressure:
    """A normal load. A positive value pushes on the body."""

    where: Any
    value: Any


Condition = Displacement | Roller | Traction | Pressure
