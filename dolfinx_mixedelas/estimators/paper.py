"""The two estimators of Lederer and Stenberg, which compare Cσ_h with ε(u^a)."""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.parallel import total
from ..kernels.bases import exact_rule
from ..postprocessing.displacement import foundation_misfit, inadmissible
from ..postprocessing.fields import Fields
from ..statement.model import Model
from .estimate import Estimate, broken_assumption, make_estimate, strain_remainders
from .geometry import too_far
from .oscillation import oscillation


def check_compressible(model: Model) -> None:
    """Refuse the hypercircle where it is infinite."""
    if model.laws.any_incompressible:
        raise InputError(
            "The 'hypercircle' estimator is infinite for an incompressible material (nu = 0.5). "
            "Use 'robust' or 'incompressible'."
        )


def hypercircle(fields: Fields) -> Estimate:
    """½‖σ_h - Aε(u^a)‖_C + osc, which bounds the error of the mean stress ½(σ_h + Aε(u^a))."""
    model, discrete, displacement = fields.model, fields.discrete, fields.averaged
    squares, _ = _misfit(fields, lambda cells, strain: model.laws.weigh_strain(cells, strain) / 2)
    squares = (
        np.sqrt(squares + _foundation_misfits(fields) / 4) + strain_remainders(model)[0]
    ) ** 2
    residual = oscillation(discrete, with_skew=False)
    missed = inadmissible(model, displacement.values[displacement.nodes], displacement.degree)
    value = _sum(fields, squares, residual.cells**2)
    if model.domain.is_curved:
        missed = "the geometry is curved, which only the 'robust' estimator accounts for"
    if model.contacts:
        missed = "faces are in contact, which only the 'robust' estimator accounts for"
    reason = too_far(model) or broken_assumption(discrete, residual, missed)
    return make_estimate("hypercircle", discrete, value, discrete.norm, squares, residual, reason)


def incompressible(fields: Fields) -> Estimate:
    """μ^½‖Cσ_h - ε(u^a)‖₀ + osc, which is within a constant of the error for every ν."""
    model, residual = fields.model, oscillation(fields.discrete, with_skew=False)
    mu = model.laws.shear_modulus()
    squares, stress_squares = _misfit(fields, lambda _, strain: strain)
    squares = mu * squares + _foundation_misfits(fields)
    norm = total(model.comm, stress_squares / mu) ** 0.5
    value = _sum(fields, squares, residual.cells**2)
    reason = "the 'incompressible' estimator holds only up to an unknown constant"
    return make_estimate("incompressible", fields.discrete, value, norm, squares, residual, reason)


def _misfit(fields: Fields, weigh: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
    """On each cell, the squared norms of ``weigh(cells, Cσ_h - ε(u^a))`` and of σ_h."""
    model, displacement = fields.model, fields.averaged
    squares = np.zeros((2, len(model.maps)))
    for batch in fields.stress.batches():
        rule = exact_rule(model.element, batch, model.element.degree)
        basis, strain = displacement.strains(batch, rule)
        stress = fields.stress.values(batch, rule)
        misfit = weigh(batch.cells, model.strain(batch, rule, stress) - strain)
        squares[:, batch.cells] = basis.squares(misfit), basis.squares(stress)
    return squares[0], squares[1]


def _foundation_misfits(fields: Fields) -> Array:
    """On each cell, ‖K^½ (Rλ - u^a)‖² over its foundations."""
    model, displacement = fields.model, fields.averaged
    values, squares = displacement.values[displacement.nodes], np.zeros(len(model.maps))
    for foundation in model.foundations:
        rule = foundation.rule(2 * displacement.degree)
        misfit = foundation_misfit(fields.discrete, foundation, rule, values, displacement.degree)
        np.add.at(
            squares, foundation.sides.cells, np.abs(foundation.products(rule, misfit, misfit))
        )
    return squares


def _sum(fields: Fields, *terms: Array) -> float:
    return fields.discrete.algebraic_error + sum(total(fields.model.comm, t) ** 0.5 for t in terms)
