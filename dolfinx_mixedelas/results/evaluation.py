"""One result of one solution."""

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.parallel import total
from ..estimators import estimate_of
from ..postprocessing.fields import Fields
from ..solver.solve import solve_again
from .adjoints import adjoint_of
from .intervals import interval
from .peaks import Peak, find_peak, pollution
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
        return PeakHistory().add(
            fields.model, peak, total(fields.model.comm, errors_elsewhere(fields, peak))
        )
    adjoint = adjoint_of(quantity, fields.discrete.loading.structure).among([fields.model])
    is_own = adjoint.model is fields.model
    dual = fields if is_own else Fields(solve_again(fields.discrete, adjoint.model))
    return interval(fields, adjoint, dual).result


def errors_elsewhere(fields: Fields, peak: Peak) -> Array:
    """Each owned cell's share of what errors elsewhere do to a peak.

    Near ones count by their distance. All count as for any smooth result, by the error squared.
    """
    estimate = estimate_of(fields, "robust")
    cells = np.hypot(estimate.cells, estimate.geometry_cells)
    share = estimate.relative / (estimate.total or 1)
    return pollution(fields, peak, estimate.cells) + abs(peak.value) * (share * cells) ** 2
