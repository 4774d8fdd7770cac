"""What a curved roller, or a curved foundation without friction, adds to the bound.

Such a support holds the displacement along the smooth normal ñ, and pushes along it.

* U meets it only at its nodes. What is left between them is a small field w, and U - w is
  admissible. The energy of w is added to the misfit.
* A roller's discrete traction is nearly p ñ, for a polynomial p. What polynomials leave of p ñ is a
  residual like any load's. The slight rest is a *stray force*, as is that of a pin which stops the
  body from turning. Those come from the facets' curvature, and count with the geometry's effect.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, matvec
from ..core.parallel import anywhere, largest
from ..core.tolerances import NOISE
from ..elements import simplex
from ..elements.polynomials import Polynomials
from ..elements.quadrature import Rule, plain_rule
from ..geometry.maps import CellMaps, Sides
from ..geometry.shape import bend
from ..geometry.smooth_normals import SmoothNormals
from ..kernels.bases import strains
from ..postprocessing.displacement import (
    lagrange_numbering,
    lagrange_table,
    nodal_demands,
    nodes_of,
)
from ..solver.solve import Discrete
from ..statement.constraints import meet
from ..statement.contact import ContactFaces
from ..statement.integration import DEGREES_FOR_AREA
from ..statement.model import Model
from ..statement.projections import side_tests

# U · ñ has the degrees of U and of the cells together, of which at most this many count. The
# factor on the norm of w is for what its polynomials leave.
_MOST_HIGHER, _MARGIN = 3, 1.1
# Supports contradict each other if U - w misses one by this share of w.
_OF_SLIP = 0.1


class Slip(NamedTuple):
    """The size of w.

    Attributes:
        norms: On each cell its energy norm, and in a second row that of μ^½ div w where ν = ½.
        missed: Why U - w does not meet the supports, or ``None`` if it does.
    """

    norms: Array
    missed: str | None = None


def slides_on_curve(model: Model) -> bool:
    """Whether the model has such a support."""
    turns = [foundation.turns for foundation in model.foundations]
    turns += [faces.facets.normals.turns for faces in model.contacts]
    return bool(_curved_rollers(model)) or any(turns)


def _curved_rollers(model: Model) -> list[SmoothNormals]:
    return [own for c in model.conditions for own in c.rolls_on(model) if own.turns]


def slip(model: Model, values: Array, degree: int) -> Slip:
    """That of U, given by Lagrange values (cell, node, direction) on the cells' boundaries."""
    uneven = [faces for faces in model.contacts if faces.apart and faces.gap_varies]
    if not (slides_on_curve(model) or uneven):
        return Slip(np.zeros((2, len(values))))
    dim, higher = (
        model.dim,
        degree + (_MOST_HIGHER if uneven else min(model.maps.degree, _MOST_HIGHER)),
    )
    points, demands = simplex.lagrange(dim - 1, higher).points, nodal_demands(model, higher)
    for foundation in model.foundations:
        shifts = 0 if model.ground is None else model.ground[foundation.sides][:, None]
        own = foundation.demands(
            points, degree, nodes_of(values, foundation.sides, dim, degree) - shifts
        )
        demands += [demand._replace(values=demand.values + shifts) for demand in own]
    numbering = lagrange_numbering(model, higher)
    (nodes, sharing, *_), constraints = numbering, meet(numbering, dim, dim, demands)

    cells = np.flatnonzero(constraints.is_held[nodes].any(axis=1))
    table = simplex.tabulate(simplex.lagrange(dim, degree), simplex.lagrange(dim, higher).points)[0]
    whole = sharing.pick(nodes[cells], table[:, : values.shape[1]] @ values[cells])
    admissible = constraints.imposed(whole)
    given, freedom = (whole - admissible)[nodes[cells]], constraints.freedom_at(nodes[cells])

    def targets(_: list[int], own: Array, blended: Array) -> Array:
        return given[:, own] + matvec(freedom[:, own], blended)

    field = bend(CellMaps(given[:, : dim + 1], 1).with_degree(higher), targets)
    allowed = _OF_SLIP * largest(model.comm, given) + NOISE * largest(model.comm, values)
    misses = [demand.misses(numbering, admissible).max(initial=0) for demand in demands]
    missed = "a curved roller, spring or contact has a slight kink, or contradicts another support"
    is_missed = anywhere(model.comm, max(misses) > allowed)
    norms = _MARGIN * _norms(model, cells, field)
    for faces in uneven:
        heights, beside = _gap_missed(model, faces, higher), faces.facets.sides.cells
        if anywhere(model.comm, heights > allowed):
            is_missed, missed = True, f"the {faces.data.what} varies too fast for the facets"
        # About the energy of a bump of that height, so that refinement finds it
        stiffness = model.laws.shear_modulus(beside) * model.maps.sizes[beside] ** (dim - 2)
        np.add.at(norms[0], beside, np.sqrt(stiffness) * heights)
    return Slip(norms, missed if is_missed else None)


