"""A bound on the error that comes from loads which the discrete spaces cannot represent.

The residuals f + div σ_h and g - σ_h n do no work on the rigid motions of a cell. Their
polynomial parts, up to U's degree, are balanced exactly by a stress ρ on the cell's
split, which costs ‖ρ‖_C and no constant. Only the remainder, of higher order, goes through
Korn's and the trace inequality, on the regular simplex where their constants are known.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from math import comb

import numpy as np

from ..core.arrays import Array, kron
from ..core.parallel import total
from ..elements.polynomials import Polynomials
from ..elements.quadrature import Rule, plain_rule, split_rule
from ..geometry.maps import Sides
from ..solver.solve import Discrete
from ..statement.integration import Functional, Integrator, moments_against
from ..statement.model import Model
from .balancing import Balancing, balancing, regular_simplex
from .lift import lift_space

# On the simplex with unit edges, up to a rigid motion, ‖v‖_K ≤ KORN ‖ε(v)‖_K and
# ‖v‖_F ≤ TRACE ‖ε(v)‖_K. These are computed, not proved: Galerkin eigenvalues, which converge
# from below, plus a margin of about 5 %. The tests compute them again.
KORN = {2: 0.40, 3: 0.38}
TRACE = {2: 1.45, 3: 1.45}
# A remainder's norm needs fewer digits than the moments do, so it counts less in quadrature.
_NORM_WEIGHT = 1e-4
# Quadrature has resolved the loads if it may have missed no more than this share of them.
_RESOLVED = 1e-7


@dataclass(frozen=True)
class Oscillation:
    """The residual of equilibrium.

    Attributes:
        cells: For each cell, a bound on the residual's work on displacements of unit energy.
        moments: Its work on the lift's polynomials (cell, function, direction), unless it is zero.
        resolved: Whether quadrature has settled on the loads.
    """

    cells: Array
    moments: Array | None
    resolved: bool


def oscillation(discrete: Discrete) -> Oscillation:
    """Measure the residual of equilibrium."""
    model = discrete.loading.model
    residual = _Residual(discrete)
    for condition in model.conditions:
        condition.add_residual(model, residual)
    if not residual.gather():
        return Oscillation(np.zeros(len(model.maps)), None, True)

    balance, body, sides = residual.balance, residual.body, residual.sides
    bounds = np.zeros(len(model.maps))
    loaded = body.any(axis=(1, 2)) | sides.any(axis=(1, 2, 3)) | (residual.remainders > 0)
    for batch in model.maps.batches(len(balance.stress), np.flatnonzero(loaded)):
        cells = batch.cells
        polynomial = _balanced_energy(model, balance, cells, body[cells], sides[cells])
        bounds[cells] = polynomial + _remainder_factors(model, cells) * residual.remainders[cells]

    on_facets = sides.reshape(len(sides), balance.on_facets.shape[1], model.dim)
    moments = body + balance.on_facets @ on_facets
    forces = discrete.loading.loads.magnitudes() + np.abs(moments).max(axis=(1, 2))
    resolved = total(model.comm, residual.doubt) <= _RESOLVED * total(model.comm, forces)
    return Oscillation(bounds, moments, resolved)


class _Residual:
    """Takes the conditions' loads, and finds what the discrete stress leaves of them.

    Attributes:
        body: Moments (cell, function, direction) of f + div σ_h against ``balance.body``.
        sides: Moments (cell, facet, function, direction) of g - σ_h n against ``balance.facet``.
        remainders: For each cell, the norms on the reference cell of what those polynomials
            leave, each times its constant.
        doubt: For each cell, the force that quadrature may have missed.
    """

    def __init__(self, discrete: Discrete) -> None:
        self._discrete, self._model = discrete, discrete.loading.model
        self._in_body: list[Integrator] = []
        self._body_is_exact = True
        self._on_surface: list[tuple[Sides, Integrator]] = []

    @cached_property
    def balance(self) -> Balancing:
        """The reference matrices."""
        return balancing(self._model.element, lift_space(self._model).polynomials)

    def add_body(self, integrate: Integrator, is_exact: bool) -> None:
        """Take a load on the cells. All count if one is not exact, as σ_h has their sum."""
        self._in_body.append(integrate)
        self._body_is_exact &= is_exact

    def add_surface(self, sides: Sides, integrate: Integrator, is_exact: bool) -> None:
        """Take a load on some sides."""
        if not is_exact:
            self._on_surface.append((sides, integrate))

    def gather(self) -> bool:
        """Compute the attributes. Returns false, and does not, if the residual is zero."""
        model = self._model
        if self._body_is_exact and not self._on_surface and model.element.unique_trace:
            return False
        count, dim = len(model.maps), model.dim
        self.body = np.zeros((count, self.balance.body.size, dim))
        self.sides = np.zeros((count, dim + 1, self.balance.facet.size, dim))
        self.remainders, self.doubt = np.zeros(count), self._discrete.loading.loads.doubt.copy()
        if not self._body_is_exact:
            self._gather_body()
        for sides, integrate in self._on_surface:
            self._gather_surface(sides, integrate)
        if not model.element.unique_trace:
            self._gather_jumps()
        return True

    def _gather_body(self) -> None:
        space = self.balance.body
        for integrate in self._in_body:
            rows, missed = integrate(_with_remainder(space), 2 * space.degree, split_rule)
            self.body += rows[:, :-1]
            self.remainders += KORN[space.dim] * _remainder_norms(rows)
            self.doubt += missed
        self.body -= self.balance.equilibrated @ self._discrete.loading.loads.cells

    def _gather_surface(self, sides: Sides, integrate: Integrator) -> None:
        space, dim = self.balance.facet, self._model.dim
        rows, missed = integrate(_with_remainder(space), 2 * space.degree, plain_rule)
        # The polynomials are ordered by degree, and σ_h n has the load's moments up to degree k.
        rows[:, : comb(self._model.element.degree + dim - 1, dim - 1)] = 0
        self.sides[sides] += rows[:, :-1]
        # The trace constant, for norms on the reference facet and cell instead of the regular ones
        measures = np.linalg.det(regular_simplex(dim)) / np.linalg.det(regular_simplex(dim - 1))
        constant = TRACE[dim] * np.sqrt(measures)
        np.add.at(self.remainders, sides.cells, constant * _remainder_norms(rows))
        np.add.at(self.doubt, sides.cells, missed)

    def _gather_jumps(self) -> None:
        """The tractions that an element with ties could not meet. Neighbours take half each."""
        loading, model = self._discrete.loading, self._model
        unknowns = loading.structure.unknowns
        unmet = unknowns.extend(unknowns.restrict(loading.imbalance(self._discrete.stress)))
        shares = np.where(model.domain.skeleton.exterior, 1.0, 0.5)[..., None, None]
        self.sides += self.balance.from_trace @ model.traces.gather(unmet) * shares


def _balanced_energy(
    model: Model, balance: Balancing, cells: Array, body: Array, sides: Array
) -> Array:
    """‖ρ‖_C on some cells, given their residual's moments.

    ρ is found on the regular simplex. With F the map from there, F ρ Fᵀ is it on the cell.
    """
    dim, affine = model.dim, model.maps.affine
    moments = np.hstack([body, sides.reshape(len(cells), -1, dim)])  # (cell, function, direction)
    pulled_back = (moments @ affine.inverse[cells, 0].mT).reshape(len(cells), -1)
    # ρ's coefficients in orthonormal polynomials, as (cell, polynomial, entry)
    regular = (pulled_back @ balance.stress.T).reshape(len(cells), -1, dim**2)
    shapes = _from_regular(model, cells)
    weighed = model.laws.weigh_stress(cells, regular @ kron(shapes, shapes).mT)
    return np.linalg.norm(weighed, axis=(1, 2)) / np.sqrt(affine.volume[cells, 0])


def _remainder_factors(model: Model, cells: Array) -> Array:
    """From a remainder's bound on the regular simplex to its work on a unit of energy.

    Mapping a strain to that simplex stretches it by at most F's largest singular value squared.
    Mapping the displacement back stretches it by at most one over the least.
    """
    stretches = np.linalg.svd(_from_regular(model, cells), compute_uv=False)
    distortion = stretches[:, 0] ** 2 / stretches[:, -1]
    softest, volumes = model.laws.largest_compliance(cells), model.maps.affine.volume[cells, 0]
    return distortion * np.sqrt(softest / volumes)


def _from_regular(model: Model, cells: Array) -> Array:
    """F, the Jacobians from the regular simplex to the straight cells."""
    return model.maps.spans[cells] @ np.linalg.inv(regular_simplex(model.dim))


def _remainder_norms(rows: Array) -> Array:
    return np.linalg.norm(rows[:, -1], axis=1) / _NORM_WEIGHT


def _with_remainder(space: Polynomials) -> Functional:
    """Moments against an orthonormal basis, then the norm of what the basis leaves."""
    moments, values = moments_against(space.values), cache(lambda rule: space.values(rule.points))

    def functional(rule: Rule, samples: Array) -> Array:
        coefficients = moments(rule, samples)
        squares = rule.weights @ (samples - values(rule) @ coefficients) ** 2
        return np.concatenate([coefficients, _NORM_WEIGHT * np.sqrt(squares)[:, None]], axis=1)

    return functional
