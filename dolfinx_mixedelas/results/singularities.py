"""Where the exact stress is infinite, from the shape, the supports, the materials and the loads.

Anywhere else a smooth surface with smooth data has a finite stress, however small its radius. So
nothing is refined to tell. The ridges are few beside the cells, and every rank takes all of them.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, kron, matvec, sum_by
from ..core.parallel import gathered
from ..elements import simplex
from ..geometry.faces import FEATURE_ANGLE
from ..geometry.maps import Sides
from ..geometry.ridges import Corners, corners, pits
from ..geometry.skeleton import components
from ..postprocessing.fields import Fields
from ..statement.conditions import Edge
from ..statement.model import Model
from .wedges import Wedge, cone_rate, wedge_growth

# The wedge's stiffness is limited to this many times 2μ, which makes ν = ½ into 0.4995.
_STIFFEST = 1e3
# Wedges are alike if their angles and their other numbers differ by less than these.
_SAME_ANGLE, _SAME = np.radians(0.5), 1e-3
# Data jump if they differ by this share of their largest value.
_JUMP = 0.01
# A limit above this multiple of the loads is all but a logarithm, and as slow to be reached.
_MAGNIFIED = 3.0
# A sector and a whole wedge count as no narrower than these. Rounding would give false eigenvalues.
_NARROWEST, _SHARPEST = np.radians(1), np.radians(10)

_SUPPORT, _CORNER, _PIT = "the edge of the support", "an inside corner", "the tip of a pit"
_REGIONS, _LOAD = "a corner between two regions", "the end of a load"
_REMEDIES = {
    _SUPPORT: "Soften the support with a spring, model what holds the part",
    _CORNER: "Model the fillet",
    _PIT: "Model its rounding",
    _REGIONS: "Change the angle at which the regions meet",
    _LOAD: "Let the load fade out",
}


class Singularities(NamedTuple):
    """A row for each vertex of each singular place, equal on all ranks.

    Attributes:
        vertices: The vertex's global number.
        points: Its position.
        sizes: The least size of the first mesh's cells there.
        rates: The α with which the stress grows as r^-α. For a logarithm it is zero.
        jumps: Infinity where the stress is. Where it is bounded but has no limit, as at the end of
            most loads, by how much it differs between the directions.
        places: A number for the place. A chain of like edges is one place.
        kinds: What it is, in words.
    """

    vertices: Array
    points: Array
    sizes: Array
    rates: Array
    jumps: Array
    places: Array
    kinds: Array

    def take(self, rows: Array) -> "Singularities":
        """Some of the rows."""
        return Singularities(*(column[rows] for column in self))


class _Rows(NamedTuple):
    """``Corners`` with their materials and conditions. An axis of two is for the two facets."""

    vertices: Array  # Global numbers, which also name the ridge
    points: Array
    sizes: Array
    facets: Array  # Global numbers
    is_outer: Array
    angles: Array
    doubt: Array
    frames: Array  # The rows e_r, e_θ and e_z on each facet
    regions: Array
    stiffnesses: Array
    prestresses: Array  # A ε*
    held: Array
    values: Array
    tractions: Array
    varies: Array
    supports: Array  # The index of a condition that holds the facet, or -1


class _Fans(NamedTuple):
    """Rows in their order around the ridges. A fan ends at the surface, or goes all round."""

    rows: _Rows
    first: Array
    last: Array
    numbers: Array  # Each row's fan


def singularities(fields: Fields) -> Singularities:
    """Those of a solution's problem. The solution only tells how hard the springs pull."""
    model = fields.model
    fans = _fans(_Rows(*gathered(model.comm, _rows(fields, corners(model.domain)))))
    rates, jumps, kinds = _judged(model, fans)
    sizes = np.full(len(fans.first), np.inf)
    np.minimum.at(sizes, fans.numbers, fans.rows.sizes)
    own = jumps > 0
    vertices, points = (x[fans.first[own]] for x in (fans.rows.vertices, fans.rows.points))
    columns = (sizes[own], rates[own], jumps[own], _chains(vertices, kinds[own]), kinds[own])
    at_edges = Singularities(
        vertices.ravel(), points.reshape(-1, model.dim), *(x.repeat(model.dim - 1) for x in columns)
    )
    return Singularities(*map(np.concatenate, zip(at_edges, _tips(model, at_edges), strict=True)))


def remedy(kind: str) -> str:
    """What would make the stress finite at a place of this kind."""
    return next(text for start, text in _REMEDIES.items() if kind.startswith(start))


