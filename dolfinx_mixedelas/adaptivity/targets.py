"""What a run refines for: the error in energy, an interval, or a peak stress."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.parallel import total
from ..estimators.result import Estimate
from ..postprocessing.fields import Fields
from ..results.evaluation import errors_elsewhere
from ..results.intervals import Interval
from ..results.peaks import find_peak
from ..results.quantities import PeakStress, Result
from ..results.singularities import PeakHistory

# A peak's band is as narrow as it can be at this share of its value.
_ROUNDING = 1e-11
# A result is taken for zero if its interval holds zero, and is this share of the tolerance wide.
_ZERO = 1e-2
# A peak's band may take this share of its tolerance from the errors far away, and from any cell.
_FROM_AFAR, _FROM_CELL = 0.3, 0.3

#: Gives the cells to refine, from indicators and the ratio of the error to the tolerance.
Marker = Callable[[Array, float], Array]
_NONE = np.zeros(0, int)


class Verdict(NamedTuple):
    """Whether a target is reached, and the cells that it wants refined. It may want none.

    ``accuracy`` is about the relative error in energy that would meet it, where that is news.
    """

    is_met: bool
    is_done: bool
    marked: Array = _NONE
    accuracy: float = 1.0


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


class PeakTarget:
    """One peak stress of one load case."""

    def __init__(self, quantity: PeakStress, tolerance: Tolerance) -> None:
        self._quantity, self._tolerance, self._history = quantity, tolerance, PeakHistory()

    def judge(self, fields: Fields, mark: Marker) -> tuple[Result, Verdict]:
        """Met once the band, which needs two meshes, is within the tolerance."""
        peak = find_peak(fields, self._quantity)
        shares = errors_elsewhere(fields, peak)
        far = total(fields.model.comm, shares)
        result = self._history.add(fields.model, peak, far)
        allowed = max(self._tolerance.width(peak.value), _ROUNDING * abs(peak.value))
        if result.singular or (result.half_width <= allowed and len(self._history) > 1):
            return result, Verdict(True, True)
        # The cells that may hold a stress too far above what is sure, or else the top one
        top = max(fields.model.comm.allgather(peak.ceilings.max(initial=-np.inf)))
        marked = np.flatnonzero(peak.ceilings >= min(peak.floor + 2 * _FROM_CELL * allowed, top))
        if peak.noise > (1 - _FROM_AFAR) * allowed:
            marked = np.union1d(marked, np.flatnonzero(peak.gaps > (1 - _FROM_AFAR) * allowed))
        if far > _FROM_AFAR * max(allowed, peak.half):
            has_aim = self._tolerance.width(peak.value) > 0
            excess = (far / (_FROM_AFAR * allowed)) ** 0.5 if has_aim else np.inf
            marked = np.union1d(marked, mark(np.sqrt(shares), excess))
        return result, Verdict(False, False, marked)
