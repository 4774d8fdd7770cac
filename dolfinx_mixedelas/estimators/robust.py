"""A bound on ‖σ - σ_h‖_C that stays tight as ν → ½.

For any continuous U that meets the supports, ‖σ - σ_h‖²_C ≤ ‖σ_h - Aε(U)‖²_C + osc². The
paper's u^a fails as U because its divergence is not tr Cσ_h, and the bulk modulus magnifies the
difference. Here U gets the multiplier's fluxes, which makes the two equal in the mean on each
cell; bubbles on the split then remove the rest, and vertex patches improve the whole.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, block_diagonal, matvec
from ..core.parallel import anywhere, total
from ..geometry.maps import Batch
from ..kernels.bases import Basis, exact_rule, strains
from ..postprocessing.displacement import NodalDisplacement, averaged_displacement, inadmissible
from ..postprocessing.fields import Fields
from .fluxes import flux_changes
from .lift import lift_space, needs_sweeps
from .oscillation import Oscillation, oscillation
from .patches import sweep
from .result import Estimate, broken_assumption, make_estimate

# U is *chosen* with the stiffness limited to this many times 2μ, which balances the
# divergence that is left against rounding. The bound is then *measured* with the true modulus.
_PENALTY = 1e8
# On a curved cell no U has the right divergence, and the result is only an estimate. There the
# modulus is limited in the measure too, or it would magnify a term of higher order.
_CURVED_PENALTY = 20.0
_MOST_SWEEPS = 8


class _Misfit(NamedTuple):
    """Squared norms on each cell: ‖σ_h - Aε(U)‖_C, and μ^½‖div U‖ where that must vanish."""

    energy: Array
    volume: Array


def robust(fields: Fields) -> Estimate:
    """The bound, and the bracket of the strain energy."""
    model, discrete = fields.model, fields.discrete
    lift = lift_space(model)
    if lift.degree == model.element.degree + 1:
        start = fields.averaged
    else:
        start = averaged_displacement(model, fields.local, lift.degree)
    values = start.values[start.nodes]
    if model.element.unique_trace:
        lift.match_moments(values, model.traces.gather(discrete.trace))
    else:
        missing = _missing_volume(fields, lift.coefficients(values))
        lift.add_means(values, flux_changes(discrete.loading.structure, missing))
    missed = inadmissible(model, values, lift.degree)
    coefficients = lift.coefficients(values)
    minimiser, residual = _Minimiser(fields, start, coefficients), oscillation(discrete)
    worthwhile = 0.1 if needs_sweeps(model) else 1.0
    for _ in range(_MOST_SWEEPS):
        gain, misfit = minimiser.sweep(), _measure(fields, coefficients)
        if gain <= worthwhile * total(model.comm, misfit.energy) + discrete.algebraic_error**2:
            break
    eta, volume, osc = (total(model.comm, t) ** 0.5 for t in (*misfit, residual.cells**2))
    bound = float(np.hypot(eta + volume, osc + discrete.algebraic_error))
    reason = broken_assumption(discrete, residual, missed)
    if reason is None and volume > 1e-5 * eta + 1e-9 * discrete.scale:
        reason = "no divergence-free displacement was found for the incompressible material"
    bounds = None if reason else _energy_bounds(fields, coefficients, residual, eta, osc, bound)
    squares = misfit.energy + misfit.volume
    return make_estimate(
        "robust", discrete, bound, discrete.norm, squares, residual, reason, bounds
    )


def _strain_misfit(fields: Fields, batch: Batch, coefficients: Array) -> tuple[Basis, Array]:
    """The basis of U's strains on a batch, and Cσ_h - ε(U)."""
    lift = lift_space(fields.model)
    rule = exact_rule(fields.model.element, batch, lift.degree - 1)
    basis = strains(batch, lift.table(rule))
    return basis, fields.stress.strains(batch, rule) - basis.values(coefficients[batch.cells])


def _missing_volume(fields: Fields, coefficients: Array) -> Array:
    """The integral of tr Cσ_h - div U over each cell."""
    missing = np.zeros(len(coefficients))
    for batch in fields.stress.batches():
        basis, misfit = _strain_misfit(fields, batch, coefficients)
        missing[batch.cells] = np.vecdot(misfit @ np.eye(fields.model.dim).ravel(), basis.weights)
    return missing


def _stiffness_root(fields: Fields, batch: Batch, cap: float) -> Array:
    cap = _CURVED_PENALTY if batch.curved else cap
    return fields.model.laws.stiffness_root(batch.cells, cap)


