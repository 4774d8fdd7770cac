"""Elimination of the stress and the displacement, cell by cell.

On a cell, the load fixes the coefficients y that carry divergence. The solenoidal ones z solve

    M z = Bᵀ λ - M_y y,

where M is the compliance matrix and B gives the tractions' moments. This leaves B M⁻¹ Bᵀ for λ.

M is singular for an incompressible material, on σ = I. So where the bulk modulus is above a
cap, M is written as (M + w wᵀ) - w wᵀ, with w·z a multiple of the cell's mean pressure. The first
term has the capped modulus and is inverted; q = w·z stays an unknown beside λ.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, matvec
from ..forms.kernels import row_map
from ..forms.model import Model
from ..forms.stress import Stress, stress_basis, symmetric_frame
from ..geometry.maps import Batch


@dataclass(frozen=True)
class Eliminated:
    """What is kept of a batch after elimination.

    Attributes:
        batch: The cells.
        recovery: Maps a cell's (λ, q) to the solenoidal coefficients of its stress.
        pressure: w, for all coefficients. It is empty if there is no q.
        coupling: The last column of the cell's matrix in (λ, q), or empty likewise.
    """

    batch: Batch
    recovery: Array
    pressure: Array
    coupling: Array


def augmentation(model: Model, cap: float) -> Array:
    """For each law, the compressibility to add so that the bulk modulus is ``cap`` μ at most."""
    least = [1 / (cap * law.shear_modulus) for law in model.laws]
    return np.maximum(np.subtract(least, [law.compressibility for law in model.laws]), 0)


def eliminate(
    model: Model, batch: Batch, forces: Array, added: Array, stress: Stress
) -> tuple[Array, Eliminated]:
    """Eliminate on a batch, and set ``stress`` to what the body forces give when λ = q = 0.

    Args:
        model: The problem.
        batch: The cells.
        forces: Their body force's moments.
        added: The ``augmentation`` of each law.
        stress: Receives the particular stress.

    Returns:
        The cells' matrices in λ, with each facet's nodes in the facet's order, and the rest.
    """
    element, dim, count = model.element_on(batch), model.dim, len(batch)
    basis, rows = stress_basis(model, batch), row_map(batch)
    matrix = basis.gram(model.compliance(batch.cells))
    tractions = element.tractions[..., : element.num_solenoidal]
    ordered = tractions[np.arange(dim + 1)[:, None], model.traces.order[batch.cells]]
    border = (rows[:, None, None] @ ordered).reshape(count, -1, element.num_solenoidal)
    size = border.shape[1]

    pressure = np.zeros(0)
    if added.any():
        weights = model.per_cell(added, batch.cells) / basis.weights.sum(axis=1)
        pressure = basis.integrals(np.eye(dim).ravel()) * np.sqrt(weights)[:, None] / dim
        matrix += pressure[:, :, None] * pressure[:, None]
        border = np.hstack([border, pressure[:, None, : element.num_solenoidal]])

    if not batch.curved:
        forces = forces @ model.maps.affine.inverse[batch.cells, 0].mT
    loaded = -forces.reshape(count, -1) @ element.antidivergence.T
    free = model.element.num_solenoidal
    if batch.curved:
        frame = symmetric_frame(model, batch)
        matrix = frame.mT @ matrix @ frame
        border = border @ frame[:, : element.num_solenoidal, :free]
    sources = np.hstack([border, -matvec(matrix[:, :free, free:], loaded)[:, None]])
    solved = np.linalg.solve(matrix[:, :free, :free], sources.mT)
    recovery, particular = solved[..., :-1], np.hstack([solved[..., -1], loaded])
    condensed = border @ recovery
    condensed = (condensed + condensed.mT) / 2
    if batch.curved:
        recovery = frame[:, : element.num_solenoidal, :free] @ recovery
        particular = matvec(frame, particular)
    stress.coefficients[batch.cells, : element.size] = particular
    coupling = condensed[..., size] - np.eye(size + 1)[size] if pressure.size else pressure
    return condensed[:, :size, :size], Eliminated(batch, recovery, pressure, coupling)


def recover_displacement(stress: Stress, trace: Array, batch: Batch) -> Array:
    """u_h as (cell, function, direction), from (div τ, u) = ⟨τn, λ⟩ - (Cσ, τ)."""
    model = stress.model
    element, basis = model.element_on(batch), stress_basis(model, batch)
    seen = model.traces.gather(trace, batch.cells).reshape(len(batch), -1, model.dim)
    pulled = (seen @ row_map(batch)).reshape(len(batch), -1)
    work = pulled @ element.tractions.reshape(-1, element.size)
    work -= basis.moments(basis.values(stress.on(batch)) @ model.compliance(batch.cells))
    if batch.curved:
        work = matvec(symmetric_frame(model, batch).mT, work)
    loaded = work[:, model.element.num_solenoidal :] @ element.antidivergence
    loaded = loaded.reshape(len(batch), -1, model.dim)
    return loaded if batch.curved else loaded @ model.maps.affine.inverse[batch.cells, 0]
