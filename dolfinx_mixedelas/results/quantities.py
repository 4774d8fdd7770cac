"""What can be asked of a solution, and the form of the answer."""

from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Any

from ..core.arrays import Array
from .measures import measure_named

#: The direction of a ``MeanDisplacement`` that follows the surface.
NORMAL = "normal"


@dataclass(frozen=True)
class MeanDisplacement:
    """The mean of u · direction over a boundary.

    Args:
        where: The boundary.
        direction: A vector, which is not normalised, or ``"normal"`` for the outward normal.
    """

    where: Any
    direction: Any


@dataclass(frozen=True)
class Reaction:
    """``solution.reaction(where)`` · direction: the force that a support puts on the body.

    Args:
        where: The boundary, which has a support or a spring.
        direction: A vector, which is not normalised.
    """

    where: Any
    direction: Any


@dataclass(frozen=True)
class MeanStress:
    """The mean of a component of the stress over a region.

    Args:
        region: The region, or ``None`` for the whole body.
        component: Such as ``"xx"`` or ``"xy"``.
    """

    region: Any
    component: str


@dataclass(frozen=True)
class PeakStress:
    """The largest stress. Its band is an estimate, as a value at a point has no guaranteed bound.

    Args:
        where: A boundary, or ``None`` for the whole body.
        measure: ``"von_mises"``, ``"tresca"``, ``"max_principal"``, or ``"min_principal"``, whose
            peak is its least value.
        over: A length. The measure is then of the mean stress in the part of the body within that
            distance of a point. It is never singular, and its interval at the point found is
            guaranteed.
    """

    where: Any = None
    measure: str = "von_mises"
    _: KW_ONLY
    over: float | None = None


@dataclass(frozen=True)
class RigidMotion:
    """One component of the motion of a :class:`Rigid`. Give one of the two keywords.

    Args:
        where: Its boundary.
        along: A vector, for its product with the translation of the point ``at``.
        about: A vector, for its product with the rotation. In 2D it is a number, such as 1.
    """

    where: Any
    _: KW_ONLY
    along: Any = None
    about: Any = None


Quantity = MeanDisplacement | Reaction | MeanStress | RigidMotion | PeakStress


@dataclass(frozen=True, eq=False)
class Result:
    """The value of a quantity, and how far it can be trusted.

    Attributes:
        value: The best value. A guaranteed one is the middle of its interval.
        lower: The interval's lower end.
        upper: Its upper end, which is infinite for a singular peak.
        reason: Why the interval is only an estimate, or ``None`` if it is guaranteed.
        point: Where a peak is. Otherwise ``None``.
        singular: Whether the exact peak is infinite.
        rate: For a singular peak, the α with which the stress grows as r^-α towards the point. It
            is zero where the stress grows as ln r.
        spots: For a peak, the few places that matter, each as a result. They are ranked by their
            values, and the singular ones by ``averaged``, each over its material's strength.
        place: What a spot is, such as "an inside corner".
        averaged: A spot's stress on this mesh, averaged as by ``over``.
        over: The length for that.
        strength: That of the material at a spot, if it has one. Where materials meet at a singular
            spot, it is the least.
        quantity: What was asked for.
        beside: For a singular peak, the worst stress on this mesh that is on the slope of a
            singular place, and further than ``over`` from it. It is rough, and is not in ``spots``.
    """

    value: float
    lower: float
    upper: float
    reason: str | None
    point: Array | None = None
    singular: bool = False
    rate: float | None = None
    spots: "tuple[Result, ...]" = ()
    place: str | None = None
    averaged: float | None = None
    over: float | None = None
    strength: float | None = None
    quantity: Quantity | None = None
    beside: "Result | None" = None

    @property
    def guaranteed(self) -> bool:
        """Whether the assumptions hold under which the true value is in the interval."""
        return self.reason is None

    @property
    def half_width(self) -> float:
        """Half the interval's length."""
        return (self.upper - self.lower) / 2

    @property
    def safety_factor(self) -> tuple[float, float] | None:
        """For a peak with a strength, that over each end of its band: the least, and the most.

        At a singular spot the least is zero, and the most is that of the averaged stress.
        """
        if self.strength is None:
            return None
        sign = (
            measure_named(self.quantity.measure).sign
            if isinstance(self.quantity, PeakStress)
            else 1
        )
        ends = sorted((sign * self.lower, sign * self.upper), reverse=True)
        least, most = (self.strength / end if end > 0 else inf for end in ends)
        return least, most