def _rows(fields: Fields, found: Corners) -> _Rows:
    model, cells, dim = fields.model, found.cells, fields.model.dim
    skeleton, rays = model.domain.skeleton, found.rays()
    tangents = np.broadcast_to(found.tangents[:, None], rays.shape)
    frames = np.stack([rays, np.cross(tangents, rays), tangents], axis=2)[..., :dim, :dim]
    roots = model.laws.stiffness_root(cells, _STIFFEST)
    strains = np.zeros((len(cells), dim * dim))
    if heat := model.eigenstrain:
        strains = np.einsum(
            "rf,rfe->re", heat.space.values(found.middles), heat.coefficients[cells]
        )

    field = fields.averaged
    table = simplex.tabulate(simplex.lagrange(dim, field.degree), found.middles)[0]
    moved = np.einsum("rn,rni->ri", table, field.values[field.nodes[cells]])
    sides = Sides(cells.repeat(2), found.facets.ravel())
    edge = Edge.at(sides, found.positions.repeat(2, axis=0), moved.repeat(2, axis=0), found.normals)
    supports = np.full(len(sides.cells), -1)
    for index, condition in enumerate(model.conditions):
        before = np.trace(edge.held, axis1=1, axis2=2)
        condition.add_to_edge(model, edge)
        supports[np.trace(edge.held, axis1=1, axis2=2) > before] = index

    effects = (edge.held, edge.values, edge.tractions, edge.varies, supports)
    return _Rows(
        skeleton.vertices.numbers[skeleton.cell_vertices[cells[:, None], found.vertices]],
        model.maps.vertices[cells[:, None], found.vertices],
        model.domain.first_sizes[cells],
        skeleton.facets.numbers[skeleton.cell_facets[sides]].reshape(-1, 2),
        skeleton.exterior[sides].reshape(-1, 2),
        found.angles(),
        found.doubt,
        frames,
        model.domain.region_labels[cells],
        roots.mT @ roots,
        matvec(roots.mT @ roots, strains),
        *(x.reshape(len(cells), 2, *x.shape[1:]) for x in effects),
    )


def _fans(rows: _Rows) -> _Fans:
    """Walk from cell to cell. A fan that goes all round begins where a material does."""
    count = len(rows.angles)
    ridges = np.unique(rows.vertices, axis=0, return_inverse=True)[1].reshape(-1, 1)
    entries, exits = (rows.facets * count + ridges).T
    order = np.argsort(entries)
    following = order[np.searchsorted(entries, exits, sorter=order) % max(count, 1)]
    inner = np.flatnonzero(~rows.is_outer[:, 1])
    numbers = components(inner, following[inner], count)[1]

    merit = 2 * rows.is_outer[:, 0]
    merit[following[inner]] += _differs(rows, inner, following[inner])
    order = np.lexsort((-merit, numbers))
    here, steps = order[np.unique(numbers[order], return_index=True)[1]], np.full(count, -1)
    while len(here):
        steps[here] = steps.max() + 1
        here = following[here[~rows.is_outer[here, 1]]]
        here = here[steps[here] < 0]
    order = np.lexsort((steps, numbers))
    counts = np.bincount(numbers)
    sorted_rows = _Rows(*(column[order] for column in rows))
    return _Fans(sorted_rows, counts.cumsum() - counts, counts.cumsum() - 1, numbers[order])


def _differs(rows: _Rows, one: Array, other: Array) -> Array:
    """Whether pairs of rows are in regions with different materials or eigenstrains."""
    laws, strains = rows.stiffnesses, rows.prestresses
    differs = np.abs(laws[one] - laws[other]).max(axis=(1, 2)) > _SAME * laws[one].max(axis=(1, 2))
    jumps = np.abs(strains[one] - strains[other]).max(axis=1)
    differs |= jumps > _JUMP * np.abs(strains).max(initial=0)
    return differs & (rows.regions[one] != rows.regions[other])


def _judged(model: Model, fans: _Fans) -> tuple[Array, Array, Array]:
    """For each fan its α, its jump, and what it is."""
    rows, first, last = fans.rows, fans.first, fans.last
    reached = _angles(model, fans)
    is_end = _differs(rows, np.arange(len(reached)), np.roll(np.arange(len(reached)), -1))
    is_end[last] = True
    counts = np.bincount(fans.numbers[is_end], minlength=len(first))
    rates, jumps = np.zeros((2, len(first)))
    for count in np.unique(counts):
        own = np.flatnonzero(counts == count)
        sectors = np.flatnonzero(is_end & (counts[fans.numbers] == count)).reshape(-1, count)
        rates[own], jumps[own] = _growths(rows, first[own], sectors, reached[sectors])
    rates[_supports_disagree(rows, first, last)] = 1.0
    jumps[rates > 0] = np.inf

    # The later words are for the more telling cause.
    kinds = np.full(len(first), _LOAD, object)
    kinds[rates > 0] = _CORNER
    kinds[counts > 1] = _REGIONS
    supports = np.maximum(rows.supports[first, 0], rows.supports[last, 1])
    for index in np.unique(supports[(rates > 0) & (supports >= 0)]):
        name = getattr(model.conditions[index], "where", None)
        kinds[(rates > 0) & (supports == index)] = f"{_SUPPORT} {name!r}"
    return rates, jumps, kinds


def _angles(model: Model, fans: _Fans) -> Array:
    """The angle that each fan has reached with each row. One that may be right or flat is so."""
    sums = fans.rows.angles.cumsum()
    reached = sums - (sums - fans.rows.angles)[fans.first][fans.numbers]
    doubt = np.zeros(len(fans.first))
    np.maximum.at(doubt, fans.numbers, fans.rows.doubt)
    quarters = np.pi / 2 * np.maximum(np.round(reached / (np.pi / 2)), 1)
    reached = np.where(np.abs(reached - quarters) < doubt[fans.numbers], quarters, reached)
    if not model.domain.has_model:
        reached[np.abs(reached - np.pi) < FEATURE_ANGLE] = np.pi
    return reached


