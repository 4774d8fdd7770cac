"""The right-hand side: moments of the body force and of the surface loads."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..elements.quadrature import Rule, plain_rule
from .integration import Integrals, ladder, over_sides, settle
from .model import Model, SurfaceLoad
from .values import Value

Functional = Callable[[Rule, Array], Array]


@dataclass(frozen=True)
class Loads:
    """Moments against the displacement basis and the trace basis.

    Attributes:
        cells: As (cell, function, direction).
        sides: As (cell, facet, the cell's node, direction).
        doubt: For each cell, the force that quadrature may have missed in it and on its facets.
    """

    cells: Array
    sides: Array
    doubt: Array

    def magnitudes(self) -> Array:
        """The size of the forces on each cell and its facets."""
        return np.abs(self.cells).max(axis=(1, 2)) + np.abs(self.sides).sum(axis=(1, 2, 3))


def assemble_loads(model: Model) -> Loads:
    """Integrate the loads, to rounding where quadrature can."""
    space, trace, count = model.element.displacement_space, model.element.trace, len(model.maps)
    cells = np.zeros((count, space.size, model.dim))
    sides = np.zeros((count, model.dim + 1, trace.size, model.dim))
    doubt = np.zeros(count)
    if model.body_force is not None:
        functional = moments_against(space.values)
        cells, doubt = over_body(model, model.body_force, functional, space.degree)
    for load in model.surface_loads:
        moments = over_surface(model, load, moments_against(trace.values), trace.degree)
        sides[load.sides] += moments.values
        np.add.at(doubt, load.sides.cells, moments.doubt)
    return Loads(cells, sides, doubt)


def moments_against(basis: Callable[[Array], Array]) -> Functional:
    """The functional that integrates samples (item, point, direction) against a basis."""
    tables: dict[Rule, Array] = {}

    def functional(rule: Rule, samples: Array) -> Array:
        if rule not in tables:
            tables[rule] = basis(rule.points).T * rule.weights
        return tables[rule] @ samples

    return functional


def over_body(
    model: Model,
    force: Value,
    functional: Functional,
    degree: int,
    rule: Callable[[int, int], Rule] = plain_rule,
) -> Integrals:
    """A functional of the body force per unit of reference volume, on each cell."""
    maps = model.maps

    def integrate(cells: Array, rule: Rule) -> Array:
        shape = functional(rule, np.zeros((1, len(rule), maps.dim))).shape[1:]
        rows = np.zeros((len(cells), *shape))
        for batch in maps.batches(len(rule) * maps.dim, cells):
            samples = force(batch.positions(rule.points))
            samples = samples * batch.jacobian(rule.points).volume[..., None]
            rows[np.searchsorted(cells, batch.cells)] = functional(rule, samples)
        return rows

    rules = ladder(
        model.comm, len(maps), maps.dim, degree + maps.dim * (maps.degree - 1), force, rule
    )
    return settle(model.comm, integrate, len(maps), rules)


def over_surface(model: Model, load: SurfaceLoad, functional: Functional, degree: int) -> Integrals:
    """A functional of a load per unit of reference area, on each of its facets."""
    # The area of a curved facet is the root of a polynomial, so no rule is exact there.
    rules = ladder(
        model.comm,
        len(load.sides.cells),
        model.dim - 1,
        degree + 6 * (model.maps.degree - 1),
        load.value,
    )
    return over_sides(model.comm, model.maps, load.sides, load.forces, functional, rules)
