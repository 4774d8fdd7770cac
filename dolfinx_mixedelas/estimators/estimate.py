"""What an estimator returns, and the parts of it that all estimators share."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.parallel import total
from ..core.tolerances import NOISE
from ..elements import simplex
from ..solver.solve import Discrete
from ..statement.model import Model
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
            ``"robust"`` estimate. Otherwise ``None``. They are widened by ``geometry_effect``.
        geometry_error: The largest sampled distance from the meshed surface to the CAD model's.
        geometry_effect: For a ``"robust"`` estimate, the root of a safe multiple of what that
            distance does to ‖σ‖²_C. It compares with ``total``, which is for the body as meshed.
        geometry_cells: Its indicators, like ``cells``.
    """

    kind: str
    total: float
    relative: float
    cells: Array
    oscillation: float
    reason: str | None
    energy_bounds: tuple[float, float] | None = None
    geometry_error: float = 0.0
    geometry_effect: float = 0.0
    geometry_cells: Array | float = 0.0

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
    norm = norm if norm > NOISE * discrete.scale else discrete.scale
    oscillation = total(comm, residual.cells**2) ** 0.5
    deviation = discrete.stress.model.domain.deviation()
    sizes = (value, value / (norm or 1), cells, oscillation)
    return Estimate(kind, *sizes, reason, energy_bounds, deviation.largest if deviation else 0.0)


def broken_assumption(discrete: Discrete, residual: Oscillation, missed: str | None) -> str | None:
    """Why Prager and Synge's theorem does not apply. ``missed`` is why U is not admissible."""
    model = discrete.stress.model
    if reason := missed or residual.flaw:
        return reason
    return model.eigenstrain.flaw if model.eigenstrain else None


def strain_remainders(model: Model) -> Array:
    """Bounds on what the polynomials leave of the eigenstrain on each cell, in two rows.

    The first is its energy norm. The second is μ^½ times its trace's, where ν = ½.
    """
    remainders, laws = np.zeros((2, len(model.maps))), model.laws
    if model.eigenstrain is None:
        return remainders
    points = simplex.lattice(model.dim, 2 * model.maps.degree)
    for batch in model.maps.batches(len(points), np.flatnonzero(model.eigenstrain.remainders)):
        cells, volumes = batch.cells, batch.jacobian(points).volume.max(axis=1)
        moduli = [
            laws.largest_stiffness(cells),
            model.dim * laws.shear_modulus(cells) * laws.incompressible(cells),
        ]
        remainders[:, cells] = model.eigenstrain.remainders[cells] * np.sqrt(volumes * moduli)
    return remainders
