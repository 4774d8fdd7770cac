"""Exact stresses from Lederer and Stenberg's examples, as functions of the UFL coordinate.

Neither has a body force, so neither depends on the material.
"""

from typing import Any

import ufl

__all__ = ["hole_stress", "lshape_stress"]

# The least positive root of sin(3πα/2) = α, and the ratio that frees the notch of traction.
_ALPHA, _Q = 0.5444837367824639, 0.5430755788367365


def lshape_stress(x: Any) -> Any:
    """The first symmetric singular stress at a notch whose free faces are at θ = ±3π/4."""
    a, theta = _ALPHA, ufl.atan2(x[1], x[0])
    mean = 2 * ufl.cos((a - 1) * theta)
    half_difference, shear = (
        _Q * (a + 1) * wave((a - 1) * theta) + (a - 1) * wave((a - 3) * theta)
        for wave in (ufl.cos, ufl.sin)
    )
    matrix = ufl.as_matrix([[mean - half_difference, shear], [shear, mean + half_difference]])
    return a * ufl.dot(x, x) ** ((a - 1) / 2) * matrix


def hole_stress(x: Any) -> Any:
    """Kirsch's stress around the unit hole in an infinite plate under unit tension along x."""
    s, theta = 1 / ufl.dot(x, x), ufl.atan2(x[1], x[0])
    decay = 1.5 * s**2 - s
    xx = 1 - 1.5 * s * ufl.cos(2 * theta) + decay * ufl.cos(4 * theta)
    yy = -0.5 * s * ufl.cos(2 * theta) - decay * ufl.cos(4 * theta)
    xy = -0.5 * s * ufl.sin(2 * theta) + decay * ufl.sin(4 * theta)
    return ufl.as_matrix([[xx, xy], [xy, yy]])
