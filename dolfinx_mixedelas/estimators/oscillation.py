"""A bound on the error that comes from loads which the discrete spaces cannot represent.

The residuals f + div σ_h and g - σ_h n do no work on the rigid motions of a cell. Their
polynomial parts, up to U's degree, are balanced exactly by a stress ρ on the cell's
split, which costs ‖ρ‖_C and no constant. Only the remainder, of higher order, goes through
Korn's and the trace inequality, on the regular simplex where their constants are known.
"""

from dataclasses import dataclass
from functools import cache
from math import comb

import numpy as np

from ..core.arrays import Array, kron
from ..core.parallel import total
from ..elements import simplex
from ..elements.polynomials import Polynomials, hdiv_tensors, unit_tensors
from ..elements.quadrature import Rule, plain_rule, split_rule
from ..elements.stress import StressElement
from ..forms.loads import Functional, moments_against, over_body, over_surface
from ..solver.solve import Discrete
from .lift import lift_space

# On the simplex with unit edges, up to a rigid motion, ‖v‖_K ≤ KORN ‖ε(v)‖_K and
# ‖v‖_F ≤ TRACE ‖ε(v)‖_K. These are computed, not proved: Galerkin eigenvalues, which converge
# from below, plus a margin of about 5 %. The tests compute them again.
KORN = {2: 0.40, 3: 0.38}
TRACE = {2: 1.45, 3: 1.45}
# A remainder's norm needs fewer digits than the moments do, so it counts less in quadrature.
_NORM_WEIGHT = 1e-4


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


def regular_simplex(dim: int) -> Array:
    """The Jacobian from the reference cell to the simplex with unit edges."""
    return np.linalg.cholesky((1 + np.eye(dim)) / 2).T


def oscillation(discrete: Discrete) -> Oscillation:
    """Measure the residual of equilibrium."""
    setup, model = discrete.setup, discrete.setup.model
    element, dim, count = model.element, model.dim, len(model.maps)
    force, curved = model.body_force, model.has_curved_cells
    force = force if force is not None and (curved or force.constant is None) else None
    loads = [load for load in model.surface_loads if curved or load.value.constant is None]
    if force is None and not loads and element.unique_trace:
        return Oscillation(np.zeros(count), None, True)

    balance = _balance(element, lift_space(model).polynomials)
    body = np.zeros((count, balance.body.size, dim))
    sides = np.zeros((count, dim + 1, balance.facet.size, dim))
    remainders, doubt = np.zeros(count), setup.loads.doubt.copy()
    if force is not None:
        degree = 2 * balance.body.degree
        rows, missed = over_body(model, force, _with_remainder(balance.body), degree, split_rule)
        body += rows[:, :-1] - balance.equilibrated @ setup.loads.cells
        remainders += KORN[dim] * np.linalg.norm(rows[:, -1], axis=1)
        doubt += missed
    for load in loads:
        degree = 2 * balance.facet.degree
        rows, missed = over_surface(model, load, _with_remainder(balance.facet), degree)
        rows[:, : comb(element.degree + dim - 1, dim - 1)] = 0  # σ_h n has these moments.
        sides[load.sides] += rows[:, :-1]
        np.add.at(remainders, load.sides.cells, balance.trace * np.linalg.norm(rows[:, -1], axis=1))
        np.add.at(doubt, load.sides.cells, missed)
    if not element.unique_trace:
        left = setup.unknowns.extend(setup.unknowns.restrict(setup.imbalance(discrete.stress)))
        shares = np.where(model.domain.skeleton.exterior, 1.0, 0.5)[..., None, None]
        sides += balance.from_trace @ model.traces.gather(left) * shares

    bounds = np.zeros(count)
    loaded = np.flatnonzero(body.any(axis=(1, 2)) | sides.any(axis=(1, 2, 3)) | (remainders > 0))
    for batch in model.maps.batches(len(balance.stress), loaded):
        cells = batch.cells
        jacobian, inverse, volume = (part[cells, 0] for part in model.maps.affine)
        shape = jacobian @ np.linalg.inv(regular_simplex(dim))
        moments = np.hstack([body[cells], sides[cells].reshape(len(cells), -1, dim)]) @ inverse.mT
        stress = (moments.reshape(len(cells), -1) @ balance.stress.T).reshape(
            len(cells), -1, dim**2
        )
        root = model.per_cell((law.compliance_root for law in model.laws), cells)
        balanced = np.linalg.norm(stress @ (root @ kron(shape, shape)).mT, axis=(1, 2))
        stretches = np.linalg.svd(shape, compute_uv=False)
        softest = model.per_cell((law.largest_compliance for law in model.laws), cells)
        rest = (
            remainders[cells]
            / _NORM_WEIGHT
            * stretches[:, 0] ** 2
            / stretches[:, -1]
            * np.sqrt(softest)
        )
        bounds[cells] = (balanced + rest) / np.sqrt(volume)

    moments = body + balance.on_facets @ sides.reshape(count, balance.on_facets.shape[1], dim)
    forces = setup.loads.magnitudes() + np.abs(moments).max(axis=(1, 2))
    return Oscillation(
        bounds, moments, total(model.comm, doubt) <= 1e-7 * total(model.comm, forces)
    )


