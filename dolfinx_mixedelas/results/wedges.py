"""How fast the stress grows towards the edge of a wedge, or the tip of a cone.

There u = r^λ φ(θ), and equilibrium is Williams's quadratic eigenproblem for λ. The stress grows as
r^-α, with α = 1 - λ. Each sector of the wedge is one spectral element. Components are in the frame
of the first ray, the normal to it, and in 3D the edge.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..core.arrays import Array
from ..elements import simplex
from ..elements.quadrature import plain_rule

# An eigenvalue this near to 0 is a translation's, and this near to 1 a rotation's.
_RIGID = 5e-3
# A sector's degree: a base, and more for each radian.
_DEGREE, _PER_RADIAN = 7, 1.7
# A singular value of the scaled matrix below this is zero.
_NULL = 1e-6
# The waves around a cone's axis that can be singular.
_WAVES = (0, 1, 2)


class Wedge(NamedTuple):
    """Sectors side by side.

    Attributes:
        angles: Where each ends. The first begins at zero.
        stiffnesses: Their laws (sector, entry, entry).
        held: For the first and the last face, the projector onto the directions that are held, in
            that face's own frame. It is ``None`` if the sectors go all round.
    """

    angles: Array
    stiffnesses: Array
    held: Array | None


class Growth(NamedTuple):
    """What a wedge does.

    Its loads are the two faces' tractions in their own frames, and then each sector's A ε*. Unless
    a power is singular, matrices (point, entry, load) give the total strain's stress from those.

    Attributes:
        rate: α, or zero if no power of r is singular.
        logarithm: For the stress that multiplies ln r.
        limit: For that which is left at the edge, in each direction from it.
        turning: For how that differs from its mean in the sector.
    """

    rate: float
    logarithm: Array
    limit: Array
    turning: Array


def wedge_growth(wedge: Wedge) -> Growth:
    """Solve the eigenproblem. If λ = 1 is the least, loads may resonate with it."""
    dim = round(wedge.stiffnesses.shape[1] ** 0.5)
    sectors, angles, weights, values, slopes = _basis(wedge.angles, wedge.held is None)
    frames = _frames(angles, dim)
    faces = _frames(np.array([0, wedge.angles[-1]]), dim)
    free = [np.eye(dim)] * values.shape[1]
    if wedge.held is not None:
        for node, face, held in zip((0, -1), faces, wedge.held, strict=True):
            eigenvalues, directions = np.linalg.eigh(held)
            free[node] = face.T @ directions[:, eigenvalues < _NULL]
    basis = linalg.block_diag(*free)
    radial, around = _strains(values, frames[:, 0]) @ basis, _strains(slopes, frames[:, 1]) @ basis
    stiffness = wedge.stiffnesses[sectors]
    constant, linear, quadratic = _pencil(weights, stiffness, around, radial, around, radial)
    if rate := _rate(constant, linear, quadratic):
        return Growth(rate, *np.zeros((3, 1, dim**2, 2 * dim + len(wedge.angles) * dim**2)))

    # For u = r (φ₁ ln r + φ₀), the pencil P has P(1) φ₁ = 0 and P(1) φ₀ + P'(1) φ₁ = the loads.
    in_sector = weights * (sectors == np.arange(len(wedge.angles))[:, None])
    of_strains = np.tensordot(in_sector, around - radial, 1).reshape(-1, basis.shape[1])
    loads = np.vstack([faces[0] @ basis[:dim], faces[1] @ basis[-dim:], of_strains]).T
    scale = np.linalg.inv(np.linalg.cholesky(constant - quadratic))
    left, sizes, right = np.linalg.svd(scale @ (constant + linear + quadratic) @ scale.T)
    tests, modes = left[:, sizes < _NULL].T @ scale, scale.T @ right[sizes < _NULL].T
    amplitudes = np.linalg.pinv(tests @ (linear + 2 * quadratic) @ modes, _NULL) @ tests @ loads
    first, is_firm = modes @ amplitudes, sizes >= _NULL
    rest = left[:, is_firm].T @ scale @ (loads - (linear + 2 * quadratic) @ first)
    second = scale.T @ right[is_firm].T @ (rest / sizes[is_firm, None])
    limit = stiffness @ ((radial + around) @ second + radial @ first)
    means = np.tensordot(in_sector / in_sector.sum(axis=1, keepdims=True), limit, 1)
    return Growth(0.0, stiffness @ (radial + around) @ first, limit, limit - means[sectors])


def cone_rate(angle: float, stiffness: Array) -> float:
    """α at the tip of a free cone, whose material reaches to an angle from its axis."""
    _, angles, weights, values, slopes = _basis(np.array([angle]), False)
    frames, sines = _frames(angles, 3), np.sin(angles)  # The axis is x, and z goes round it.
    radial, turn, rates = _strains(values, frames[:, 0]), np.zeros((3, 3)), []
    turn[2, 1], turn[1, 2] = 1, -1
    for waves in _WAVES:
        circling = np.kron(np.eye(values.shape[1]), 1j * waves * np.eye(3) + turn)
        around = _strains(values / sines[:, None], frames[:, 2]) @ circling
        around += _strains(slopes, frames[:, 1])
        pencil = _pencil(weights * sines, stiffness, around - radial, radial, around, radial)
        rates.append(_rate(*pencil))
    return max(rates)


def _basis(ends: Array, is_closed: bool) -> tuple[Array, ...]:
    """For each quadrature point its sector, angle and weight, and the functions and slopes."""
    columns, starts = [], np.append(0, ends[:-1])
    degrees = (_DEGREE + _PER_RADIAN * (ends - starts)).astype(int)
    count = degrees.sum() + (not is_closed)
    for sector, (start, end, degree) in enumerate(zip(starts, ends, degrees, strict=True)):
        rule, width = plain_rule(1, 2 * degree + 2 * _DEGREE), end - start
        own = simplex.tabulate(simplex.lagrange(1, int(degree)), rule.points)
        nodes = (degrees[:sector].sum() + np.r_[0, degree, 1:degree]) % count
        values, slopes = (table @ np.eye(count)[nodes] for table in (own[0], own[1][:, 0] / width))
        angles = start + width * rule.points[:, 0]
        columns.append((np.full(len(rule), sector), angles, width * rule.weights, values, slopes))
    return tuple(map(np.concatenate, zip(*columns, strict=True)))


def _frames(angles: Array, dim: int) -> Array:
    """The rows e_r, e_θ and in 3D the edge's direction, at each angle."""
    frames = np.tile(np.eye(dim), (len(angles), 1, 1))
    frames[:, 0, 0] = frames[:, 1, 1] = np.cos(angles)
    frames[:, 0, 1], frames[:, 1, 0] = np.sin(angles), -np.sin(angles)
    return frames


