"""Quadrature rules that are fitted to a value's breaks: its kinks, jumps and thin skins.

A kink or a jump lies where one of the value's switches changes sign. A simplex is cut along the
switches that are planes. What is left is integrated one direction after another, with Gauss rules
between the roots of the others, as in Saye's method for implicit domains. Those rules are also
graded towards a skin, which no plain rule has a point in.
"""

from collections.abc import Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array, chunks
from ..core.parallel import largest
from ..core.tolerances import NOISE
from ..elements import simplex
from ..elements.quadrature import Rule, plain_rule
from .values import Value

# The degree of the lattice on which a switch is sampled in a simplex, and the samples on a line.
_LATTICE, _ON_LINE = 4, 9
# A simplex is halved while a switch differs from a plane by this share of its range there, or two
# switches cross it. That ends at so many simplices for an item. Both are by dimension.
_BENT, _MOST_PIECES = {1: 0.1, 2: 0.1, 3: 0.2}, {1: 64, 2: 128, 3: 32}
# About so many points of the items' rules are made together, before they are broken at the roots.
_POINTS_AT_ONCE = 100_000
# A skin is where the fourth difference is above this share of the largest value, within the second
# share of the way from the surface to the centre.
_SKIN, _THIN = 1e-6, 1 / 64
# It must also be this many times that half way in. A wave is as rough there, and is no skin.
_ROUGHER = 100
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1])
# The shares of a line at which it may be broken for a skin.
_GRADES = 0.25 ** np.arange(13)


class _Pieces(NamedTuple):
    """Simplices (piece, vertex, direction) in the items' reference coordinates."""

    items: Array
    corners: Array

    def take(self, rows: Array) -> "_Pieces":
        return _Pieces(self.items[rows], self.corners[rows])


