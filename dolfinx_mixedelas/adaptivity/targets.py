"""What a run refines for: the error in energy, an interval, or a peak stress."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..estimators.estimate import Estimate
from ..results.intervals import Interval
from ..results.spots import Spots

# A result is taken for zero if its interval holds zero, and is this share of the tolerance wide.
_ZERO = 1e-2
# Refinement aims at this share of the band that a peak may have, as a near miss costs a step.
_AIM = 0.7
# A step shrinks the cells at a peak to this share of their size, or less.
_LEAST_SHRUNK = 0.75

#: Gives the cells to refine, from indicators and the ratio of the error to the tolerance.
Marker = Callable[[Array, float], Array]
_NONE = np.zeros(0, int)


class Verdict(NamedTuple):
    """Whether a target is reached, and the cells that it wants refined. It may want none.

    ``accuracy`` is about the relative error in energy that would meet it, where that is news.
    ``sizes`` has rows of a point and the longest edge that it may have.
    """

    is_met: bool
    is_done: bool
    marked: Array = _NONE
    accuracy: float = 1.0
    sizes: Array | None = None


@dataclass(frozen=True)
class Tolerance:
    """A relative and an absolute tolerance, of which the wider counts. Zero is none."""

    relative: float
    absolute: float = 0.0

    def width(self, value: float) -> float:
        """The half-width that is allowed."""
        return max(self.relative * abs(value), self.absolute)


def judge_energy(estimate: Estimate, tol: float, mark: Marker) -> Verdict:
    """Met once the estimate is within the tolerance, and the geometry's part is the smaller."""
    norm = estimate.total / estimate.relative if estimate.relative else np.inf
    geometry = estimate.geometry_effect / norm
    if estimate.relative <= (tol or -1) and geometry <= tol:
        return Verdict(True, True)
    indicators, error = estimate.cells, estimate.relative
    if geometry > max(error / 2, tol):
        indicators, error = np.hypot(indicators, estimate.geometry_cells), max(error, geometry)
    return Verdict(False, False, mark(indicators, error / tol if tol else np.inf))


def judge_interval(name: object, found: Interval, tolerance: Tolerance, mark: Marker) -> Verdict:
    """Met once the half-width is within the tolerance."""
    result, allowed = found.result, tolerance.width(found.result.value)
    is_asked = tolerance.relative or tolerance.absolute
    if is_asked and result.half_width <= max(allowed, found.rounding):
        return Verdict(True, True)
    is_small = result.half_width <= _ZERO * tolerance.relative * found.scale
    if is_small and result.lower <= 0 <= result.upper and not tolerance.absolute:
        warnings.warn(
            f"The result {name!r} may be zero, so that no relative tolerance can be reached. It is "
            f"within {result.half_width:.1e} of {result.value:.1e}. Give atol for it.",
            stacklevel=1,
        )
        return Verdict(False, True)
    # The width is of the order of the error squared.
    excess = (result.half_width / allowed) ** 0.5 if allowed else np.inf
    return Verdict(False, False, mark(found.cells, excess), (allowed / (found.scale or 1)) ** 0.5)


def judge_spots(name: object, found: Spots, tolerance: Tolerance, mark: Marker) -> Verdict:
    """Met once the highest finite peak is within the tolerance, and no rival can overtake it."""
    rivals, pollution = found.rivals, found.pollution
    is_asked = bool(tolerance.relative or tolerance.absolute)
    if not len(rivals.values):
        return Verdict(True, True)
    allowed = max(tolerance.width(rivals.values[0]), found.rounding)
    halves = rivals.local + pollution.totals
    if not is_asked:  # Each step is to halve the band.
        allowed = max(halves[0] / 2, found.rounding)
    room = rivals.values[0] + allowed - rivals.values
    is_open = halves > room
    if not is_open.any():
        return Verdict(True, True)
    can_gain = halves > 2 * rivals.lasting
    if not (is_open & can_gain).any():
        warnings.warn(
            f"No refinement settles the peak {name!r}. It is where a load ends, or where a mesh "
            "file's facets meet at an angle. Let the load fade out, give a CAD model or curved "
            "cells, or ask for the stress averaged over a length.",
            stacklevel=1,
        )
        return Verdict(False, True)

    # What the pollution does not need is left to the cells at the peak, and the other way round.
    aim = _AIM * np.maximum(room - rivals.lasting, rivals.lasting)
    local = rivals.local - rivals.lasting
    for_local = np.clip(aim - pollution.totals, aim / 2, None)
    for_pollution = np.where(can_gain, np.clip(aim - local, aim / 2, None), np.inf)
    is_coarse = can_gain & (local > for_local)
    shrink = (for_local[is_coarse] / local[is_coarse]) ** (1 / found.order)
    sizes = rivals.sizes[is_coarse] * np.minimum(shrink, _LEAST_SHRUNK)
    sizes = np.maximum(sizes, rivals.finest[is_coarse])
    marked, excess = _NONE, float((pollution.totals / for_pollution).max())
    if excess > 1:  # The pollution is of the order of the error squared.
        marked = mark(np.sqrt(pollution.cells(for_pollution)), excess**0.5 if is_asked else np.inf)
    return Verdict(False, False, marked, sizes=np.column_stack([rivals.points[is_coarse], sizes]))
