"""Integrals over the parts of the body that lie within a distance of some points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Array, chunks, determinant, matvec, sum_by
from ..core.parallel import reduce
from ..elements import simplex
from ..elements.polynomials import Polynomials
from ..elements.quadrature import Rule, plain_rule
from ..geometry.maps import CellMaps
from ..kernels.bases import symmetric_part
from ..postprocessing.fields import Fields
from ..postprocessing.sampling import in_three_dimensions

# A ball's rim is smeared over this share of the simplices' size, so that a rule can integrate it.
_SMEARED = 0.3
# A cell that one ball's rim cuts is divided into simplices of at most this share of its size.
_PART_OF_CELL = 0.4


class Fit(NamedTuple):
    """The polynomials of the stress's degree that are nearest to σ_h, on some cells.

    Attributes:
        space: Their basis.
        cells: The cells, in rising order.
        masses: The basis's mass matrices.
        stresses: The coefficients (cell, function, entry) of 3×3 tensors.
        misses: The squared energy norm of what they leave of σ_h.
    """

    space: Polynomials
    cells: Array
    masses: Array
    stresses: Array
    misses: Array


class _Cloud(NamedTuple):
    """Quadrature points: their cells, their reference and physical positions, and their weights."""

    cells: Array
    reference: Array
    points: Array
    weights: Array


def fit_stress(fields: Fields, cells: Array) -> Fit:
    """Project σ_h on some cells."""
    model, degree = fields.model, fields.model.element.degree
    space = Polynomials(model.dim, degree)
    masses, misses = np.zeros((len(cells), space.size, space.size)), np.zeros(len(cells))
    stresses = np.zeros((len(cells), space.size, 9))
    for batch in fields.stress.batches(cells):
        rule = model.element.rule(2 * degree + (model.maps.degree - 1) * batch.curved)
        rows, table = np.searchsorted(cells, batch.cells), space.values(rule.points)
        weights = batch.jacobian(rule.points).volume * rule.weights
        masses[rows] = (table.T * weights[:, None]) @ table
        fitting = np.linalg.solve(masses[rows], table.T * weights[:, None])
        values = symmetric_part(fields.stress.values(batch, rule))
        whole = in_three_dimensions(model, batch, rule.points, values)
        stresses[rows] = fitting @ whole.reshape(len(batch), len(rule), 9)
        rest = model.laws.weigh_stress(batch.cells, values - table @ (fitting @ values))
        misses[rows] = np.vecdot(np.vecdot(rest, rest), weights)
    return Fit(space, cells, masses, stresses, misses)


def rough_means(fields: Fields, centres: Array, radius: float, fineness: float) -> Array:
    """The mean stresses (centre, 3, 3), by simplices of a size of ``radius / fineness``."""
    maps, tree, size = fields.model.maps, KDTree(centres), radius / fineness
    cloud = _cloud(maps, tree, radius, lambda _, sizes, __: sizes > size, plain_rule(maps.dim, 2))
    fit = fit_stress(fields, np.unique(cloud.cells))
    rows, table = np.searchsorted(fit.cells, cloud.cells), fit.space.values(cloud.reference)
    values = np.ones((len(rows), 10))
    for run in chunks(np.arange(len(rows)), fit.space.size * 9):
        values[run, 1:] = matvec(fit.stresses[rows[run]].mT, table[run])
    pairs = tree.sparse_distance_matrix(
        KDTree(cloud.points), radius + size, output_type="coo_matrix"
    )
    pairs.data = _inside(pairs.data, radius, size) * cloud.weights[pairs.col]
    sums = reduce(fields.model.comm, pairs @ values)
    return (sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], np.inf)).reshape(-1, 3, 3)


def ball_moments(
    maps: CellMaps, space: Polynomials, centre: Array, radius: float, fineness: float
) -> tuple[Array, Array]:
    """The cells that meet one ball, and the integrals (cell, function) over their parts in it."""

    def is_coarse(cells: Array, sizes: Array, distances: Array) -> Array:
        finest = np.minimum(radius / fineness, _PART_OF_CELL * maps.sizes[cells])
        return (sizes > finest) & (distances + sizes > radius)

    rule = plain_rule(maps.dim, space.degree + maps.degree - 1)
    cloud = _cloud(maps, KDTree(centre[None]), radius, is_coarse, rule)
    distances = np.linalg.norm(cloud.points - centre, axis=1)
    weights = cloud.weights * _inside(distances, radius, radius / fineness)
    cells, rows = np.unique(cloud.cells[weights > 0], return_inverse=True)
    table = space.values(cloud.reference[weights > 0])
    return cells, sum_by(rows, weights[weights > 0, None] * table, len(cells))


def _inside(distances: Array, radius: float, size: float) -> Array:
    return np.clip(0.5 + (radius - distances) / (_SMEARED * size), 0, 1)


def _cloud(
    maps: CellMaps,
    centres: KDTree,
    radius: float,
    is_coarse: Callable[[Array, Array, Array], Array],
    rule: Rule,
) -> _Cloud:
    """Halve the simplices that may meet a ball, for as long as they are coarse.

    That is asked with their cells, their longest edges and their distances from the nearest centre.
    """
    dim, ends = maps.dim, simplex.subsimplices(maps.dim, 1)
    cells, done = np.arange(len(maps)), []
    # Each corner has its reference coordinates, and then its position.
    reference = np.broadcast_to(simplex.vertices(dim), maps.vertices.shape)
    corners = np.concatenate([reference, maps.vertices], axis=2)
    while True:
        x = corners[..., dim:]
        lengths = np.linalg.norm(x[:, ends[:, 0]] - x[:, ends[:, 1]], axis=2)
        sizes, distances = lengths.max(axis=1), centres.query(x.mean(axis=1))[0]
        is_near = distances < radius + sizes
        halved = is_near & is_coarse(cells, sizes, distances)
        done.append((cells[is_near & ~halved], corners[is_near & ~halved, :, :dim]))
        if not halved.any():
            break
        cells, corners, split = cells[halved], corners[halved], ends[lengths[halved].argmax(axis=1)]
        rows = np.arange(len(cells))
        middles = corners[rows[:, None], split].mean(axis=1)
        middles[:, dim:] = maps.at(cells, middles[:, None, :dim])[0][:, 0]
        cells, corners = np.tile(cells, 2), np.tile(corners, (2, 1, 1))
        corners[np.arange(len(cells)), split.T.ravel()] = np.tile(middles, (2, 1))

    cells, simplices = map(np.concatenate, zip(*done, strict=True))
    own = simplex.barycentric(rule.points) @ simplices
    points, volumes = np.empty(own.shape), np.empty(own.shape[:2])
    for run in chunks(np.arange(len(cells)), len(rule) * maps.nodes[:1].size + 1):
        points[run], jacobians = maps.at(cells[run], own[run])
        volumes[run] = np.abs(determinant(jacobians))
    shares = np.abs(determinant(simplices[:, 1:] - simplices[:, :1]))
    weights = (shares[:, None] * volumes * rule.weights).ravel()
    return _Cloud(cells.repeat(len(rule)), own.reshape(-1, dim), points.reshape(-1, dim), weights)