class Breaks:
    """Those of a value on some cells or facets, which are called items.

    Args:
        comm: The ranks.
        data: The value.
        nodes: The positions (item, node, direction) of the items' Lagrange nodes.
        element: The Lagrange element's dimension and degree.

    Attributes:
        rough: The items that may have a break.
        costly: Those of them with a skin, and tetrahedra with a curved switch. Their rules are
            large from the start, and gain little from more points.
    """

    def __init__(
        self, comm: MPI.Intracomm, data: Value, nodes: Array, element: tuple[int, int]
    ) -> None:
        self._data, self._nodes, self._element = data, nodes, simplex.lagrange(*element)
        self._dim = dim = element[0]
        self._lattice = simplex.barycentric(simplex.lattice(dim, _LATTICE))
        straight = simplex.barycentric(self._element.points) @ nodes[:, : dim + 1]
        bends = np.abs(nodes - straight).max(axis=(1, 2))
        self._is_bent = bends > NOISE * np.ptp(nodes, axis=1).max(axis=1)
        self._ranges = np.zeros((len(nodes), data.num_switches))
        is_crossed, is_curved = np.zeros((2, len(nodes)), bool)
        sizes, skins = np.zeros((2, len(nodes)))
        on_lattice = self._table(self._lattice[:, 1:])
        on_rays, inside = (self._table(_rays(simplex.vertices(dim)[None], s)[0]) for s in (0, 0.5))
        for run in chunks(np.arange(len(nodes)), 10 * len(self._lattice)):
            values = data.probe(on_rays @ nodes[run, None])[0]
            sizes[run], skins[run] = np.abs(values).max(axis=(1, 2, 3)), _roughness(values).max(1)
            waves = _roughness(data.probe(inside @ nodes[run, None])[0]).max(axis=1)
            skins[run] *= skins[run] > _ROUGHER * waves
            if data.num_switches:
                levels = data.probe(on_lattice @ nodes[run])[1]
                self._ranges[run] = np.ptp(levels, axis=1)
                crosses, bends = self._crossing(run, levels)
                is_crossed[run] = crosses.any(axis=1)
                is_curved[run] = (crosses & (bends > NOISE * self._ranges[run])).any(axis=1)
        self._least_skin = _SKIN * largest(comm, sizes)
        has_skin = ~is_crossed & (skins > self._least_skin)
        self.rough = np.flatnonzero(is_crossed | has_skin)
        self.costly = np.flatnonzero(has_skin | (is_curved & (dim == 3)))

    def rules(self, items: Array, degree: int, split: bool, clustered: bool) -> Iterator[Rule]:
        """A rule for each of some rough items, in rising order.

        Args:
            items: The items.
            degree: That of the polynomials between the breaks for which it is to be exact.
            split: Whether the cell's split counts as a break too.
            clustered: Whether the points crowd at the breaks, as a square root there needs.
        """
        line, plain = _line_rule(degree + self._dim, clustered), plain_rule(self._dim, degree)
        start = simplex.piece_vertices(self._dim, split)
        for run in chunks(items, _MOST_PIECES[self._dim] * len(self._lattice)):
            pieces = self._cut(_Pieces(run.repeat(len(start)), np.tile(start, (len(run), 1, 1))))
            pieces, is_crossed, has_skin = self._ordered(pieces)
            is_rough = is_crossed | has_skin
            counts = np.bincount(np.searchsorted(run, pieces.items), is_rough)
            groups = np.cumsum(counts) * len(line) ** self._dim // _POINTS_AT_ONCE
            for group in np.split(run, np.flatnonzero(np.diff(groups)) + 1):
                rows = np.flatnonzero(is_rough & np.isin(pieces.items, group))
                owners, points, weights = self._nested(pieces.take(rows), has_skin[rows], line)
                for item in group:
                    rule = Rule(points[owners == item], weights[owners == item])
                    yield _joined(rule, plain, pieces.corners[~is_rough & (pieces.items == item)])

    def _table(self, points: Array) -> Array:
        flat = np.ascontiguousarray(points).reshape(-1, self._dim)
        return self._element.tabulate(0, flat).reshape(*points.shape[:-1], self._element.dim)

    def _probe(self, items: Array, points: Array) -> tuple[Array, Array]:
        """The value and the switches at reference points (item, ..., direction)."""
        vertices, bent = self._nodes[items, : self._dim + 1], self._is_bent[items]
        x = np.einsum("s...n,sni->s...i", simplex.barycentric(points), vertices)
        if bent.any():
            table = self._table(points[bent])
            x[bent] = np.einsum("s...n,sni->s...i", table, self._nodes[items[bent]])
        return self._data.probe(x)

    def _crossing(self, items: Array, levels: Array) -> tuple[Array, Array]:
        """For each piece and switch, whether it may change sign, and how far it is from a plane."""
        bends = np.abs(levels - self._lattice @ levels[:, self._lattice.argmax(axis=0)]).max(axis=1)
        margins = bends / 2 - NOISE * self._ranges[items]
        return (levels.min(axis=1) < margins) & (levels.max(axis=1) > -margins), bends

    def _cut(self, pieces: _Pieces) -> _Pieces:
        """Pieces that no plane switch crosses, and if possible only one that is nearly plane."""
        ends, done = simplex.subsimplices(self._dim, 1), []
        counts = np.bincount(pieces.items)
        while len(pieces.items):
            levels = self._probe(pieces.items, self._lattice @ pieces.corners)[1]
            crosses, bends = self._crossing(pieces.items, levels)
            is_hard = (crosses & (bends > _BENT[self._dim] * np.ptp(levels, axis=1))).any(axis=1)
            is_hard |= crosses.sum(axis=1) > 1

            # (piece, edge, end, switch). The first plane that cuts an edge says where to split.
            at_ends = levels[:, self._lattice.argmax(axis=0)][:, ends]
            zero = NOISE * self._ranges[pieces.items, None]
            cuts = (at_ends.min(axis=2) < -zero) & (at_ends.max(axis=2) > zero)
            cuts &= bends[:, None] < zero
            lengths = np.linalg.norm(np.diff(pieces.corners[:, ends], axis=2)[:, :, 0], axis=2)
            edges, shares = lengths.argmax(axis=1), np.full(len(lengths), 0.5)
            if len(rows := np.flatnonzero(cuts.any(axis=(1, 2)))):
                switches = cuts[rows].any(axis=1).argmax(axis=1)
                edges[rows] = cuts[rows, :, switches].argmax(axis=1)
                first, second = at_ends[rows, edges[rows], :, switches].T
                shares[rows] = first / (first - second)
            is_split = is_hard & (counts[pieces.items] < _MOST_PIECES[self._dim])
            is_split[rows] = True
            done.append(pieces.take(~is_split))
            np.add.at(counts, pieces.items[is_split], 1)
            pieces = _halves(pieces.take(is_split), ends[edges[is_split]], shares[is_split])
        return _Pieces(*map(np.concatenate, zip(*done, strict=True)))

    def _ordered(self, pieces: _Pieces) -> tuple[_Pieces, Array, Array]:
        """The pieces with their vertices in a good order, and which have a switch or a skin.

        The innermost lines run between the last two vertices, and should cross the switch. The
        outermost slices are opposite the first, and should lie along the skin.
        """
        levels = self._probe(pieces.items, self._lattice @ pieces.corners)[1]
        crosses = self._crossing(pieces.items, levels)[0]
        values, is_crossed = (
            self._probe(pieces.items, _rays(pieces.corners))[0],
            crosses.any(axis=1),
        )
        at_vertices = np.linalg.norm(values[:, : self._dim + 1, 0], axis=2)
        keys = -np.abs(at_vertices - np.median(at_vertices, axis=1, keepdims=True))
        if is_crossed.any():
            own = levels[is_crossed, :, crosses[is_crossed].argmax(axis=1)]
            own = own[:, self._lattice.argmax(axis=0)]
            keys[is_crossed] = np.abs(own - (own.min(axis=1) + own.max(axis=1))[:, None] / 2)
        corners = np.take_along_axis(pieces.corners, np.argsort(keys)[..., None], axis=1)
        has_skin = _roughness(values).max(axis=1) > self._least_skin
        return _Pieces(pieces.items, corners), is_crossed, has_skin & ~is_crossed

    def _nested(self, pieces: _Pieces, has_skin: Array, line: Rule) -> tuple[Array, Array, Array]:
        """The items, points and weights. Each pass slices the simplices opposite a vertex."""
        items, corners = pieces
        weights = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        for dim in range(self._dim, 0, -1):
            # A slice changes smoothly until a break passes one of its vertices.
            slices = np.arange(len(items)).repeat(dim)
            ends = np.stack([corners[:, 1:].reshape(-1, self._dim), corners[slices, 0]], axis=1)
            edges, graded = _Pieces(items[slices], ends), np.flatnonzero(has_skin[slices])
            at_roots, roots = self._roots(edges)
            at_grades, grades = self._grades(edges.take(graded))
            rows = np.concatenate([slices[at_roots], slices[graded[at_grades]]])
            rows, starts, lengths = _intervals(len(items), rows, np.append(roots, grades))

            t = (starts[:, None] + lengths[:, None] * line.points[:, 0]).ravel()
            rows = rows.repeat(len(line))
            weights = weights[rows] * np.outer(lengths, line.weights).ravel() * (1 - t) ** (dim - 1)
            corners = corners[rows, 1:] + t[:, None, None] * (corners[rows, :1] - corners[rows, 1:])
            items, has_skin = items[rows], has_skin[rows]
        return items, corners[:, 0], weights

    def _roots(self, lines: _Pieces) -> tuple[Array, Array]:
        """The lines on which a switch is zero, and where. Inner switches' roots are samples too."""
        from scipy.optimize.elementwise import find_root  # It is slow to import, and seldom needed.

        def level(t: Array, rows: Array, switch: int) -> Array:
            points = simplex.barycentric(t[:, None, None]) @ lines.corners[rows]
            return self._probe(lines.items[rows], points[:, 0])[1][:, switch]

        every, grid = np.arange(len(lines.items)), np.linspace(0, 1, _ON_LINE)
        found_rows, found = every[:0], grid[:0]
        for switch in range(self._data.num_switches if len(every) else 0):
            rows, t = every.repeat(_ON_LINE), np.tile(grid, len(every))
            dips = _dips(level(t, rows, switch).reshape(-1, _ON_LINE))
            rows, t = np.concatenate([rows, every, found_rows]), np.concatenate([t, dips, found])
            order = np.lexsort((t, rows))
            rows, t = rows[order], t[order]
            is_positive = level(t, rows, switch) > 0
            at = np.flatnonzero((is_positive[:-1] != is_positive[1:]) & (rows[:-1] == rows[1:]))
            roots = find_root(
                lambda x, own, switch=switch: level(x, own.astype(int), switch),
                (t[at], t[at + 1]),
                args=(rows[at],),
                tolerances={"xatol": 1e-13},
            ).x
            found_rows = np.append(found_rows, rows[at])
            found = np.append(found, np.where(np.isfinite(roots), roots, t[at]))
        return found_rows, found

    def _grades(self, lines: _Pieces) -> tuple[Array, Array]:
        """Likewise the breaks that lead from each end of a line into a skin there."""
        steps = _GRADES[1:, None] * np.linspace(0, 1, 5) + NOISE
        rows: list[Array] = [np.zeros(0, int)]
        places: list[Array] = [np.zeros(0)]
        for run in chunks(np.arange(len(lines.items)), 20 * steps.size):
            for t, breaks in ((steps, _GRADES[1:]), (1 - steps, 1 - _GRADES[1:])):
                points = simplex.barycentric(t[..., None]) @ lines.corners[run, None]
                is_rough = _roughness(self._probe(lines.items[run], points)[0]) > self._least_skin
                own, grades = np.nonzero(np.cumsum(is_rough[:, ::-1], axis=1)[:, ::-1])
                rows, places = [*rows, run[own]], [*places, breaks[grades]]
        return np.concatenate(rows), np.concatenate(places)


