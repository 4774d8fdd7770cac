"""Splitting the stress along a line through a wall into membrane, bending and peak parts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, as_numbers
from ..elements.quadrature import plain_rule
from .fields import Fields
from .sampling import von_mises

# The stress jumps a little from piece to piece, so the line is cut into this many intervals.
_INTERVALS = 200


@dataclass(frozen=True, eq=False)
class Linearised:
    """The parts of the stress along a line from a to b, as 3×3 tensors in the line's frame.

    Each component is linearised by itself, with equal weight on all of the line. The bending part
    leaves out the normal stress along the line, entry [0, 0], whose variation counts as peak.

    Attributes:
        frame: The frame's axes, as rows. The first runs from a to b. In 2D the last is z.
        membrane: The mean stress.
        bending: The linear part with no mean, at a. At b it is the opposite.
        peak: The rest of the stress, at a and at b.
    """

    frame: Array
    membrane: Array
    bending: Array
    peak: Array

    @property
    def membrane_von_mises(self) -> float:
        """The von Mises stress of the membrane part."""
        return float(von_mises(self.membrane))

    @property
    def linear_von_mises(self) -> Array:
        """That of membrane plus bending, at a and at b."""
        return von_mises(self._linear)

    @property
    def total_von_mises(self) -> Array:
        """That of the whole stress, at a and at b."""
        return von_mises(self._linear + self.peak)

    @property
    def _linear(self) -> Array:
        return np.array([self.membrane + self.bending, self.membrane - self.bending])


def linearise(fields: Fields, a: Any, b: Any) -> Linearised:
    """The parts along a line, all of which must be in the body."""
    dim, kinds = fields.model.dim, f"a point with {fields.model.dim} coordinates"
    start, end = (as_numbers(point, "Each end of a line", kinds, [(dim,)]) for point in (a, b))
    if (start == end).all():
        raise InputError("The two ends of a line must differ.")
    ticks = np.linspace(0, 1, _INTERVALS + 1)
    rule = plain_rule(1, 3).over(np.column_stack([ticks[:-1], ticks[1:]])[..., None])
    shares, frame = np.append(rule.points, [0, 1]), _frame(np.pad(end - start, (0, 3 - dim)), dim)
    stress = frame @ fields.whole_stress_at(start + shares[:, None] * (end - start)) @ frame.T

    membrane = np.tensordot(rule.weights, stress[:-2], 1)
    bending = np.tensordot(6 * rule.weights * (0.5 - shares[:-2]), stress[:-2], 1)
    bending[0, 0] = 0
    return Linearised(frame, membrane, bending, stress[-2:] - membrane - [bending, -bending])


def _frame(line: Array, dim: int) -> Array:
    """The second axis is the coordinate axis furthest from the line, made perpendicular."""
    along = line / np.linalg.norm(line)
    other = np.eye(3)[np.abs(along).argmin()]
    second = np.cross([0, 0, 1], along) if dim == 2 else other - (other @ along) * along
    second /= np.linalg.norm(second)
    return np.array([along, second, np.cross(along, second)])
