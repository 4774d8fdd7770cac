"""The numbers by which a 3×3 stress is judged."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.errors import unknown
from ..postprocessing.sampling import von_mises


class Measure(NamedTuple):
    """A measure, as a convex *severity* that doubles with the stress and is worst where largest.

    Attributes:
        severity: The function, for tensors (..., 3, 3).
        weights: Gives its derivatives by the principal stresses, which come in rising order.
        sign: The measure over its severity.
        sees_pressure: Whether a pressure changes it.
    """

    severity: Callable[[Array], Array]
    weights: Callable[[Array], Array]
    sign: float = 1.0
    sees_pressure: bool = True

    def gradient(self, stress: Array) -> Array:
        """G with G : stress = severity(stress), and G : τ ≤ severity(τ) for every τ."""
        principal, axes = np.linalg.eigh(stress)
        return axes * self.weights(principal) @ axes.T


def _von_mises_weights(principal: Array) -> Array:
    deviator = principal - principal.mean()
    deviator = deviator if deviator.any() else np.array([-1.0, 0, 1])
    return np.sqrt(1.5) * deviator / np.linalg.norm(deviator)


def _linear(weights: tuple[int, int, int], sign: float = 1.0) -> Measure:
    """One that is a sum of principal stresses."""
    factors = np.array(weights, float)
    return Measure(
        lambda stress: np.linalg.eigvalsh(stress) @ factors,
        lambda _: factors,
        sign,
        sum(weights) != 0,
    )


_MEASURES = {
    "von_mises": Measure(von_mises, _von_mises_weights, sees_pressure=False),
    "tresca": _linear((-1, 0, 1)),
    "max_principal": _linear((0, 0, 1)),
    "min_principal": _linear((-1, 0, 0), sign=-1.0),
}


def measure_named(name: object) -> Measure:
    """The measure, if there is one."""
    if not isinstance(name, str) or name not in _MEASURES:
        raise unknown("measure", name, _MEASURES)
    return _MEASURES[name]
