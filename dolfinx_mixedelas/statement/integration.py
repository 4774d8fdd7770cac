"""Integration of users' data, with the rule raised on each cell until the result settles."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array
from ..core.parallel import reduce, together, total
from ..elements import simplex
from ..elements.polynomials import Polynomials
from ..elements.quadrature import Rule, plain_rule, split_rule
from ..geometry.maps import CellMaps, Sides
from .breaks import Breaks
from .values import Value

#: The area of a curved facet is the root of a polynomial, so no rule is exact there. Each degree
#: of the geometry above the first gets this many more degrees of quadrature.
DEGREES_FOR_AREA = 6
#: Quadrature has resolved some data if it may have missed no more than this share of them.
RESOLVED = 1e-3
#: The factor on quadrature's own estimate of what it has missed, with which the bounds count that.
QUADRATURE_DOUBT = 10
# A remainder's norm needs fewer digits than the moments do, so it counts less in quadrature.
_NORM_WEIGHT = 1e-4
_MOST_POINTS = 4500
# The samples to take over a whole curve, surface or volume, however few cells it has.
_LEAST_SAMPLES = {1: 300, 2: 10_000, 3: 10_000}
# The degrees by which the rules exceed the polynomial's. From the second number on, a rule that is
# fitted to breaks crowds its points at them, and it settles to the third.
_EXTRAS, _CLUSTERED, _FITTED_TOLERANCE = (3, 6, 11, 18, 30, 50, 100, 200), 30, 1e-10
# How many of them a costly item gets, by dimension.
_COSTLY_RULES = {1: len(_EXTRAS), 2: 3, 3: 2}


class Integrals(NamedTuple):
    """A row of integrals for each item, and the largest change in each row at the last rule."""

    values: Array
    doubt: Array


class Ladder(NamedTuple):
    """Ever finer rules. With ``data``, which varies, the other fields are as for ``ladder``."""

    rules: list[Rule]
    data: Value | None = None
    dim: int = 0
    degree: int = 0
    split: bool = False


#: Turns samples (item, point, direction) at a rule's points into a row for each item.
Functional = Callable[[Rule, Array], Array]
#: Settles a functional of one load, given the degree of the polynomials that it tests with.
Integrator = Callable[[Functional, int], Integrals]


def moments_against(basis: Callable[[Array], Array]) -> Functional:
    """The functional that integrates samples against a basis."""
    table = lru_cache(1)(lambda rule: basis(rule.points).T * rule.weights)
    return lambda rule, samples: table(rule) @ samples


def with_remainder(space: Polynomials) -> Functional:
    """Moments against an orthonormal basis, and then a row for ``remainder_norms``."""
    values = lru_cache(1)(lambda rule: space.values(rule.points))

    def functional(rule: Rule, samples: Array) -> Array:
        coefficients = values(rule).T @ (rule.weights[:, None] * samples)
        squares = rule.weights @ (samples - values(rule) @ coefficients) ** 2
        return np.concatenate([coefficients, _NORM_WEIGHT * np.sqrt(squares)[:, None]], axis=1)

    return functional


def remainder_norms(rows: Array) -> Array:
    """The L² norms of what the basis of ``with_remainder`` leaves."""
    return np.linalg.norm(rows[:, -1], axis=1) / _NORM_WEIGHT


def ladder(
    comm: MPI.Intracomm, count: int, dim: int, degree: int, data: Value, split: bool = False
) -> Ladder:
    """Ever finer rules for ``data`` times a polynomial of ``degree``, on ``count`` items a rank.

    A constant needs one rule. On a coarse mesh the coarse rules are left out, as two of them
    would agree by both missing a narrow load. With ``split``, the polynomial is piecewise.
    """
    rule = split_rule if split else plain_rule
    if data.constant is not None:
        return Ladder([rule(dim, degree)])
    degrees = _degrees(dim, degree)
    samples = (degrees // 2 + 1) ** dim * total(comm, count)
    start = min(len(degrees) - 2, int(np.sum(samples < _LEAST_SAMPLES[dim])))
    return Ladder([rule(dim, p) for p in degrees[start:].tolist()], data, dim, degree, split)


def _degrees(dim: int, degree: int) -> Array:
    degrees = degree + np.array(_EXTRAS)
    return degrees[: max(2, np.sum((degrees // 2 + 1) ** dim <= _MOST_POINTS))]


def settle[R](
    comm: MPI.Intracomm,
    integrate: Callable[[Array, R], Array],
    count: int,
    rules: Sequence[R],
    tolerance: float = 1e-11,
    by_column: bool = False,
) -> Integrals:
    """Integrate with each rule in turn, on the items whose result still changes.

    Args:
        comm: The ranks.
        integrate: Gives a row for each of the items passed. It may raise, but not communicate.
        count: The number of items on this rank.
        rules: The rules, from coarse to fine.
        tolerance: The change that counts as none, relative to the largest integral.
        by_column: Whether each column is compared with its own largest integral.
    """
    active, doubt = np.arange(count), np.zeros(count)
    with together(comm):
        values = integrate(active, rules[0])
    sizes = reduce(comm, np.abs(values).max(axis=0, initial=0), MPI.MAX)
    limits = tolerance * (sizes if by_column else sizes.max())
    with together(comm):
        for rule in rules[1:]:
            if len(active):
                better = integrate(active, rule)
                change = np.abs(better - values[active])
                values[active], doubt[active] = better, change.reshape(len(active), -1).max(axis=1)
                active = active[(change > limits).reshape(len(active), -1).any(axis=1)]
    return Integrals(values, doubt)


def climb(
    comm: MPI.Intracomm,
    integrate: Callable[[Array, Rule], Array],
    maps: CellMaps,
    items: Array | Sides,
    steps: Ladder,
) -> Integrals:
    """``settle`` on some cells or sides, with fitted rules where the data have a break."""
    cells = items.cells if isinstance(items, Sides) else items
    if steps.data is None:
        return settle(comm, integrate, len(cells), steps.rules)
    nodes = maps.nodes[cells]
    if isinstance(items, Sides):
        nodes = maps.nodes[cells[:, None], simplex.facet_nodes(maps.dim, maps.degree)[items.facets]]
    breaks = Breaks(comm, steps.data, nodes, (steps.dim, maps.degree))
    smooth = np.setdiff1d(np.arange(len(cells)), breaks.rough)
    plain = settle(comm, lambda rows, rule: integrate(smooth[rows], rule), len(smooth), steps.rules)

    def fitted(rough: Array, degrees: list[int]) -> Integrals:
        def each(rows: Array, degree: int) -> Array:
            is_clustered = degree >= steps.degree + _CLUSTERED
            rules = breaks.rules(rough[rows], degree, steps.split, is_clustered)
            return np.concatenate([plain.values[:0], *map(integrate, rough[rows, None], rules)])

        return settle(comm, each, len(rough), degrees, _FITTED_TOLERANCE)

    cheap, degrees = np.setdiff1d(breaks.rough, breaks.costly), _degrees(steps.dim, steps.degree)
    first = degrees[: _COSTLY_RULES[steps.dim]]
    parts = [plain, fitted(cheap, degrees.tolist()), fitted(breaks.costly, first.tolist())]
    order = np.argsort(np.concatenate([smooth, cheap, breaks.costly]))
    return Integrals(*(np.concatenate(own)[order] for own in zip(*parts, strict=True)))


def over_cells(
    comm: MPI.Intracomm,
    maps: CellMaps,
    density: Value,
    factors: Array,
    functional: Functional,
    steps: Ladder,
) -> Integrals:
    """Settle a functional of a vector on each cell, times a factor, per unit reference volume."""
    loaded, first = np.flatnonzero(factors), steps.rules[0]
    shape = functional(first, np.zeros((1, len(first), maps.dim))).shape[1:]

    def integrate(items: Array, rule: Rule) -> Array:
        rows = np.zeros((len(items), *shape))
        for batch in maps.batches(len(rule) * maps.dim, loaded[items]):
            samples = density(batch.positions(rule.points))
            volumes = batch.jacobian(rule.points).volume * factors[batch.cells, None]
            samples = samples * volumes[..., None]
            rows[np.searchsorted(loaded[items], batch.cells)] = functional(rule, samples)
        return rows

    found = Integrals(np.zeros((len(maps), *shape)), np.zeros(len(maps)))
    found.values[loaded], found.doubt[loaded] = climb(comm, integrate, maps, loaded, steps)
    return found


def over_sides(
    comm: MPI.Intracomm,
    maps: CellMaps,
    sides: Sides,
    integrand: Callable[[Array, Array], Array],
    functional: Functional,
    steps: Ladder,
) -> Integrals:
    """Settle ``functional(rule, integrand(positions, normals))`` on facets."""

    def integrate(items: Array, rule: Rule) -> Array:
        runs = np.array_split(items, 1 + min(len(items) * len(rule) // 20_000, len(items) // 2))
        samples = (integrand(*maps.on_sides(sides.take(run), rule.points)) for run in runs)
        return np.concatenate([functional(rule, sample) for sample in samples])

    return climb(comm, integrate, maps, sides, steps)