class _Balance:
    """Reference matrices that balance a polynomial residual.

    Attributes:
        body: The polynomials for the residual in the cell.
        facet: Those for the residual on a facet.
        stress: From all moments to the orthonormal coefficients of ρ on the regular simplex.
        equilibrated: From the body force's moments in the method to those of -div σ_h.
        from_trace: From moments against the trace basis to moments against ``facet``.
        on_facets: The coefficients in ``facet`` of each function of ``body``.
        trace: The trace constant, for norms on the reference facet and cell.
    """

    def __init__(self, element: StressElement, body: Polynomials) -> None:
        dim, self.body = element.dim, body
        degree = self.body.degree + 1
        self.facet, entries = Polynomials(dim - 1, degree), Polynomials(dim, degree, split=True)
        regular, units = regular_simplex(dim), unit_tensors(dim)
        pulled = np.linalg.inv(regular) @ units @ np.linalg.inv(regular).T
        fields = hdiv_tensors(entries, pulled)

        cell, side = split_rule(dim, 2 * degree), plain_rule(dim - 1, 2 * degree)
        cell_tests = self.body.values(cell.points).T * cell.weights
        side_tests = self.facet.values(side.points).T * side.weights

        def facet_moments(space: Polynomials) -> Array:
            return side_tests @ np.array([space.values(x) for x in simplex.on_facets(side.points)])

        divergence = np.einsum(
            "jup,cij->uipc", cell_tests @ entries.tabulate(cell.points)[1:], pulled
        )
        tractions = np.einsum(
            "fup,cij,fj->fuipc", facet_moments(entries), pulled, simplex.normals(dim)
        )
        size = fields[0].size
        operator = np.vstack([-divergence.reshape(-1, size), tractions.reshape(-1, size)])
        inverse = np.linalg.pinv(operator @ fields.reshape(-1, size).T, 1e-10)
        tensors = (fields @ units.reshape(len(units), -1)).reshape(len(fields), -1)
        self.stress = tensors.T @ inverse

        carried = cell_tests @ element.divergence_space.values(cell.points)
        self.equilibrated = carried @ np.linalg.inv(element.pairing.T)
        self.from_trace = (
            side_tests @ element.trace.values(side.points) @ np.linalg.inv(element.trace.mass)
        )
        self.on_facets = np.vstack(list(facet_moments(self.body))).T
        ratio = np.linalg.det(regular) / np.linalg.det(regular_simplex(dim - 1))
        self.trace = TRACE[dim] * np.sqrt(ratio)


_balance = cache(_Balance)


def _with_remainder(space: Polynomials) -> Functional:
    """Moments against an orthonormal basis, then the norm of what the basis leaves."""
    moments, values = moments_against(space.values), cache(lambda rule: space.values(rule.points))

    def functional(rule: Rule, samples: Array) -> Array:
        coefficients = moments(rule, samples)
        squares = rule.weights @ (samples - values(rule) @ coefficients) ** 2
        return np.concatenate([coefficients, _NORM_WEIGHT * np.sqrt(squares)[:, None]], axis=1)

    return functional
