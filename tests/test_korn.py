"""The factors that bound a load's remainder on a curved cell, against Galerkin eigenvalues."""

import numpy as np
import pytest
from helpers import STEEL, from_arrays
from scipy.linalg import eigh

import dolfinx_mixedelas as me
from dolfinx_mixedelas.elements import simplex
from dolfinx_mixedelas.elements.polynomials import Polynomials
from dolfinx_mixedelas.elements.quadrature import plain_rule
from dolfinx_mixedelas.estimators import remainders
from dolfinx_mixedelas.geometry.maps import CellMaps

pytestmark = pytest.mark.serial


@pytest.mark.parametrize(("dim", "degrees"), [(2, (6, 12)), (3, (3, 6))])
def test_the_inf_sup_constant_of_the_regular_simplex(dim, degrees):
    """Too few velocities lower the eigenvalue, and too few pressures raise it, so both grow."""
    found = []
    for degree in degrees:
        velocities, rule = Polynomials(dim, 2 * degree), plain_rule(dim, 4 * degree + 2 * dim)
        table, weights = velocities.tabulate(rule.points), simplex.barycentric(rule.points)
        bubble = weights.prod(axis=1, keepdims=True)
        slopes = (bubble / weights) @ -simplex.normals(dim)
        gradients = bubble * table[1:] + slopes.T[..., None] * table[0]
        gradients = np.tensordot(np.linalg.inv(simplex.regular(dim)).T, gradients, 1)
        stiffness = ((gradients * rule.weights[:, None]).mT @ gradients).sum(axis=0)
        divergences = (
            Polynomials(dim, degree).values(rule.points)[:, 1:].T * rule.weights @ gradients
        )
        schur = (divergences @ np.linalg.solve(stiffness, divergences.mT)).sum(axis=0)
        found.append(np.linalg.eigvalsh(schur)[0] ** 0.5)
    assert 0.85 * found[0] < found[1] and remainders.INF_SUP[dim] < found[1] / (
        1 if dim == 2 else 1.8
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("dim", [2, 3])
def test_the_factors_hold_on_strongly_bent_cells(dim, seed, monkeypatch):
    """A remainder does no work on polynomials of the geometry's degree."""
    rng, points = np.random.default_rng(seed), simplex.lagrange(dim, 2).points
    nodes = points * [*[1] * (dim - 1), rng.uniform(0.05, 1)]
    nodes[:, -1] += rng.uniform(0.5, 2) * points[:, 0] * (1 - points[:, 0])  # A bent wall
    nodes[dim + 1 :] += 0.01 * rng.uniform(-1, 1, nodes[dim + 1 :].shape) * nodes[dim, -1]
    model = me.Problem(me.Domain(from_arrays(nodes, [range(len(nodes))], 2)), STEEL).model
    monkeypatch.setattr(remainders, "_TOO_CURVED", 0)  # Only the way for any cell is left.
    (batch,) = model.maps.batches(1)
    ours = remainders.korn_factors(model, batch)[0]

    space, rule, side = Polynomials(dim, 6), plain_rule(dim, 14), plain_rule(dim - 1, 12)
    jacobian = CellMaps(model.maps.nodes, 2).jacobian(batch.cells, rule.points)
    gradients = jacobian.inverse[0].mT @ space.tabulate(rule.points)[1:].swapaxes(0, 1)
    full = np.einsum("ik,qjn->qijnk", np.eye(dim), gradients).reshape(len(rule), dim * dim, -1)
    root = model.laws.stiffness_root(batch.cells)[0]
    strain = root @ (full + full[:, np.arange(dim * dim).reshape(dim, dim).T.ravel()]) / 2
    strain *= np.sqrt(jacobian.volume[0] * rule.weights)[:, None, None]
    energies, modes = eigh(np.tensordot(strain, strain, ((0, 1), (0, 1))))
    modes = modes[:, 3 * (dim - 1) :] / np.sqrt(energies[3 * (dim - 1) :])
    in_cell = np.linalg.norm(modes[dim * Polynomials(dim, 2).size :], 2)
    low, roots = Polynomials(dim - 1, 2).values(side.points), np.sqrt(side.weights)[:, None]
    rough = np.eye(len(side)) - (roots * low) @ (roots * low).T
    on_facets = [
        np.linalg.norm(np.kron(rough @ (roots * space.values(x)), np.eye(dim)) @ modes, 2)
        for x in simplex.on_facets(side.points)
    ]
    assert in_cell < ours[0] < np.inf and max(on_facets) < ours[1] < np.inf
