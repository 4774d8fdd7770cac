"""The body and its fields as the report draws them: continuous within each region."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array, sum_by
from ..elements import simplex
from ..elements.quadrature import Rule
from ..geometry.interfaces import neighbours
from ..geometry.maps import Sides
from ..postprocessing.displacement import lagrange_numbering, nodes_of
from ..postprocessing.fields import Fields
from ..results.samples import fitted_stress
from ..writing.orders import stress_entries
from . import drawing

# A further load case costs this share of the bytes that a point takes with one.
_PER_CASE = 0.3
_LARGEST_INTEGER = np.iinfo(np.int16).max


def body_data(cases: Sequence[Fields], acting: Sequence[Array]) -> dict[str, Any] | None:
    """The arrays for the page's script, on rank 0.

    Args:
        cases: The solutions on one mesh.
        acting: For each, a number (cell, facet) for what acts on the body's surface.
    """
    model = cases[0].model
    domain, dim = model.domain, model.dim
    degree = drawing.steps_for(dim, domain.num_cells * (1 + _PER_CASE * (len(cases) - 1)))
    nodes, sharing, *_ = lagrange_numbering(model, degree)
    regions = domain.keep(neighbours, neighbours)
    keys = sharing.numbers[nodes] * len(regions.names) + regions.own
    points = model.maps.with_degree(degree).nodes
    values = [np.ones((*keys.shape, 1)), points, *(_at_nodes(each, degree) for each in cases)]
    own, index = np.unique(keys, return_inverse=True)
    sums = sum_by(index, np.concatenate(values, axis=2), len(own))

    sides = Sides(*np.nonzero(domain.skeleton.exterior))
    spans = np.diff(nodes_of(points, sides, dim, degree)[:, :dim], axis=1)
    normals = model.maps.on_sides(sides, simplex.vertices(dim - 1))[1].sum(axis=1)
    is_inward = np.linalg.det(np.concatenate([spans, normals[:, None]], axis=1)) < 0
    labels = np.stack([domain.faces()[0], *acting], axis=2)[sides]
    parts = model.comm.gather(
        [own, sums, keys, nodes_of(keys, sides, dim, degree), is_inward, labels]
    )
    if parts is None:
        return None

    own, sums, keys, facets, is_inward, labels = map(np.concatenate, zip(*parts, strict=True))
    known, index = np.unique(own, return_inverse=True)
    sums = sum_by(index, sums, len(known))
    positions, fields = np.split(sums[:, 1:] / sums[:, :1], [dim], axis=1)
    cells, facets = np.searchsorted(known, keys), np.searchsorted(known, facets)
    data = drawing.placed(positions) | {"facets": len(facets)}
    data["cases"] = [
        {"displacement": _rounded(own[:, :3]), "stress": _rounded(own[:, 3:]), "acting": acts}
        for own, acts in zip(np.split(fields, len(cases), axis=1), labels.T[1:], strict=True)
    ]
    triangle, lattice = (simplex.lagrange_lattice(each, degree) for each in (2, dim))
    if dim == 2:
        rims = facets[:, simplex.tiles(simplex.lagrange_lattice(1, degree))]
        return data | drawing.surface(cells, np.zeros(len(cells)), triangle) | {"rims": rims}
    data |= drawing.surface(drawing.outwards(facets, is_inward, triangle), labels[:, 0], triangle)
    return data | {"cells": cells, "nodesInCell": len(lattice), "pieces": simplex.tiles(lattice)}


def _at_nodes(fields: Fields, degree: int) -> Array:
    """Three displacements and six stresses, as (cell, node, entry)."""
    model, moved = fields.model, fields.displacement
    points = simplex.lagrange(model.dim, degree).points
    rule = Rule(simplex.inward(points), np.zeros(len(points)))
    values = np.zeros((len(model.maps), len(points), 9))
    table = simplex.tabulate(simplex.lagrange(model.dim, moved.degree), points)[0]
    values[..., : model.dim] = table @ moved.values[moved.nodes]
    for batch in model.maps.batches(9 * len(points)):
        values[batch.cells, :, 3:] = stress_entries(fitted_stress(fields, batch, rule))
    return values


def _rounded(values: Array) -> dict[str, Any]:
    """Multiples of a step, in two bytes each. That is finer than any colour."""
    step = float(np.abs(values).max()) / _LARGEST_INTEGER
    return {"step": step, "counts": np.round(values / (step or 1)).astype(np.int16)}
