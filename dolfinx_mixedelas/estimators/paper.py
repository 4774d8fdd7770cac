"""The two estimators of Lederer and Stenberg, which compare Cσ_h with ε(u^a)."""

from collections.abc import Iterable

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.parallel import total
from ..forms.kernels import exact_rule
from ..forms.model import Model
from ..postprocessing.displacement import missed_support
from ..postprocessing.fields import Fields
from .oscillation import oscillation
from .result import Estimate, broken_assumption, make_estimate


def check_compressible(model: Model) -> None:
    """Refuse the hypercircle where it is infinite."""
    if any(law.incompressible for law in model.laws):
        raise InputError(
            "The 'hypercircle' estimator is infinite for an incompressible material (nu = 0.5). "
            "Use 'robust' or 'incompressible'."
        )


def hypercircle(fields: Fields) -> Estimate:
    """½‖σ_h - Aε(u^a)‖_C + osc, which bounds the error of the mean stress ½(σ_h + Aε(u^a))."""
    model, discrete, displacement = fields.model, fields.discrete, fields.averaged
    squares, _ = _misfit(fields, (law.stiffness_root() / 2 for law in model.laws))
    residual = oscillation(discrete)
    missed = missed_support(model, displacement.values[displacement.nodes], displacement.degree)
    value = _sum(fields, squares, residual.cells**2)
    reason = broken_assumption(discrete, residual, missed)
    return make_estimate("hypercircle", discrete, value, discrete.norm, squares, residual, reason)


def incompressible(fields: Fields) -> Estimate:
    """μ^½‖Cσ_h - ε(u^a)‖₀ + osc, which is within a constant of the error for every ν."""
    model, residual = fields.model, oscillation(fields.discrete)
    weights = (np.sqrt(law.shear_modulus) * np.eye(model.dim**2) for law in model.laws)
    squares, stress_squares = _misfit(fields, weights)
    norm = total(model.comm, stress_squares / model.shear_modulus()) ** 0.5
    value = _sum(fields, squares, residual.cells**2)
    reason = "the 'incompressible' estimator holds only up to an unknown constant"
    return make_estimate("incompressible", fields.discrete, value, norm, squares, residual, reason)


def _misfit(fields: Fields, weights: Iterable[Array]) -> tuple[Array, Array]:
    """On each cell, ‖W (Cσ_h - ε(u^a))‖² for each law's matrix W, and ‖σ_h‖²."""
    model, displacement, matrices = fields.model, fields.averaged, list(weights)
    squares = np.zeros((2, len(model.maps)))
    for batch in fields.stress.batches():
        rule = exact_rule(model.element, batch, model.element.degree)
        basis, strain = displacement.strains(batch, rule)
        stress = fields.stress.values(batch, rule)
        misfit = (stress @ model.compliance(batch.cells) - strain) @ model.per_cell(
            matrices, batch.cells
        ).mT
        squares[:, batch.cells] = basis.squares(misfit), basis.squares(stress)
    return squares[0], squares[1]


def _sum(fields: Fields, *terms: Array) -> float:
    return fields.discrete.algebraic_error + sum(total(fields.model.comm, t) ** 0.5 for t in terms)
