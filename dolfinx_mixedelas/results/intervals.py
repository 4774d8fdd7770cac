"""Guaranteed intervals for linear results, from a solution and its adjoint."""

from typing import NamedTuple

import numpy as np

from ..core import progress
from ..core.arrays import Array
from ..core.parallel import total
from ..core.tolerances import ROUNDING
from ..estimators.certificate import Certificate, certificates
from ..estimators.geometry import SAFETY, geometry_effect, too_far
from ..postprocessing.fields import Fields
from .adjoints import Adjoint
from .quantities import Result

# An interval is as narrow as it can be at this share of the product of the solutions' scales.
# A solution that is zero has the second as its scale.
_NARROWEST, _TINY = 1e-11, 1e-50
_TOUCHES = (
    "the support touches another one that holds the same direction. How they share the force "
    "there has no adjoint problem of finite energy"
)


class Interval(NamedTuple):
    """A result, with what adaptivity needs of it.

    Attributes:
        result: The result.
        cells: Indicators, whose squares share the interval's width among the owned cells.
        scale: The product of the two solutions' norms, against which the result is large or small.
        rounding: The half-width below which the interval cannot get.
    """

    result: Result
    cells: Array
    scale: float
    rounding: float


def interval(fields: Fields, adjoint: Adjoint, dual: Fields) -> Interval:
    """The interval for the quantity whose adjoint's model has the solution ``dual``."""
    with progress.task(f"bounding a result on {fields.model.domain.num_cells:,} cells"):
        one, two = certificates([fields, dual])
        pairing, effect = one.own if two is one else one.pair(two), geometry_effect(fields, dual)
    cross = total(one.model.comm, pairing.misfits)

    # With the errors e and e_z, 4κ a(e, e_z) = ‖e + κ e_z‖² - ‖e - κ e_z‖². Each of these is the
    # error of a problem too, and at most that problem's misfit and oscillation.
    rest = [proof.unseen + proof.osc for proof in (one, two)]
    kappa = max(one.eta + rest[0], _least(one)) / max(two.eta + rest[1], _least(two))
    ends = []
    for sign in (-1, 1):
        misfit = max(one.eta**2 + (kappa * two.eta) ** 2 + 2 * sign * kappa * cross, 0) ** 0.5
        ends.append(sign * (misfit + rest[0] + kappa * rest[1]) ** 2 / (4 * kappa))
    doubt = pairing.doubt + effect.size + one.unseen * two.unseen
    doubt += one.unseen * two.eta + two.unseen * one.eta
    doubt += (
        ROUNDING
        * (one.discrete.scale * two.discrete.norm + two.discrete.scale * one.discrete.norm)
        / 2
    )
    middle = adjoint.factor * (pairing.value + (ends[0] + ends[1]) / 2)
    middle, size = middle + adjoint.known(fields.discrete), abs(adjoint.factor)
    half = size * ((ends[1] - ends[0]) / 2 + doubt) + ROUNDING * abs(middle)
    half += SAFETY * adjoint.drift(fields.discrete, middle)
    reason = too_far(one.model) or one.reason or two.reason
    if adjoint.plain and not two.is_admissible:
        middle, reason = adjoint.plain(fields.discrete), one.reason or _TOUCHES
    squares = [proof.squares + proof.oscillation.cells**2 for proof in (one, two)]
    cells = np.sqrt(size * ((squares[0] / kappa + squares[1] * kappa) / 4 + effect.cells))
    result = Result(
        float(middle), float(middle - half), float(middle + half), reason, quantity=adjoint.quantity
    )
    rounding = _NARROWEST * size * (one.discrete.scale + _TINY) * (two.discrete.scale + _TINY)
    return Interval(
        result,
        cells,
        size * one.discrete.norm * two.discrete.norm,
        max(rounding, _NARROWEST * abs(middle), 2 * size * pairing.rounding),
    )


def _least(proof: Certificate) -> float:
    """A size for the misfit that is not zero, so that two can be compared."""
    return proof.discrete.algebraic_error or _TINY**2