def _joined(rule: Rule, plain: Rule, simplices: Array) -> Rule:
    """A rule, together with a plain one on each of some simplices."""
    if not len(simplices):
        return rule
    rest = plain.over(simplices)
    return Rule(np.vstack([rule.points, rest.points]), np.append(rule.weights, rest.weights))


def _line_rule(degree: int, clustered: bool) -> Rule:
    rule = plain_rule(1, degree)
    if not clustered:
        return rule
    angles = np.pi * rule.points
    return Rule((1 - np.cos(angles)) / 2, rule.weights * np.pi / 2 * np.sin(angles[:, 0]))


def _rays(corners: Array, depth: float = 0.0) -> Array:
    """Points (simplex, ray, step, direction) just inside the vertices, and the facets' centres.

    ``depth`` is the share of the way to the centre at which they start.
    """
    centres, dim = corners.mean(axis=1, keepdims=True), corners.shape[2]
    starts = np.hstack([corners, centres + (centres - corners) / dim])[:, :, None]
    shares = depth + NOISE + np.linspace(0, _THIN, 5)
    return starts + shares[:, None] * (centres[:, None] - starts)


def _roughness(values: Array) -> Array:
    """The largest fourth difference of values (..., step, entry)."""
    return np.abs(_FOURTH_DIFFERENCE @ values).max(axis=-1)


