"""One result of one solution."""

from ..core.errors import InputError
from ..estimators import estimate_of
from ..postprocessing.fields import Fields
from ..solver.solve import solve_again
from .adjoints import adjoint_of
from .intervals import interval
from .peaks import Peak, find_peak
from .quantities import PeakStress, Quantity, Result
from .singularities import PeakHistory


def check_quantity(quantity: object) -> None:
    """Refuse what is no quantity."""
    if not isinstance(quantity, Quantity):
        raise InputError(
            "A quantity must be a MeanDisplacement, Reaction, MeanStress or PeakStress, "
            f"not {quantity!r}."
        )


def result_of(fields: Fields, quantity: Quantity) -> Result:
    """The result, with an adjoint solve if it needs one."""
    check_quantity(quantity)
    if isinstance(quantity, PeakStress):
        peak = find_peak(fields, quantity)
        return PeakHistory().add(fields.model, peak, pollution(fields, peak))
    adjoint = adjoint_of(quantity, fields.discrete.loading.structure)
    return interval(fields, adjoint, Fields(solve_again(fields.discrete, adjoint.model))).result


def pollution(fields: Fields, peak: Peak) -> float:
    """What errors far away do to a peak. Like any smooth result, it has the error squared."""
    return abs(peak.value) * estimate_of(fields, "robust").relative ** 2