def _growths(rows: _Rows, first: Array, sectors: Array, angles: Array) -> tuple[Array, Array]:
    """α, and the jump that the loads give, for fans with the same number of sectors."""
    count, last, is_open = len(first), sectors[:, -1], rows.is_outer[first, 0]
    ends = (np.column_stack([first, last]), [0, 1])
    frames, turn = rows.frames[ends], kron(rows.frames[first, :1], rows.frames[first, :1])
    held = frames @ rows.held[ends] @ frames.mT
    stiffnesses = turn @ rows.stiffnesses[sectors] @ turn.mT
    stiffnesses /= np.linalg.eigvalsh(stiffnesses[:, :1])[..., :1, None]
    given = (matvec(frames, rows.tractions[ends]), matvec(turn, rows.prestresses[sectors]))
    loads = np.hstack([each.reshape(count, -1) for each in given])
    loads[rows.varies[ends].any(axis=1)] = 0  # A support's own strain may match them.
    least = _JUMP * max(np.abs(rows.tractions).max(), np.abs(rows.prestresses).max())

    # One convex sector with nothing on it is never singular.
    is_plain = (angles[:, 0] <= np.pi) & (sectors.shape[1] == 1)
    is_plain &= ~held.any(axis=(1, 2, 3)) & ~rows.tractions[ends].any(axis=(1, 2))
    widths = np.maximum(np.diff(angles, prepend=0), _NARROWEST)
    widths *= np.maximum(_SHARPEST / widths.sum(axis=1, keepdims=True), 1)
    parts = (is_open, is_plain, angles / _SAME_ANGLE, held / _SAME, stiffnesses / _SAME)
    keys = np.hstack([part.reshape(count, -1) for part in parts]).round() + 0.0
    examples, alike = np.unique(keys, axis=0, return_index=True, return_inverse=True)[1:]
    rates, jumps = np.zeros((2, count))
    for i in examples[~is_plain[examples]]:
        wedge = Wedge(widths[i].cumsum(), stiffnesses[i], held[i] if is_open[i] else None)
        growth, own = wedge_growth(wedge), alike.ravel() == alike.ravel()[i]
        logarithm, limit, turning = (np.abs(m @ loads[own].T).max(axis=(0, 1)) for m in growth[1:])
        excess = np.maximum(limit - _MAGNIFIED * np.abs(loads[own]).max(axis=1), 0)
        rates[own], jumps[own] = growth.rate, np.where(logarithm > least, np.inf, turning + excess)
    return rates, jumps * (jumps > least)


def _supports_disagree(rows: _Rows, first: Array, last: Array) -> Array:
    """Whether the two faces are held at different values, which takes infinite energy."""
    ends = (np.column_stack([first, last]), [0, 1])
    held, values = rows.held[ends], rows.values[ends]
    best = matvec(np.linalg.pinv(held.sum(axis=1), _SAME, hermitian=True), values.sum(axis=1))
    misses = np.abs(matvec(held, best[:, None]) - values).max(axis=(1, 2))
    return misses > _JUMP * np.abs(rows.values).max(initial=0)


def _chains(vertices: Array, kinds: Array) -> Array:
    """Number the places: ridges of a kind that hang together, and all those of one support."""
    words, numbers = np.unique(kinds, return_inverse=True)
    is_support = np.array([word.startswith(_SUPPORT) for word in words], bool)[numbers]
    keys = np.where(is_support[:, None], 0, vertices) * len(words) + numbers[:, None]
    nodes = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
    return components(nodes[:, 0], nodes[:, -1], nodes.size)[1][nodes[:, 0]]


def _tips(model: Model, at_edges: Singularities) -> Singularities:
    """The tips of pits that lie on no singular edge."""
    domain, (cells, vertices, tilts) = model.domain, pits(model.domain)
    numbers = domain.skeleton.vertices.numbers[domain.skeleton.cell_vertices[cells, vertices]]
    roots = model.laws.stiffness_root(cells, _STIFFEST)
    own = (numbers, model.maps.vertices[cells, vertices], domain.first_sizes[cells], tilts, roots)
    is_new = ~np.isin(numbers, at_edges.vertices[np.isinf(at_edges.jumps)])
    numbers, points, sizes, tilts, roots = gathered(model.comm, (column[is_new] for column in own))
    _, first, which, counts = np.unique(numbers, True, True, True)
    angles = np.pi / 2 + sum_by(which, tilts, len(first)) / counts
    rates = np.array([cone_rate(a, r.T @ r) for a, r in zip(angles, roots[first], strict=True)])
    places = at_edges.places.max(initial=-1) + 1 + np.arange(len(first))
    kinds = np.full(len(first), _PIT, object)
    jumps = np.full(len(first), np.inf)
    return Singularities(numbers[first], points[first], sizes[first], rates, jumps, places, kinds)
