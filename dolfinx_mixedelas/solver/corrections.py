"""Defect correction: solving again for the residual, until that no longer changes the answer.

The residual is taken from the stress itself, and the stress is updated rather than computed anew
from λ. So equilibrium is as exact as the stress's own digits, however large the displacements,
the bulk modulus or the contrast between materials.
"""

from collections.abc import Callable

from ..core.errors import SolverError

# All of these are shares of the solution's size. The error that is accepted, which the bound then
# includes; the change that a further pass must promise to be worth its cost; and rounding.
_ACCEPTED, _WORTHWHILE, _ROUNDING = 1e-8, 1e-13, 1e-14
# A pass that leaves more than this share of the last change has met the limit of precision.
_SLOW = 0.9
# The slowest rate that the geometric series for the error assumes.
_SLOWEST = 0.95
# The corrections have stalled if, after this many, the last three left more than this share.
_PATIENCE, _STALLED = 8, 0.7
_MOST_PASSES = 200
# A change below this share leaves the size as it was measured.
_SAME_SIZE = 1e-6


def tolerance_for(passes: int) -> float:
    """What to ask of an iteration: nearly all at first, then enough to measure the rest."""
    return 1e-2 if passes else 1e-9


class Corrections:
    """Judges the corrections of one solution.

    Args:
        measure: Returns the size of the solution.
        least_scale: The scale of rounding errors if the solution is smaller, as a stress is that
            a rigid motion leaves.

    Attributes:
        scale: A size against which rounding errors are small.
        error: A bound on what further corrections would change, from the last ones.
    """

    def __init__(self, measure: Callable[[], float], least_scale: float = 0.0) -> None:
        self._measure, self._least_scale = measure, least_scale
        self._changes: list[float] = []
        self._size = self.scale = self.error = 0.0

    def are_complete(self, change: float) -> bool:
        """Whether to stop after a correction of a given size. Raises if they do not converge."""
        if change >= _SAME_SIZE * self._size:
            self._size = self._measure()
        size, changes = self._size, self._changes
        self.scale = max(size, self._least_scale)
        # Each pass shrinks the error by about one rate. The first solve took it from the scale.
        previous = changes[-1] if changes else self.scale or 1
        rate = min(change / previous, _SLOWEST)
        changes.append(change)
        # What is left is less than the last change, unless the changes shrink slowly.
        left = change * max(1, rate / (1 - rate))
        self.error = left + _ROUNDING * self.scale

        is_accurate = left <= _ACCEPTED * size
        could_improve = change * rate > _WORTHWHILE * size and rate <= _SLOW
        if (is_accurate and not could_improve) or change <= _ROUNDING * self.scale:
            return True
        has_stalled = len(changes) > _PATIENCE and not change < _STALLED * changes[-4]
        if has_stalled or len(changes) == _MOST_PASSES:
            raise SolverError(
                f"The linear solve did not converge: after {len(changes)} corrections the stress "
                f"still changes by {change / size:.1e} of its size. Check petsc_options. Or the "
                "system is too ill-conditioned, as for a body thousands of times longer than it "
                "is thick."
            )
        return False
