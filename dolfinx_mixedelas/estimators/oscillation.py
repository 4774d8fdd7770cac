"""A bound on the error that comes from what the discrete stress lacks of equilibrium and symmetry.

The residuals f + div σ_h and g - σ_h n do no work on the rigid motions of a cell. Their
polynomial parts, up to U's degree, are balanced exactly by a stress ρ on the cells' split, which
costs ‖ρ‖_C and no constant. On a curved cell, a further stress then makes σ_h + ρ symmetric. Only
the remainder, of higher order, goes through Korn's and the trace inequality.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.parallel import total
from ..core.tolerances import ROUNDING
from ..elements.quadrature import Rule
from ..geometry.maps import Batch
from ..kernels.bases import stresses
from ..kernels.bubbles import Bubbles, bubbles
from ..kernels.symmetry import symmetrising
from ..solver.solve import Discrete
from .relaxation import balanced_energies
from .remainders import korn_factors
from .residual import Residual

#: The factor on a curved cell's squared norms, whose integrands are not polynomials.
QUADRATURE_MARGIN = 1.01


@dataclass(frozen=True)
class Oscillation:
    """The residual of equilibrium, and its size.

    Attributes:
        residual: The loads' residual.
        cells: For each cell, a bound on the residual's work on displacements of unit energy.
        flaw: Why those bounds may not hold, or ``None``.
    """

    residual: Residual
    cells: Array
    flaw: str | None


def oscillation(discrete: Discrete, with_skew: bool = True, slight: float = 0.0) -> Oscillation:
    """Measure the residual, and unless told otherwise the skew part of σ_h.

    Args:
        discrete: The solution.
        with_skew: Whether the skew part counts.
        slight: A norm that hardly matters. A residual on curved cells that Korn's inequality
            bounds by less, as a uniform load's is, needs no ρ.
    """
    model, residual = discrete.loading.model, Residual(discrete)
    bounds = np.zeros(len(model.maps))
    is_curved, needs_stress = model.maps.bend > 0, np.zeros(len(bounds), bool)
    if not residual.is_zero:
        loaded, (remainders, wholes) = residual.loaded(), np.zeros((2, len(bounds)))
        for batch in model.maps.batches(16 * model.dim**2, np.flatnonzero(loaded)):
            factors = korn_factors(model, batch)
            remainders[batch.cells] = np.vecdot(factors, residual.norms(batch.cells, whole=False))
            wholes[batch.cells] = np.vecdot(factors, residual.norms(batch.cells, whole=True))
        share = slight / max(total(model.comm, loaded & is_curved), 1) ** 0.5
        needs_stress = loaded & (wholes > share)
        rounding = ROUNDING * discrete.scale
        is_balanced = total(model.comm, wholes[~is_curved] ** 2) > rounding**2
        needs_stress[~is_curved] = is_balanced
        bounds = np.where(needs_stress, remainders, wholes)
        if is_balanced:
            bounds += balanced_energies(discrete.loading.structure, residual, rounding)

    for cells, own in ((needs_stress, residual), (~needs_stress & with_skew, None)):
        if (is_curved & cells).any():
            correction = Correction(discrete, own, with_skew)
            width = len(correction.solver.rule) * model.dim**2
            for batch in model.maps.batches(width // 2, np.flatnonzero(is_curved & cells)):
                bounds[batch.cells] += correction.norms(batch)

    flaw = None
    if not residual.resolved:
        flaw = "a load varies within a cell, faster than quadrature can follow"
    return Oscillation(residual, bounds, flaw)


class Correction:
    """On curved cells, the stress that makes σ_h symmetric and balances a residual, if given."""

    def __init__(self, discrete: Discrete, residual: Residual | None, with_skew: bool) -> None:
        self._stress, self._residual, self._with_skew = discrete.stress, residual, with_skew
        model = discrete.stress.model
        degree = residual.equilibration.entries.degree if residual else model.element.degree
        self.solver: Bubbles = bubbles(model.dim, degree + model.maps.degree - 1)

    def values(self, batch: Batch, rule: Rule) -> Array:
        """The correction as (cell, point, entry)."""
        own = self.solver.rule
        balanced = self._balanced(batch, own)
        stress = balanced + self._with_skew * self._stress.values(batch, own)
        balanced = balanced if rule is own else self._balanced(batch, rule)
        return balanced + symmetrising(batch, self.solver, rule, stress)

    def norms(self, batch: Batch) -> Array:
        """Its energy norm on each cell."""
        rule = self.solver.rule
        weighed = self._stress.model.laws.weigh_stress(batch.cells, self.values(batch, rule))
        weights = batch.jacobian(rule.points).volume * rule.weights
        return np.sqrt(QUADRATURE_MARGIN * np.vecdot(np.vecdot(weighed, weighed), weights))

    def _balanced(self, batch: Batch, rule: Rule) -> Array | float:
        if (residual := self._residual) is None:
            return 0.0
        sides = residual.sides[batch.cells].reshape(len(batch), -1, batch.maps.dim)
        moments = np.hstack([residual.body[batch.cells], sides])
        return stresses(batch, residual.equilibration.row_table(rule)).values(moments)