def _dips(levels: Array) -> Array:
    """For each line of samples, the vertex of the parabola through the three nearest to zero."""
    middles = np.abs(levels).argmin(axis=1).clip(1, _ON_LINE - 2)
    before, at, after = np.take_along_axis(levels, middles[:, None] + [-1, 0, 1], axis=1).T
    bends = before - 2 * at + after
    shifts = (before - after) / np.where(bends != 0, 2 * bends, np.inf)
    return np.clip((middles + shifts) / (_ON_LINE - 1), 0, 1)


def _halves(pieces: _Pieces, edges: Array, shares: Array) -> _Pieces:
    """The two parts of each piece, which meet at a share of an edge that is given by its ends."""
    rows = np.arange(len(edges))
    first, second = pieces.corners[rows, edges.T]
    corners = np.stack([pieces.corners] * 2)
    corners[[[0], [1]], rows, edges.T] = first + shares[:, None] * (second - first)
    return _Pieces(np.tile(pieces.items, 2), np.concatenate(corners))


def _intervals(count: int, rows: Array, breaks: Array) -> tuple[Array, Array, Array]:
    """The parts of some unit intervals between their breaks: whose, from where and how long."""
    rows = np.concatenate([np.arange(count).repeat(2), rows])
    breaks = np.concatenate([np.tile([0.0, 1.0], count), breaks])
    order = np.lexsort((breaks, rows))
    lengths = np.diff(breaks[order])
    real = np.flatnonzero(lengths > 1e-13)  # From one row to the next it falls.
    return rows[order][real], breaks[order][real], lengths[real]
