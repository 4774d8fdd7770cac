"""The finite peaks of the sampled stress, and their bands.

Each vertex stands for the samples that are nearest to it, and has the height of the highest. From
any vertex, steps to the highest neighbour end at a summit, or else at a singular place. The slopes
of those are no peaks, however high they are.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Array
from ..core.parallel import anywhere, gathered
from ..core.tolerances import NOISE
from ..statement.model import Model
from .samples import Samples
from .singularities import Singularities

# The most vertices that are followed, both as rivals for the highest peak and as summits.
_MOST_FOLLOWED = 600
# Where the stress jumps, the fields differ by about this share of that on any mesh.
_OF_JUMP = 0.3
# Within this share of the first mesh's cells from there, the stress looks alike at every scale.
_SELF_SIMILAR = 1 / 8


class Heights(NamedTuple):
    """A row for each of some vertices, the highest first, and equal on all ranks.

    Attributes:
        values: The largest severity near the vertex.
        points: Where that is.
        sizes: The longest edge of the cell there.
        finest: The least that it should be.
        labels: That facet's label, or -1 inside the body.
        local: By how much the cells at the vertex, and their shape, may make the value wrong.
        lasting: The part of that which no refining lessens.
        is_summit: Whether no neighbour is higher.
        strengths: That of the material with the largest value.
    """

    values: Array
    points: Array
    sizes: Array
    finest: Array
    labels: Array
    local: Array
    lasting: Array
    is_summit: Array
    strengths: Array

    def take(self, rows: Array) -> "Heights":
        """Some of the rows."""
        return Heights(*(column[rows] for column in self))


def vertex_heights(model: Model, samples: Samples) -> Array:
    """For each vertex the largest sample near it, or minus infinity if it has none."""
    return model.domain.skeleton.vertices.max(samples.vertices, samples.values)


def finite_heights(
    model: Model, samples: Samples, singular: Singularities, steps: Singularities, reach: float
) -> tuple[Heights, Array]:
    """The highest summits with the vertices that may overtake them, and flags for the slopes.

    Within ``reach`` of a singular place, or within its first cells if they are smaller, a summit
    counts as a part of that place. ``steps`` are the other places where the stress has no limit.
    The samples are ``comparable``, and so are all stresses in the answer.
    """
    sharing, vertices = model.domain.skeleton.vertices, samples.vertices
    heights = vertex_heights(model, samples)
    is_top = samples.values == heights[vertices]
    points = sharing.pick(vertices[is_top], samples.points[is_top])
    is_singular = np.isin(sharing.numbers, singular.vertices)
    if len(singular.points):
        distances, nearest = KDTree(singular.points).query(points)
        is_near = distances < np.minimum(reach, singular.sizes[nearest])
        is_singular |= is_near & np.isfinite(heights)
    is_summit, is_slope = _climb(model, vertices[:, : model.dim], heights, is_singular)

    with np.errstate(invalid="ignore"):  # At vertices without samples
        errors = sharing.mean(vertices, samples.errors[..., None] ** 2)[:, 0] ** 0.5
    of_shape, of_kinks = (sharing.max(vertices, x) for x in (samples.of_shape, samples.of_kinks))

    sides, nodes = np.nonzero(is_top & ~is_slope[vertices])
    # The most curved facet on the surface says best where a point is.
    labels, x = model.domain.labels_of(samples.sides.take(sides)), samples.points[sides]
    rises = np.linalg.norm(x.mean(axis=1) - x[:, : model.dim].mean(axis=1), axis=1)
    order = np.lexsort((-rises / np.var(x, axis=1).sum(axis=1), labels < 0))
    own, first = np.unique(vertices[sides, nodes][order], return_index=True)
    sides, labels = sides[order][first], labels[order][first]
    sizes = model.maps.edge_lengths[samples.sides.cells[sides]].max(axis=1)
    local = errors[own] + of_shape[own]
    strengths = -sharing.max(vertices, np.where(is_top, -samples.strengths, -np.inf))[own]
    of_steps = _of_steps(steps, sharing.numbers[own], points[own], sizes)
    of_steps *= model.laws.weakness(strengths)
    lasting = of_kinks[own] + np.minimum(errors[own], of_steps)
    finest = sharing.max(vertices, np.broadcast_to(samples.finest, vertices.shape))[own]
    where = (points[own], sizes, finest, labels)
    found = Heights(heights[own], *where, local, lasting, is_summit[own], strengths)
    rows = _leading(found)
    numbers, *columns = gathered(model.comm, [sharing.numbers[own][rows], *found.take(rows)])
    found = Heights(*columns)
    order = np.argsort(-found.labels, kind="stable")
    found = found.take(order[np.unique(numbers[order], return_index=True)[1]])
    return found.take(_leading(found)), is_slope


def worst_on_slopes(
    model: Model, samples: Samples, singular: Singularities, is_slope: Array, reach: float
) -> tuple[Array, float, float, float] | None:
    """The least safe sample on the slopes that is further than ``reach`` from any singular place.

    No peak stands for those ``comparable`` samples. Returns its point, stress, error and strength.
    """
    is_singular = np.isin(model.domain.skeleton.vertices.numbers, singular.vertices)
    is_off_edges = ~is_singular[samples.vertices[:, : model.dim]] @ (samples.weights.T > NOISE)
    sides, nodes = np.nonzero(is_slope[samples.vertices] & is_off_edges)
    is_far = KDTree(singular.points).query(samples.points[sides, nodes])[0] > reach
    merits = samples.values[sides, nodes]
    best = np.flatnonzero(is_far)[np.argsort(merits[is_far])[-1:]]
    at = (sides[best], nodes[best])
    own = [merits[best], samples.errors[at], samples.points[at], samples.strengths[at[0], 0]]
    merits, *found = gathered(model.comm, own)
    if not len(merits):
        return None
    error, point, strength = (column[merits.argmax()] for column in found)
    weakness = model.laws.weakness(strength)
    return point, float(merits.max() / weakness), float(error / weakness), float(strength)


def _of_steps(steps: Singularities, numbers: Array, points: Array, sizes: Array) -> Array:
    """For some vertices, the most of their error that is from a jump in the stress."""
    if not len(steps.points):
        return np.zeros(len(numbers))
    order = np.lexsort((-steps.jumps, steps.vertices))
    rows = order[np.searchsorted(steps.vertices[order], numbers) % len(order)]
    errors = np.where(steps.vertices[rows] == numbers, _OF_JUMP * steps.jumps[rows], 0)
    distances, nearest = KDTree(steps.points).query(points)
    errors[np.maximum(distances, sizes) < _SELF_SIMILAR * steps.sizes[nearest]] = np.inf
    return errors


def _climb(model: Model, corners: Array, heights: Array, is_singular: Array) -> tuple[Array, Array]:
    """For each vertex, whether it is a summit, and whether it leads up to a singular one.

    ``corners`` has the vertices of the sampled facets.
    """
    sharing = model.domain.skeleton.vertices
    tops = heights[corners].max(axis=1, keepdims=True)
    highest = sharing.max(corners, np.broadcast_to(tops, corners.shape))
    is_way, is_top = tops == highest[corners], heights[corners] == tops
    is_slope = is_singular
    while True:
        leads_up = (is_slope[corners] & is_top).any(axis=1, keepdims=True)
        reached = sharing.any(corners[is_way & leads_up]) & ~is_slope
        if not anywhere(model.comm, reached):
            return (heights == highest) & ~is_slope, is_slope
        is_slope = is_slope | reached


def _leading(found: Heights) -> Array:
    """The rows that are worth following, the highest first."""
    order = np.argsort(-found.values, kind="stable")
    rivals = np.argsort(-(found.values + found.local))[:_MOST_FOLLOWED]
    summits = order[found.is_summit[order]][:_MOST_FOLLOWED]
    return order[np.isin(order, np.append(rivals, summits))]