def _strains(table: Array, directions: Array) -> Array:
    """Sym(φ ⊗ direction) as (point, entry, unknown), for each function in each component."""
    dim = directions.shape[1]
    products = np.einsum("qn,ik,qj->qijnk", table, np.eye(dim), directions)
    return (products + products.swapaxes(1, 2)).reshape(len(table), dim * dim, -1) / 2


def _pencil(weights: Array, stiffness: Array, *strains: Array) -> tuple[Array, Array, Array]:
    """The coefficients of 1, λ and λ² in ∫ (a - λ b) : A (c + λ d), for the strains a to d."""
    a, b, c, d = strains

    def product(test: Array, trial: Array) -> Array:
        stresses = weights[:, None, None] * stiffness @ trial
        return np.tensordot(test.conj(), stresses, ((0, 1), (0, 1)))

    return product(a, c), product(a, d) - product(b, c), -product(b, d)


def _rate(constant: Array, linear: Array, quadratic: Array) -> float:
    """The largest α that has finite energy, or zero."""
    size = len(constant)
    last = -np.linalg.solve(quadratic, np.hstack([constant, linear]))
    orders = np.linalg.eigvals(np.vstack([np.eye(size, 2 * size, size), last])).real
    return float(1 - orders[(orders > _RIGID) & (orders < 1 - _RIGID)].min(initial=1))