def _gap_missed(model: Model, faces: ContactFaces, degree: int) -> Array:
    """For each side, the most by which the gap's interpolant misses it."""
    element, points = simplex.lagrange(model.dim - 1, degree), faces.gap_samples(model, 3 * degree)
    between = faces.gaps(model, element.points) @ simplex.tabulate(element, points)[0].T
    return np.abs(faces.gaps(model, points) - between).max(axis=1)


def _norms(model: Model, cells: Array, field: CellMaps) -> Array:
    squares, laws, dim = np.zeros((2, len(model.maps))), model.laws, model.dim
    rule = plain_rule(dim, 2 * field.degree)
    for batch in model.maps.batches(len(rule) * dim**2, cells):
        basis = strains(batch, lagrange_table(dim, field.degree, rule))
        strain = basis.values(field.nodes[np.searchsorted(cells, batch.cells)])
        squares[0, batch.cells] = basis.squares(laws.weigh_strain(batch.cells, strain))
        volumes = np.vecdot(strain[..., :: dim + 1].sum(axis=2) ** 2, basis.weights)
        moduli = laws.incompressible(batch.cells) * laws.shear_modulus(batch.cells)
        squares[1, batch.cells] = moduli * volumes
    for foundation in model.foundations:
        rows = np.isin(foundation.sides.cells, cells) & (not foundation.slides)
        values = np.zeros((len(rows), simplex.lagrange(dim - 1, field.degree).dim, dim))
        own = Sides(
            np.searchsorted(cells, foundation.sides.cells[rows]), foundation.sides.facets[rows]
        )
        values[rows], rule = (
            nodes_of(field.nodes, own, dim, field.degree),
            foundation.rule(2 * field.degree),
        )
        stretches = foundation.of_nodes(rule.points, field.degree, values)
        np.add.at(
            squares[0], foundation.sides.cells, foundation.products(rule, stretches, stretches)
        )
    return np.sqrt(squares)


class Push(NamedTuple):
    """A curved roller's traction.

    Attributes:
        sides: Its facets.
        rule: A rule on them.
        tractions: p ñ at its points, per unit of reference area.
        stray: The moments (side, node, direction) of the discrete traction less that.
    """

    sides: Sides
    rule: Rule
    tractions: Array
    stray: Array


def pushes(discrete: Discrete, degree: int) -> Iterator[Push]:
    """Those of a solution, with rules for their products with polynomials of a degree."""
    model = discrete.loading.model
    for normals in _curved_rollers(model):
        sides, imbalance = normals.sides, discrete.imbalance
        taken = imbalance - discrete.loading.structure.constraints.free_part(imbalance)
        reactions = -model.traces.gather(taken, sides)
        rule = plain_rule(model.dim - 1, degree + DEGREES_FOR_AREA * (model.maps.degree - 1))
        areas = np.linalg.norm(model.maps.on_sides(sides, rule.points)[1], axis=2, keepdims=True)
        directions, tests = (
            normals.at(rule.points) * areas,
            side_tests(model.element, model.maps, sides),
        )
        pressures = Polynomials(model.dim - 1, model.element.trace.degree).values(rule.points)
        weighted = tests.space.values(rule.points).T * rule.weights
        moments = np.stack(
            [tests.restrict(weighted * p @ directions) for p in pressures.T], axis=-1
        )
        fitting = np.linalg.pinv(
            moments.reshape(len(moments), moments.shape[1] * model.dim, len(pressures.T))
        )
        amplitudes = matvec(fitting, reactions.reshape(len(moments), fitting.shape[2]))
        tractions = (amplitudes @ pressures.T)[..., None] * directions
        yield Push(sides, rule, tractions, reactions - matvec(moments, amplitudes[:, None]))


def stray_work(loaded: Discrete, moved: Discrete) -> Array:
    """On each cell, the size of the work of one solution's stray forces on another's multiplier."""
    model, structure = loaded.loading.model, loaded.loading.structure
    work = np.zeros(model.traces.cell_facets.shape)
    for push in pushes(loaded, 2 * model.maps.degree + model.element.degree):
        along = model.traces.gather(moved.trace, push.sides)
        work[push.sides] += np.einsum("sni,sni->s", push.stray, along)
    work = np.abs(work)
    if structure.free.count and model.domain.is_curved:
        at_pins = structure.constraints.free_part(loaded.imbalance)
        at_pins = at_pins - structure.unknowns.constraints.free_part(at_pins)
        work += np.abs(np.einsum("fni,fni->f", at_pins, moved.trace))[model.traces.cell_facets]
    return work.sum(axis=1)