class _Minimiser:
    """Lowers the misfit by changing ``coefficients`` in place.

    The bubbles are eliminated, so each step on the cells' boundaries leaves them optimal.
    """

    def __init__(self, fields: Fields, start: NodalDisplacement, coefficients: Array) -> None:
        model, (count, size, dim) = fields.model, coefficients.shape
        self._domain, self._lift = model.domain, lift_space(model)
        outer, flat = self._lift.outer * dim, coefficients.reshape(count, size * dim)
        self._outer, self._inner = flat[:, :outer], flat[:, outer:]
        matrices, forces = np.empty((count, outer, outer)), np.empty((count, outer))
        self._bubbles = []
        for batch in model.maps.batches((size * dim) ** 2):
            basis, misfit = _strain_misfit(fields, batch, coefficients)
            root = _stiffness_root(fields, batch, _PENALTY)
            stiffness = root.mT @ root
            matrix, force = basis.gram(stiffness), basis.moments(misfit @ stiffness)
            coupling = np.concatenate([matrix[:, outer:, :outer], force[:, outer:, None]], axis=2)
            solved = np.linalg.solve(matrix[:, outer:, outer:], coupling)
            eliminated = matrix[:, :outer, outer:] @ solved
            matrices[batch.cells] = matrix[:, :outer, :outer] - eliminated[..., :-1]
            forces[batch.cells] = force[:, :outer] - eliminated[..., -1]
            self._inner[batch.cells] += solved[..., -1]
            self._bubbles.append((batch.cells, solved[..., :-1]))

        # Supported directions are projected out of the cells that have them.
        nodes, constraints = start.nodes[:, : self._lift.outer], start.constraints
        self._held = held = np.flatnonzero(np.isin(nodes, constraints.nodes).any(axis=1))
        self._free = free = block_diagonal(constraints.freedom_at(nodes[held]))
        scale = np.trace(matrices[held], axis1=1, axis2=2)[:, None, None] / outer
        matrices[held] = free @ matrices[held] @ free + scale * (np.eye(outer) - free)
        forces[held] = matvec(free, forces[held])
        self._nodes, self._matrices, self._forces = start.sharing.numbers[nodes], matrices, forces

    def sweep(self) -> float:
        """Visit each vertex's patch once. Returns the fall of the squared misfit."""
        before, patch_nodes = self._forces.copy(), self._lift.patch_nodes
        step = sweep(self._domain, self._nodes, patch_nodes, self._matrices, self._forces)
        step[self._held] = matvec(self._free, step[self._held])
        self._outer += step
        for cells, response in self._bubbles:
            self._inner[cells] -= matvec(response, step[cells])
        return total(self._domain.comm, np.vecdot(step, before + self._forces))


def _measure(fields: Fields, coefficients: Array) -> _Misfit:
    model = fields.model
    result = _Misfit(*np.zeros((2, len(model.maps))))
    for batch in fields.stress.batches():
        basis, misfit = _strain_misfit(fields, batch, coefficients)
        result.energy[batch.cells] = basis.squares(
            misfit @ _stiffness_root(fields, batch, np.inf).mT
        )
        weights = model.laws.incompressible(batch.cells) * model.laws.shear_modulus(batch.cells)
        if weights.any() and not batch.curved:
            divergence = misfit @ np.eye(model.dim).reshape(-1, 1)
            result.volume[batch.cells] = weights * basis.squares(divergence)
    return result


def _energy_bounds(
    fields: Fields, coefficients: Array, residual: Oscillation, eta: float, osc: float, bound: float
) -> tuple[float, float]:
    """Bounds on ½‖σ‖²_C. With one kind of data alone, their gap is the error squared."""
    discrete, model = fields.discrete, fields.model
    norm, loading = discrete.norm, discrete.loading
    if not loading.is_displaced:
        # The loads' work on U less its strain energy, which misses by half U's squared error.
        work = 0.0
        if residual.moments is not None:
            expanded = lift_space(model).expansion @ coefficients
            work = total(model.comm, residual.moments * expanded)
        lower = (norm**2 - eta**2) / 2 + work
        upper = lower + (eta + osc) ** 2 / 2
    elif not anywhere(model.comm, loading.loads.magnitudes() + residual.cells):
        lower, upper = norm**2 / 2, (norm**2 + bound**2) / 2  # σ_h is a projection of σ.
    else:
        lower, upper = max(norm - bound, 0) ** 2 / 2, (norm + bound) ** 2 / 2
    slack = 2 * discrete.algebraic_error * (norm + bound)
    return max(lower - slack, 0.0), upper + slack
