"""Elimination of the stress and the displacement, cell by cell.

A cell's stress has coefficients y that carry its divergence, and solenoidal ones z. The load
fixes y. With M the compliance matrix and B the moments of the tractions, z solves

    M_zz z + N_zᵀ ω = B_zᵀ λ - M_zy y,
    N_z z           =        - N_y y.

N holds the moments of the skew part, and has no rows on a straight cell. So z is linear in λ and
y, and B_z times its part in λ is the cell's matrix for the multiplier.

M is singular for an incompressible material, on σ = I. So where the bulk modulus is above a
cap, M is written as (M + w wᵀ) - w wᵀ, with w·σ a multiple of the cell's mean pressure. The first
term has the capped modulus and is inverted; q = w·σ stays an unknown beside λ, and w becomes one
more row of B.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, matvec
from ..geometry.maps import Batch
from ..statement.model import Model
from .bases import Basis, row_map, stress_basis
from .stress import Stress
from .symmetry import skew_moments


@dataclass(frozen=True)
class Eliminated:
    """What is kept of a batch after elimination. It serves for any load.

    A cell's *border* is its λ, with each facet's nodes in the facet's order, and then its q if
    there is one.

    Attributes:
        model: The problem.
        batch: The cells.
        from_border: The matrices (cell, z, border) that give z.
        from_load: The matrices (cell, z, y) that give z. Straight cells need them for body forces
            alone, and have no columns here if none is expected.
        pressure: w as (cell, coefficient), or with no columns if there is no q.
    """

    model: Model
    batch: Batch
    from_border: Array
    from_load: Array
    pressure: Array

    def loaded_stress(self, forces: Array) -> Array:
        """The coefficients for body forces (cell, function, direction), with a border of zero."""
        y = self._loaded(forces)
        return np.hstack([matvec(self.from_load, y), y])

    def displacement(self, stress: Stress, trace: Array) -> Array:
        """u_h as (cell, function, direction), from (div τ, u) = ⟨τn, λ⟩ - (Cσ, τ).

        There is one test stress τ for each y. On a curved cell it needs its z to be symmetric.
        """
        batch, model, dim = self.batch, self.model, self.model.dim
        element, basis = model.element_on(batch), stress_basis(model, batch)
        seen = model.traces.gather(trace, batch.cells).reshape(len(batch), -1, dim)
        pulled = (seen @ row_map(batch)).reshape(len(batch), -1)
        work = pulled @ element.tractions.reshape(-1, element.size)  # Of each basis function
        work -= basis.moments(model.laws.strain(batch.cells, basis.values(stress.on(batch))))
        of_z, tested = np.split(work, [element.num_solenoidal], axis=1)
        if batch.curved:
            tested = tested + matvec(self.from_load.mT, of_z)
        return (tested @ element.antidivergence).reshape(len(batch), -1, dim) @ self._pull_back()

    def _loaded(self, forces: Array) -> Array:
        """y, from div σ = -f."""
        reference = (forces @ self._pull_back().mT).reshape(len(forces), -1)
        return -reference @ self.model.element_on(self.batch).antidivergence.T

    def _pull_back(self) -> Array:
        """The inverse of ``row_map``, which takes forces to the reference cell."""
        batch = self.batch
        return row_map(batch) if batch.curved else batch.maps.affine.inverse[batch.cells, 0]


def eliminate(
    model: Model, batch: Batch, cap: float, body_forces: bool
) -> tuple[Array, Eliminated]:
    """Eliminate on a batch, with the bulk modulus in M limited to ``cap`` times μ.

    ``body_forces`` says whether any are expected. Being ready for them takes half more memory.

    Returns:
        The cells' matrices (cell, border, border), and what is kept.
    """
    basis, solenoidal = stress_basis(model, batch), model.element_on(batch).num_solenoidal
    z, y = slice(solenoidal), slice(solenoidal, None if body_forces or batch.curved else solenoidal)
    compliance = basis.gram(model.laws.compliance(batch.cells))  # M: (cell, z + y, z + y)
    border = _traction_moments(model, batch)  # B_z: (cell, λ, z)
    pressure = np.zeros((len(batch), 0))
    if model.laws.exceeds(cap):
        pressure = pressure_moments(basis, model.laws.softening(batch.cells, cap))
        compliance += pressure[:, :, None] * pressure[:, None]
        border = np.hstack([border, pressure[:, None, z]])
    size = border.shape[1]

    # One column of the right-hand side for each unknown of the border, then one for each y.
    matrix = compliance[:, z, z]
    sources = np.concatenate([border.mT, -compliance[:, z, y]], axis=2)
    if batch.curved:
        matrix, sources = _with_symmetry(matrix, sources, skew_moments(basis, batch))
    solved = np.linalg.solve(matrix, sources)

    condensed = border @ solved[:, z, :size]
    # Rounding leaves this product unsymmetric on a thin cell, and only one triangle is stored.
    # Either triangle alone can be indefinite, but their mean keeps the rigid motions' energy zero.
    condensed = (condensed + condensed.mT) / 2
    solved = solved[:, z].copy() if batch.curved else solved  # Lets go of ω.
    kept = Eliminated(model, batch, solved[..., :size], solved[..., size:], pressure)
    return condensed, kept


def pressure_moments(basis: Basis, softening: Array) -> Array:
    """w, so that w wᵀ adds a compressibility of ``softening`` for each cell's mean pressure."""
    dim = basis.table.rule.points.shape[1]
    scales = np.sqrt(softening / basis.weights.sum(axis=1)) / dim
    return basis.integrals(np.eye(dim).ravel()) * scales[:, None]


def _traction_moments(model: Model, batch: Batch) -> Array:
    """B_z, with its rows as (facet, the facet's node, direction)."""
    element = model.element_on(batch)
    reference = element.tractions[..., : element.num_solenoidal]  # (facet, node, direction, z)
    ordered = reference[np.arange(model.dim + 1)[:, None], model.traces.order[batch.cells]]
    physical = row_map(batch)[:, None, None] @ ordered
    return physical.reshape(len(batch), -1, element.num_solenoidal)


def _with_symmetry(matrix: Array, sources: Array, skew: Array) -> tuple[Array, Array]:
    """The system for z, with the rows and columns of N added."""
    count, constraints, coefficients = skew.shape
    solenoidal = matrix.shape[1]
    # N is brought to the size of M, whatever the units, for the sake of pivoting.
    skew = skew * (np.abs(matrix).max(axis=(1, 2)) / np.abs(skew).max(axis=(1, 2)))[:, None, None]
    on_z, on_y = skew[..., :solenoidal], skew[..., solenoidal:]
    corner = np.zeros((count, constraints, constraints))
    unloaded = np.zeros((count, constraints, sources.shape[2] - (coefficients - solenoidal)))
    return np.block([[matrix, on_z.mT], [on_z, corner]]), np.block([[sources], [unloaded, -on_y]])
