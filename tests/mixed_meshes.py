"""Random meshes of bricks, wedges, pyramids and tetrahedra, and what a reader must make of them."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pytest
from helpers import COMM

from dolfinx_mixedelas.core.parallel import total
from dolfinx_mixedelas.elements.quadrature import plain_rule

CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
# By the number of vertices, the faces S1, S2 and so on of Abaqus's manual, counted from 1
FACES = {
    4: "123 142 243 341",
    5: "1234 152 253 354 451",
    6: "123 465 1452 2563 3641",
    8: "1234 5876 1562 2673 3784 4851",
}
FACES = {n: [[int(v) - 1 for v in face] for face in own.split()] for n, own in FACES.items()}


class Mesh(NamedTuple):
    """A sheared box. Region 1 is its first layer in x, and "fix" is that layer's outer face."""

    x: np.ndarray
    cells: list  # The vertices of each
    regions: list
    fixed: list  # The cell and the number of each face on "fix"
    shape: np.ndarray  # The box's edges, in rows
    origin: np.ndarray
    layers: int

    @property
    def facets(self):
        return [[self.cells[c][v] for v in FACES[len(self.cells[c])][f]] for c, f in self.fixed]

    @property
    def fixed_nodes(self):
        return sorted({node for facet in self.facets for node in facet})


def random_mesh(rng):
    counts, numbers, cells, regions = rng.integers(2, 4, 3), {}, [], []
    of_wedges = rng.random(counts[:2]) < 0.3
    for index in product(*map(range, counts)):
        points = [*(np.add(index, CUBE).tolist()), np.add(index, 0.5).tolist()]
        own = [list(range(8))]
        if of_wedges[index[:2]]:
            own = [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]
        elif rng.random() < 0.4:
            own = [[*face[::-1], 8] for face in FACES[8]]
            if index[2] == 0:  # The pyramid on the floor may be two tetrahedra.
                own[:1] = [[0, 1, 2, 8], [0, 2, 3, 8]]
        cells += [[numbers.setdefault(tuple(points[v]), len(numbers)) for v in c] for c in own]
        regions += [1 + (index[0] > 0)] * len(own)
    order = rng.permutation(len(numbers))
    places = np.array(list(numbers))[np.argsort(order)]
    cells = [order[cell].tolist() for cell in cells]
    fixed = [
        (c, f)
        for c, cell in enumerate(cells)
        for f, face in enumerate(FACES[len(cell)])
        if not places[cell][face, 0].any()
    ]
    is_free = (places > [1, 0, 0]) & (places < counts) | (places == 0.5)
    places = places + 0.15 * rng.uniform(-1, 1, places.shape) * is_free
    shape, origin = np.eye(3) + rng.uniform(-0.2, 0.2, (3, 3)), rng.uniform(-2, 2, 3)
    return Mesh(origin + places / counts @ shape, cells, regions, fixed, shape, origin, counts[0])


def moments(domain, region=None):
    """The volume and the centroid."""
    rule, sums = plain_rule(domain.dim, 4 * domain.maps.degree), np.zeros(1 + domain.dim)
    chosen = np.ones(len(domain.maps), bool) if region is None else domain.cells_of(region)
    for batch in domain.maps.batches(99):
        weights = batch.jacobian(rule.points).volume * rule.weights * chosen[batch.cells, None]
        sums += [weights.sum(), *np.einsum("cq,cqi->i", weights, batch.positions(rule.points))]
    sums = COMM.allreduce(sums)
    return [sums[0], *sums[1:] / sums[0]]


def area(domain, boundary):
    rule = plain_rule(domain.dim - 1, 4 * domain.maps.degree)
    normals = domain.maps.on_sides(domain.sides_of(boundary), rule.points)[1]
    return total(COMM, np.linalg.norm(normals, axis=2) @ rule.weights)


def assert_reads_as(mesh, domain, fix, region, digits=1e-12):
    volume, (a, b, c) = np.linalg.det(mesh.shape), mesh.shape
    for name, share in ((None, 1), (region, 1 / mesh.layers)):
        expected = [share * volume, *(mesh.origin + (share * a + b + c) / 2)]
        assert moments(domain, name) == pytest.approx(expected, abs=digits)
    assert area(domain, fix) == pytest.approx(np.linalg.norm(np.cross(b, c)), abs=digits)
    # A crack between two cells would add to the surface.
    whole = domain.with_names({"whole": lambda x: x[0] < np.inf})
    surface = 2 * np.linalg.norm(np.cross([a, b, c], [b, c, a]), axis=1).sum()
    assert area(whole, "whole") == pytest.approx(surface, abs=10 * digits)
