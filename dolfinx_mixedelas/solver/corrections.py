"""Defect correction: solving again for the residual, until that no longer changes the answer.

The residual is taken from the stress itself, and the stress is updated rather than computed anew
from λ. So equilibrium is as exact as the stress's own digits, however large the displacements,
the bulk modulus or the contrast between materials.
"""

from collections.abc import Callable, Iterable
from math import log10

from ..core.errors import SolverError
from ..core.tolerances import PRECISION, ROUNDING

#: The share of the solution's size that is accepted as its error, which the bound then includes.
ACCEPTED = 1e-8
# The first pass aims at this share of the accepted error.
_MARGIN = 0.1
# Each later one reduces its own residual to this, which is enough to measure what was left. A solve
# that may leave more takes the second.
_TO_MEASURE, _TO_MEASURE_LOOSELY = 1e-2, 0.15
# A pass that leaves this share of the last change has met the limit of precision. The geometric
# series for the error assumes no slower rate.
_SLOWEST = 0.95
# The corrections have stalled if, after this many, the last three left more than this share.
_PATIENCE, _STALLED = 8, 0.7


def tolerance_for(passes: int, accepted: float = ACCEPTED) -> float:
    """What to ask of an iteration."""
    if not passes:
        return _MARGIN * accepted
    return _TO_MEASURE_LOOSELY if accepted > ACCEPTED else _TO_MEASURE


def digits_needed(accepted: float) -> float:
    """The digits that the usual two passes gain together."""
    return -log10(tolerance_for(0, accepted) * tolerance_for(1, accepted))


class Corrections:
    """Judges the corrections of one solution.

    Args:
        measure: Returns the size of the solution.
        least_scale: The scale of rounding errors if the solution is smaller, as a stress is that
            a rigid motion leaves.
        accepted: The share of the size that may be left as error.

    Attributes:
        scale: A size against which rounding errors are small.
        error: A bound on what further corrections would change, from the last ones.
    """

    def __init__(
        self, measure: Callable[[], float], least_scale: float = 0.0, accepted: float = ACCEPTED
    ) -> None:
        self._accepted, self._worthwhile = accepted, ROUNDING * (accepted / ACCEPTED) ** 2
        self._measure, self._least_scale = measure, least_scale
        self._changes: list[float] = []
        self._size = self.scale = self.error = 0.0

    def are_complete(self, change: float) -> bool:
        """Whether to stop after a correction of a given size. Raises if they do not converge."""
        if change >= self._accepted * self._size:
            self._size = self._measure()
        size, changes = self._size, self._changes
        self.scale = max(size, self._least_scale)
        # Each pass shrinks the error by about one rate. The first solve took it from the scale.
        previous = changes[-1] if changes else self.scale or 1
        rate = min(change / previous, _SLOWEST)
        changes.append(change)
        # What is left is less than the last change, unless the changes shrink slowly.
        left = change * max(1, rate / (1 - rate))
        self.error = left + PRECISION * self.scale

        is_accurate = left <= self._accepted * size
        could_improve = change * rate > self._worthwhile * size and rate < _SLOWEST
        if (is_accurate and not could_improve) or change <= PRECISION * self.scale:
            return True
        if len(changes) > _PATIENCE and not change < _STALLED * changes[-4]:
            raise SolverError(
                f"The linear solve did not converge: after {len(changes)} corrections the stress "
                f"still changes by {change / size:.1e} of its size. Check petsc_options. Or the "
                "system is too ill-conditioned, as for a body thousands of times longer than it "
                "is thick."
            )
        return False


def converge(
    correct: Callable[[list[int], int], Iterable[float]], judges: list[Corrections]
) -> None:
    """Solve some systems, and correct each until its judge is content.

    ``correct`` takes the numbers of some systems and of the passes so far, makes one more pass, and
    gives the sizes of its changes. Those of the first pass are not looked at.
    """
    waiting, passes = list(range(len(judges))), 0
    correct(waiting, passes)
    while waiting:
        passes += 1
        changes = zip(waiting, correct(waiting, passes), strict=True)
        waiting = [i for i, change in changes if not judges[i].are_complete(change)]
