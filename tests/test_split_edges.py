"""Splitting single edges, which is how a run aims at a tolerance."""

import numpy as np
import pytest
from helpers import COMM, box, measure, read_script, ring
from test_coarse_start import CUSPS

from dolfinx_mixedelas.adaptivity.forecast import refine_towards
from dolfinx_mixedelas.core.parallel import largest, total
from dolfinx_mixedelas.elements import simplex
from dolfinx_mixedelas.estimators.geometry import far_cells
from dolfinx_mixedelas.geometry.bisection import THINNEST
from dolfinx_mixedelas.geometry.maps import Sides


def some_edges(domain):
    """About a third, chosen by their places, so that the ranks play no part."""
    middles = domain.maps.vertices[:, simplex.subsimplices(domain.dim, 1)].mean(axis=2)
    return np.sin(middles @ [91.7, 53.3, 77.1][: domain.dim]) > 0.5


def surface(domain):
    sides, centre = (
        Sides(*np.nonzero(domain.skeleton.exterior)),
        [[1 / domain.dim] * (domain.dim - 1)],
    )
    areas = np.linalg.norm(domain.maps.on_sides(sides, np.array(centre))[1], axis=2)
    return total(COMM, areas) / (domain.dim - 1)


@pytest.mark.parametrize("dim, n, seed", [(2, 1, 0), (2, 4, 1), (3, 1, 2), (3, 2, 3)])
def test_any_edges_leave_a_conforming_mesh(dim, n, seed):
    domain = first = box(dim, n, seed)
    for _ in range(4):
        domain = domain.split_edges(some_edges(domain))
    assert domain.num_cells > 2 * first.num_cells
    # Two cells that cut their common facet differently would leave it as surface.
    assert (measure(domain), surface(domain)) == pytest.approx((1, 2 * dim), 1e-12)
    left = domain.facets_of("left")
    corners = domain.maps.vertices[:, simplex.facet_vertices(dim), 0]
    assert (left == (corners == 0).all(axis=2)).all()


@pytest.mark.parametrize("dim", [2, 3])
def test_new_vertices_lie_on_the_model(dim, folder):
    domain = ring(folder, 0.8, dim)
    exact = {2: 3 * np.pi / 4, 3: 7 * np.pi / 6}[dim]
    before = abs(measure(domain) - exact)
    for _ in range(2):
        domain = domain.split_edges(np.ones(domain.maps.edge_lengths.shape, bool))
    assert abs(measure(domain) - exact) < before / 50


@pytest.mark.parametrize("dim", [2, 3])
def test_a_size_at_a_point_is_reached_at_once_and_with_few_cells(dim):
    point = np.array([0.3, 0, 0.6][:dim])
    fine = refine_towards(box(dim, 2), [], np.array([[*point, 0.01]]), np.inf)
    is_there = np.linalg.norm(fine.maps.vertices - point, axis=2).max(axis=1) < 0.02
    assert total(COMM, is_there) and fine.num_cells < {2: 200, 3: 3000}[dim]


@pytest.mark.filterwarnings("ignore:.*curved less")
def test_refining_a_cusp_neither_flattens_its_cells_nor_costs_the_guarantee(folder):
    domain = read_script(folder, CUSPS[3], facets_per_turn=8)
    for _ in range(3):
        domain = domain.refine_only(np.flatnonzero(domain.gaps > 0))
    assert domain.shortfall and largest(COMM, domain.maps.aspects) < 2 * THINNEST
    assert not total(COMM, len(far_cells(domain)))
