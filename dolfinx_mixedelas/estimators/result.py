"""What an estimator returns, and the parts of it that all estimators share."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.parallel import total
from ..solver.solve import Discrete
from .oscillation import Oscillation


@dataclass(frozen=True, eq=False)
class Estimate:
    """An a posteriori error estimate.

    Attributes:
        kind: The estimator.
        total: The estimate, absolute, with the oscillation and the linear solver's error in it.
        relative: ``total`` over the same norm of σ_h.
        cells: The indicators of the owned cells. Their 2-norm over all ranks is ``total``.
        oscillation: The term for loads that the discrete spaces do not represent.
        reason: Why ``total`` is only an estimate, or ``None`` if it is a guaranteed bound.
        energy_bounds: A lower and an upper bound on the exact strain energy, from a guaranteed
            ``"robust"`` estimate. Otherwise ``None``.
    """

    kind: str
    total: float
    relative: float
    cells: Array
    oscillation: float
    reason: str | None
    energy_bounds: tuple[float, float] | None = None

    @property
    def guaranteed(self) -> bool:
        """Whether the assumptions hold under which ``total`` is an upper bound."""
        return self.reason is None


def make_estimate(
    kind: str,
    discrete: Discrete,
    value: float,
    norm: float,
    squares: Array,
    residual: Oscillation,
    reason: str | None,
    energy_bounds: tuple[float, float] | None = None,
) -> Estimate:
    """An estimate of size ``value``, spread over the cells by ``squares`` and the oscillation."""
    comm = discrete.stress.model.comm
    squares = squares + residual.cells**2
    cells = np.sqrt(squares / (total(comm, squares) or 1)) * value
    # A stress that vanishes, as under a rigid motion, is no measure for rounding errors.
    norm = norm if norm > 1e-10 * discrete.scale else discrete.scale
    oscillation = total(comm, residual.cells**2) ** 0.5
    return Estimate(kind, value, value / (norm or 1), cells, oscillation, reason, energy_bounds)


def broken_assumption(discrete: Discrete, residual: Oscillation, missed: str | None) -> str | None:
    """Why Prager and Synge's theorem does not apply. ``missed`` is why U is not admissible."""
    model = discrete.stress.model
    if model.domain.shortfall:
        return f"{model.domain.shortfall}, and the estimate does not see that error"
    if model.domain.is_curved:
        return "the geometry is curved, and the error of approximating it is not bounded"
    objections = (condition.objection() for condition in model.conditions)
    if reason := missed or next(filter(None, objections), None):
        return reason
    if not residual.resolved:
        return "a load varies within a cell, faster than quadrature can follow"
    return None
