"""The reference elements and their rules."""

from math import factorial

import numpy as np
import pytest

from dolfinx_mixedelas.elements import create_element, simplex, variant
from dolfinx_mixedelas.elements.polynomials import Polynomials
from dolfinx_mixedelas.elements.quadrature import corner_rule, plain_rule, split_rule

pytestmark = pytest.mark.serial

DIMENSIONS = {
    ("JM", 2, 1): 15,
    ("JM", 3, 1): 42,
    ("ADG", 2, 2): 24,
    ("ADG", 2, 3): 42,
    ("ADG", 2, 4): 65,
    ("ADG", 3, 2): 96,
    ("GN", 2, 2): 21,
    ("AAW", 3, 4): 162,
}
each_element = pytest.mark.parametrize("key", DIMENSIONS, ids=str)


def matrices(element, points, piece=None):
    pieces = None if piece is None else np.full(len(points), piece)
    return element.tabulate(points, pieces).reshape(len(points), element.dim, element.dim, -1)


@each_element
def test_dimension_and_symmetry(key):
    element = create_element(*key)
    values = matrices(element, split_rule(element.dim, 4).points)
    assert element.size == DIMENSIONS[key]
    assert np.array_equal(values, values.swapaxes(1, 2))


@each_element
def test_tractions_are_continuous_between_pieces(key):
    element = create_element(*key)
    dim, rng = element.dim, np.random.default_rng(1)
    for i, j in zip(*np.triu_indices(dim + 1, 1), strict=True):
        points = rng.dirichlet(np.ones(dim), 8) @ np.delete(simplex.piece_vertices(dim)[i], j, 0)
        jump = matrices(element, points, i) - matrices(element, points, j)
        normal = simplex.normals(dim)[i] - simplex.normals(dim)[j]
        assert np.abs(np.einsum("qijn,j->qin", jump, normal)).max() < 1e-11


@each_element
def test_tractions_have_degree_k(key):
    element = create_element(*key)
    rule = plain_rule(element.dim - 1, 2 * element.degree + 4)
    nodal = np.einsum("nm,fmik->fnik", np.linalg.inv(element.trace.mass), element.tractions)
    for facet, points in enumerate(simplex.on_facets(rule.points)):
        exact = np.einsum(
            "qijn,j->qin", matrices(element, points), simplex.normals(element.dim)[facet]
        )
        assert np.allclose(
            np.tensordot(element.trace.values(rule.points), nodal[facet], 1), exact, 0, 1e-10
        )


@each_element
def test_divergence_lies_in_its_space(key):
    """Checked by parts, against test functions two degrees above the stress."""
    element = create_element(*key)
    dim, tests = element.dim, Polynomials(element.dim, element.degree + 2)
    cell, facet = element.rule(2 * tests.degree), plain_rule(dim - 1, 2 * tests.degree)
    gradients = tests.tabulate(cell.points)[1:]
    moments = -np.einsum(
        "jqu,qijn,q->uin", gradients, matrices(element, cell.points), cell.weights, optimize=True
    )
    for points, normal in zip(simplex.on_facets(facet.points), simplex.normals(dim), strict=True):
        traction = np.einsum("qijn,j,q->qin", matrices(element, points), normal, facet.weights)
        moments += np.tensordot(tests.values(points).T, traction, 1)
    allowed = (
        tests.values(cell.points).T * cell.weights @ element.divergence_space.values(cell.points)
    )
    moments = moments.reshape(tests.size, -1)
    assert np.abs(moments - allowed @ np.linalg.pinv(allowed) @ moments).max() < 1e-8
    assert np.abs(moments.reshape(-1, element.size)[:, : element.num_solenoidal]).max() < 1e-8


@pytest.mark.parametrize(
    "key",
    [("JM", 2), ("JM", 3), ("ADG", 2), ("ADG", 3), ("ADG", 2, 3), ("GN", 2), ("AAW", 3)],
    ids=str,
)
def test_basix_element_has_the_same_basis(key):
    element = create_element(*key)
    for candidate in [
        element,
        *([variant(element, True)] if element.curves and element.dim == 2 else []),
    ]:
        points = split_rule(element.dim, 3).points
        stacks = candidate.ufl_element.basix_element.tabulate(0, points)[0].transpose(1, 2, 0)
        assert np.allclose(candidate._tensors(stacks, points), candidate.tabulate(points), 0, 1e-10)


@pytest.mark.parametrize("dim", [2, 3])
def test_rules_are_exact_and_avoid_the_borders(dim):
    for rule in (split_rule(dim, 5), corner_rule(dim, 4), corner_rule(dim, 12, 3)):
        exact = 2 * 6 / factorial(5 + dim)
        assert rule.weights @ (rule.points[:, 0] ** 2 * rule.points[:, 1] ** 3) == pytest.approx(
            exact, 1e-12
        )
        weights = np.sort(simplex.barycentric(rule.points))
        assert (weights[:, 1] > weights[:, 0]).all()
