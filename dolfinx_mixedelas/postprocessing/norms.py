"""The paper's error measures, against an exact stress."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.parallel import reduce
from ..elements.quadrature import Rule, corner_rule
from ..statement.integration import settle
from ..statement.values import Value
from .fields import Fields


@dataclass(frozen=True)
class ErrorNorms:
    """Errors relative to the exact solution's norms. Those with A are NaN at ν = ½.

    Attributes:
        stress_l2: ‖σ − σ_h‖₀ / ‖σ‖₀.
        strain_l2: ‖ε(u) − ε(u^a)‖₀ / ‖ε(u)‖₀.
        stress_energy: ‖σ − σ_h‖_C / ‖σ‖_C.
        displacement_energy: ‖σ − Aε(u^a)‖_C / ‖σ‖_C.
        mean_energy: ‖σ − ½(σ_h + Aε(u^a))‖_C / ‖σ‖_C.
        effectivity: c_eff, the mean stress's error over ½‖σ_h − Aε(u^a)‖_C.
        strain_scaled: ‖μ^½ (ε(u) − ε(u^a))‖₀ / ‖μ^−½ σ‖₀.
        energy_norm: ‖σ‖_C, which turns the errors in energy into absolute ones.
    """

    stress_l2: float
    strain_l2: float
    stress_energy: float
    displacement_energy: float
    mean_energy: float
    effectivity: float
    strain_scaled: float
    energy_norm: float


def measure_errors(fields: Fields, exact: Any) -> ErrorNorms:
    """Integrate the errors, with a graded rule on the cells where the stress is singular."""
    model, displacement = fields.model, fields.averaged
    element, dim, laws = model.element, model.dim, model.laws
    stress = Value(model.comm, dim, exact, "exact stress", (2,))

    def integrate(cells: Array, rule: Rule) -> Array:
        rows = np.zeros((len(cells), 11))
        for batch in model.maps.batches(2 * len(rule) * dim * dim, cells):
            basis, strain_a = displacement.strains(batch, rule)
            sigma = stress(batch.positions(rule.points)).reshape(strain_a.shape)
            error = sigma - fields.stress.values(batch, rule)
            strain, mu = model.strain(batch, rule, sigma), laws.shear_modulus(batch.cells)
            # The stress and the two errors, in coordinates where the energy norm is Euclidean.
            exact, static = (laws.weigh_stress(batch.cells, s) for s in (sigma, error))
            kinematic = laws.weigh_strain(batch.cells, strain - strain_a)
            terms = (error, sigma, strain - strain_a, strain, static, exact, kinematic)
            squares = [basis.squares(t) for t in (*terms, static + kinematic, static - kinematic)]
            rows[np.searchsorted(cells, batch.cells)] = np.column_stack(
                [*squares, mu * squares[2], squares[1] / mu]
            )
        return rows

    degree = 2 * element.degree + 4
    rules = [element.rule(degree), element.rule(degree + 6), corner_rule(dim, 26 - 7 * dim, 3)]
    rows = settle(model.comm, integrate, len(model.maps), rules, 1e-4, by_column=True).values
    norms = np.sqrt(reduce(model.comm, rows.sum(axis=0)))
    if laws.any_incompressible:
        norms[6:9] = np.nan
    error, sigma, strain_error, strain, static, energy, kinematic, both, gap, *scaled = norms
    with np.errstate(divide="ignore", invalid="ignore"):
        return ErrorNorms(
            stress_l2=float(error / sigma),
            strain_l2=float(strain_error / strain),
            stress_energy=float(static / energy),
            displacement_energy=float(kinematic / energy),
            mean_energy=float(both / 2 / energy),
            effectivity=float(both / gap),
            strain_scaled=float(scaled[0] / scaled[1]),
            energy_norm=float(energy),
        )
