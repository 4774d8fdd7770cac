"""Elimination of the stress and the displacement, cell by cell.

A cell's stress has coefficients y that carry its divergence, and solenoidal ones z. The load
fixes y. With M the compliance matrix and B the moments of the tractions, z solves

    M_zz z + N_zᵀ ω = B_zᵀ λ - M_zy y - E_z,
    N_z z           =        - N_y y.

E holds the moments of the eigenstrain. N holds those of the skew part, and has no rows on a
straight cell. So z is linear in λ and y, and B_z times its part in λ is the cell's matrix for the
multiplier.

M is singular for an incompressible material, on σ = I. So where the bulk modulus is above a
cap, M is written as (M + w wᵀ) - w wᵀ, with w·σ a multiple of the cell's mean pressure. The first
term has the capped modulus and is inverted; q = w·σ stays an unknown beside λ, and w becomes one
more row of B.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, matvec
from ..core.dense import condense
from ..elements.stress import StressElement
from ..geometry.maps import Batch
from ..statement.model import Model
from .bases import Basis, row_map, stress_basis
from .stress import Stress
from .symmetry import skew_moments


@dataclass(frozen=True)
class Eliminated:
    """What is kept of a batch after elimination. It serves for any load.

    A cell's *border* is its λ, with each facet's nodes in the cell's own order, and then its q if
    there is one. So nothing here depends on the cell's neighbours or on the mesh's numbering.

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
        """u_h as (cell, function, direction), from (div τ, u) = ⟨τn, λ⟩ - (Cσ + ε*, τ).

        There is one test stress τ for each y. On a curved cell it needs its z to be symmetric.
        """
        batch, model, dim = self.batch, stress.model, self.model.dim
        element, basis = model.element_on(batch), stress_basis(model, batch)
        seen = model.traces.gather(trace, batch.cells).reshape(len(batch), -1, dim)
        pulled = (seen @ row_map(batch)).reshape(len(batch), -1)
        work = pulled @ element.tractions.reshape(-1, element.size)  # Of each basis function
        work -= basis.moments(model.laws.strain(batch.cells, basis.values(stress.on(batch))))
        if model.eigenstrain:
            work -= eigenstrain_moments(model, batch)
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
    element, basis = model.element_on(batch), stress_basis(model, batch)
    compliance, pressure = _capped_compliance(model, batch, basis, cap)
    z = slice(element.num_solenoidal)
    border = [_traction_moments(model, batch).mT, pressure[:, z, None]][: 1 + bool(pressure.size)]
    size = sum(columns.shape[2] for columns in border)
    responses, schur = _solve(element, batch, compliance, border, body_forces or batch.curved)
    from_border, from_load = responses[:, z, :size].copy(), -responses[:, z, size:]
    return -schur[:, :size, :size], Eliminated(model, batch, from_border, from_load, pressure)


def strained_stresses(models: list[Model], batch: Batch, cap: float) -> Array:
    """Z as (model, cell, coefficient) for each model's eigenstrain, with a border of zero.

    The cells' matrices are factorised again, as keeping the factors would take too much memory.
    """
    model = models[0]
    element = model.element_on(batch)
    compliance, _ = _capped_compliance(model, batch, stress_basis(model, batch), cap)
    sources = np.stack([eigenstrain_moments(each, batch) for each in models], axis=2)
    z = slice(element.num_solenoidal)
    return -np.moveaxis(_solve(element, batch, compliance, [sources[:, z]], False)[0][:, z], 2, 0)


def eigenstrain_moments(model: Model, batch: Batch) -> Array:
    """E as (cell, coefficient). The integrand is a polynomial, on a curved cell too."""
    assert model.eigenstrain
    element, bending = model.element, (model.maps.degree - 1) * batch.curved
    degree = max(element.degree + model.eigenstrain.space.degree + bending, 2 * element.degree)
    rule = element.rule(degree)
    return stress_basis(model, batch, rule).moments(model.eigenstrain.values(batch, rule))


def _capped_compliance(model: Model, batch: Batch, basis: Basis, cap: float) -> tuple[Array, Array]:
    """M + w wᵀ, and w. The latter has no columns if no material is above the cap."""
    compliance = basis.gram(model.laws.compliance(batch.cells))
    if not model.laws.exceeds(cap):
        return compliance, np.zeros((len(batch), 0))
    pressure = pressure_moments(basis, model.laws.softening(batch.cells, cap))
    compliance += pressure[:, :, None] * pressure[:, None]
    return compliance, pressure


def _solve(
    element: StressElement, batch: Batch, compliance: Array, sources: list[Array], with_y: bool
) -> tuple[Array, Array]:
    """Eliminate z and ω, as ``condense`` does, for columns (cell, z, ...) and then those of y."""
    z, y = slice(element.num_solenoidal), slice(element.num_solenoidal, None)
    skew = skew_moments(element, batch) if batch.curved else np.zeros((len(batch), element.size, 0))
    blocks = [compliance[:, z, z], skew[:, z], *sources] + [compliance[:, z, y]] * with_y
    size, omega = sum(block.shape[2] for block in blocks), slice(z.stop, z.stop + skew.shape[2])
    system = np.empty((len(batch), size, size))
    np.concatenate(blocks, axis=2, out=system[:, z])
    system[:, z.stop :, z.stop :] = 0
    if with_y:
        system[:, omega, size - element.size + z.stop :] = skew[:, y].mT
    return condense(system, omega.stop)


def pressure_moments(basis: Basis, softening: Array) -> Array:
    """w, so that w wᵀ adds a compressibility of ``softening`` for each cell's mean pressure."""
    dim = basis.rule.points.shape[1]
    scales = np.sqrt(softening / basis.weights.sum(axis=1)) / dim
    return basis.integrals(np.eye(dim).ravel()) * scales[:, None]


def _traction_moments(model: Model, batch: Batch) -> Array:
    """B_z, with its rows as (facet, the cell's node, direction)."""
    element = model.element_on(batch)
    reference = element.tractions[..., : element.num_solenoidal]  # (facet, node, direction, z)
    physical = reference[None] if batch.curved else row_map(batch)[:, None, None] @ reference
    physical = physical.reshape(len(physical), -1, element.num_solenoidal)
    return np.broadcast_to(physical, (len(batch), *physical.shape[1:]))
