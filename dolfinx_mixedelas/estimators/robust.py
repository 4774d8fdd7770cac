"""A bound on ‖σ - σ_h‖_C that stays tight as ν → ½, and the bracket of the strain energy.

For any continuous U that meets the supports, ‖σ - σ_h‖²_C ≤ ‖σ_h - A(ε(U) - ε*)‖²_C + osc².
"""

from dataclasses import replace

import numpy as np

from ..core.parallel import anywhere
from ..core.tolerances import ROUNDING
from ..postprocessing.fields import Fields
from ..solver.solve import Discrete
from ..statement.model import Model
from .certificate import Certificate, certificate
from .estimate import Estimate, make_estimate
from .geometry import SAFETY, geometry_effect, on_truer_cells, too_far


def robust(fields: Fields) -> Estimate:
    """The bound for the body as meshed, and the bracket for the true body."""
    proof, discrete = certificate(fields), fields.discrete
    bound = float(np.hypot(proof.eta + proof.unseen, proof.osc))
    effect, reason = geometry_effect(fields, fields), too_far(fields.model) or proof.reason
    bounds = None if reason else _energy_bounds(proof, bound, effect.size)
    estimate = make_estimate(
        "robust", discrete, bound, discrete.norm, proof.squares, proof.oscillation, reason, bounds
    )
    return replace(estimate, geometry_effect=effect.size**0.5, geometry_cells=np.sqrt(effect.cells))


def _energy_bounds(proof: Certificate, bound: float, geometry: float) -> tuple[float, float]:
    """Bounds on ½‖σ‖²_C. With one kind of data alone, their gap is the error squared."""
    discrete, model = proof.discrete, proof.model
    is_strained = discrete.loading.is_displaced or model.eigenstrain is not None
    is_strained |= any(faces.has_gap for faces in model.contacts)
    is_loaded = not proof.oscillation.residual.is_zero
    is_loaded |= anywhere(model.comm, discrete.loading.loads.magnitudes())
    if model.foundations or (is_strained and is_loaded):
        error = bound + geometry**0.5
        lower, upper = max(discrete.norm - error, 0) ** 2, (discrete.norm + error) ** 2
    else:
        # Φ(u, u) is ‖σ‖²_C under loads alone, and minus that under prescribed strains alone.
        low = (
            proof.own.value
            - proof.own.doubt
            - geometry
            - proof.unseen * (2 * proof.eta + proof.unseen)
        )
        high = (
            proof.own.value
            + proof.own.doubt
            + geometry
            + (proof.eta + proof.unseen + proof.osc) ** 2
        )
        lower, upper = (-high, -low) if is_strained else (low, high)
    slack = ROUNDING * discrete.scale * (discrete.norm + bound)
    least, most = _thickness_bounds(discrete)
    return max(lower / 2 - slack, 0.0) + least, max(upper / 2, 0.0) + slack + most


def _thickness_bounds(discrete: Discrete) -> tuple[float, float]:
    """Bounds on the energy of the σ_zz that a temperature causes in plane strain."""
    (energy, lost), model = discrete.thickness_energy, discrete.loading.model
    if not (energy or lost):
        return 0.0, 0.0

    def on_cells(body: Model, _: int) -> float:
        assert body.eigenstrain
        return body.eigenstrain.thickness_energy(body, body.laws)[0]

    drift = SAFETY * abs(on_truer_cells(model, on_cells)) + ROUNDING * energy
    least = max(energy**0.5 - lost**0.5, 0) ** 2 - drift
    return max(least, 0.0), (energy**0.5 + lost**0.5) ** 2 + drift
