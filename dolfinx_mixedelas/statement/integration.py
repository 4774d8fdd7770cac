"""Integration of users' data, with the rule raised on each cell until the result settles."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array
from ..core.parallel import reduce, together, total
from ..elements.polynomials import Polynomials
from ..elements.quadrature import Rule, plain_rule
from ..geometry.maps import CellMaps, Sides
from .values import Value

#: The area of a curved facet is the root of a polynomial, so no rule is exact there. Each degree
#: of the geometry above the first gets this many more degrees of quadrature.
DEGREES_FOR_AREA = 6
#: Quadrature has resolved some data if it may have missed no more than this share of them.
RESOLVED = 1e-7
# A remainder's norm needs fewer digits than the moments do, so it counts less in quadrature.
_NORM_WEIGHT = 1e-4
_MOST_POINTS = 4500
# The samples to take over a whole curve, surface or volume, however few cells it has.
_LEAST_SAMPLES = {1: 300, 2: 10_000, 3: 10_000}


class Integrals(NamedTuple):
    """A row of integrals for each item, and the largest change in each row at the last rule."""

    values: Array
    doubt: Array


#: Turns samples (item, point, direction) at a rule's points into a row for each item.
Functional = Callable[[Rule, Array], Array]
#: Gives the rule for a dimension and a degree.
RuleFamily = Callable[[int, int], Rule]
#: Settles a functional of one load, given the degree of the polynomials that it tests with.
Integrator = Callable[[Functional, int], Integrals]


def moments_against(basis: Callable[[Array], Array]) -> Functional:
    """The functional that integrates samples against a basis."""
    tables: dict[Rule, Array] = {}

    def functional(rule: Rule, samples: Array) -> Array:
        if rule not in tables:
            tables[rule] = basis(rule.points).T * rule.weights
        return tables[rule] @ samples

    return functional


def with_remainder(space: Polynomials) -> Functional:
    """Moments against an orthonormal basis, and then a row for ``remainder_norms``."""
    moments, values = moments_against(space.values), cache(lambda rule: space.values(rule.points))

    def functional(rule: Rule, samples: Array) -> Array:
        coefficients = moments(rule, samples)
        squares = rule.weights @ (samples - values(rule) @ coefficients) ** 2
        return np.concatenate([coefficients, _NORM_WEIGHT * np.sqrt(squares)[:, None]], axis=1)

    return functional


def remainder_norms(rows: Array) -> Array:
    """The L² norms of what the basis of ``with_remainder`` leaves."""
    return np.linalg.norm(rows[:, -1], axis=1) / _NORM_WEIGHT


def ladder(
    comm: MPI.Intracomm,
    count: int,
    dim: int,
    degree: int,
    data: Value,
    rule: RuleFamily = plain_rule,
) -> list[Rule]:
    """Ever finer rules for ``data`` times a polynomial of ``degree``, on ``count`` items a rank.

    A constant needs one rule. On a coarse mesh the coarse rules are left out, as two of them
    would agree by both missing a narrow load.
    """
    if data.constant is not None:
        return [rule(dim, degree)]
    degrees = [degree + extra for extra in (3, 6, 11, 18, 30, 50, 100, 200)]
    sizes = (np.array(degrees) // 2 + 1) ** dim
    end = max(2, int(np.sum(sizes <= _MOST_POINTS)))
    wanted = _LEAST_SAMPLES[dim] * (100 if data.switches else 1)
    start = min(end - 2, int(np.sum(sizes * total(comm, count) < wanted)))
    return [rule(dim, p) for p in degrees[start:end]]


def settle(
    comm: MPI.Intracomm,
    integrate: Callable[[Array, Rule], Array],
    count: int,
    rules: Sequence[Rule],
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


def over_cells(
    comm: MPI.Intracomm,
    maps: CellMaps,
    density: Value,
    factors: Array,
    functional: Functional,
    rules: Sequence[Rule],
) -> Integrals:
    """Settle a functional of a vector on each cell, times a factor, per unit reference volume."""

    def integrate(cells: Array, rule: Rule) -> Array:
        shape = functional(rule, np.zeros((1, len(rule), maps.dim))).shape[1:]
        rows = np.zeros((len(cells), *shape))
        for batch in maps.batches(len(rule) * maps.dim, cells[factors[cells] != 0]):
            samples = density(batch.positions(rule.points))
            volumes = batch.jacobian(rule.points).volume * factors[batch.cells, None]
            samples = samples * volumes[..., None]
            rows[np.searchsorted(cells, batch.cells)] = functional(rule, samples)
        return rows

    return settle(comm, integrate, len(maps), rules)


def over_sides(
    comm: MPI.Intracomm,
    maps: CellMaps,
    sides: Sides,
    integrand: Callable[[Array, Array], Array],
    functional: Functional,
    rules: Sequence[Rule],
) -> Integrals:
    """Settle ``functional(rule, integrand(positions, normals))`` on facets."""

    def integrate(items: Array, rule: Rule) -> Array:
        runs = np.array_split(items, 1 + len(items) * len(rule) // 20_000)
        samples = (integrand(*maps.on_sides(sides.take(run), rule.points)) for run in runs)
        return np.concatenate([functional(rule, sample) for sample in samples])

    return settle(comm, integrate, len(sides.cells), rules)
