"""A bound on ‖σ - σ_h‖_C that stays tight as ν → ½, and the bracket of the strain energy.

For any continuous U that meets the supports, ‖σ - σ_h‖²_C ≤ ‖σ_h - A(ε(U) - ε*)‖²_C + osc².
"""

from dataclasses import replace

import numpy as np

from ..core.parallel import anywhere
from ..postprocessing.fields import Fields
from .certificate import Certificate, certificate
from .geometry import geometry_effect, too_far
from .result import Estimate, make_estimate

# The share of the stress that rounding may take from the terms of the bracket.
_ROUNDING = 1e-13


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
    is_loaded = not proof.oscillation.residual.is_zero
    is_loaded |= anywhere(model.comm, discrete.loading.loads.magnitudes())
    if model.beds or (is_strained and is_loaded):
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
    slack = _ROUNDING * discrete.scale * (discrete.norm + bound)
    return max(lower / 2 - slack, 0.0), max(upper / 2, 0.0) + slack
