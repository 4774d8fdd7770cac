"""The element of Guzmán and Neilan."""

from collections.abc import Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np

from ..core.arrays import Array
from . import simplex
from .polynomials import Polynomials
from .quadrature import Rule, corner_rule
from .stress import StressElement

# The bubble λ₀ λ₁³ λ₂² / ((λ₀ + λ₁)(λ₀ + λ₂)), as powers of five linear functions.
_FACTORS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1]])
_POWERS = np.array([1, 3, 2, -1, -1])


class GuzmanNeilan(StressElement):
    """Symmetric quadratic fields on a triangle, and the Airy stresses of three rational bubbles.

    The stack holds the polynomial part, then the bubbles' constant amplitudes. The bubbles'
    stresses are free of divergence, have quadratic tractions, and have no limit at a vertex.
    """

    name = "GN"
    dims = (2,)
    lowest_degree = 2

    @property
    def divergence_space(self) -> Polynomials:
        """Linear functions on the cell."""
        return Polynomials(self.dim, 1)

    def span(self, points: Array) -> Array:
        """The polynomial fields, then each bubble."""
        polynomial = super().span(points)
        stacks = np.pad(polynomial, ((0, 3), (0, 3), (0, 0)))
        stacks[-3:, -3:] = np.eye(3)[..., None]
        return stacks

    def combine(self, stack: Any, coordinates: Sequence[Any], inside: Sequence[Any]) -> list[Any]:
        """The polynomial part plus the bubbles' stresses."""
        bubbles = [self._airy_stress(i, coordinates) for i in range(3)]
        return [stack[c] + sum(stack[3 + i] * bubbles[i][c] for i in range(3)) for c in range(3)]

    def rule(self, degree: int) -> Rule:
        """Collapsed at the vertices, where it integrates the bubbles to about 1e-12."""
        return corner_rule(2, max(8, degree // 2 + 2))

    def _airy_stress(self, i: int, coordinates: Sequence[Any]) -> list[Any]:
        """Curl curl of bubble i, by the product rule."""
        factors = np.roll(_FACTORS, i, axis=1)
        values = [sum(coordinates[j] for j in np.flatnonzero(f).tolist()) for f in factors]
        curls = factors @ simplex.normals(2) @ np.array([[0, 1], [-1, 0]])
        stress = [0.0] * 3
        for a, b in product(range(len(factors)), repeat=2):
            if weight := _POWERS[a] * (_POWERS[b] - (a == b)):
                powers = _POWERS - np.bincount([a, b], minlength=len(factors))
                term = prod(v**p for v, p in zip(values, powers.tolist(), strict=True) if p)
                entries = (weight * self.units @ curls[a] @ curls[b]).tolist()
                stress = [s + entry * term for s, entry in zip(stress, entries, strict=True)]
        return stress
