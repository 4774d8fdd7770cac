"""The constraint that makes the stress on a curved cell nearly symmetric."""

from ..core.arrays import Array
from ..elements.polynomials import skew_tensors
from ..geometry.maps import Batch
from .bases import Basis


def skew_moments(basis: Basis, batch: Batch) -> Array:
    """Moments (cell, constraint, function) of a stress basis's skew part on curved cells.

    They are taken against the basis's own polynomials on each piece, in each plane of rotation.
    """
    table, dim = basis.table, batch.maps.dim
    # skew : (R Jᵀ) = (skew J) : R, and |det J| cancels against the measure.
    skews = skew_tensors(dim) @ batch.jacobian(table.rule.points).matrix[:, :, None]
    return table.piecewise.apply(skews.reshape(len(batch), len(table.rule), -1, dim * dim))
