"""The largest stress on one mesh, with a band from two fields that disagree where it is wrong.

The fields are σ_h and the stress of the continuous displacement u^a. The value is that of their
mean, and the band comes from their gap.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, unknown
from ..core.parallel import largest
from ..elements import simplex
from ..elements.quadrature import Rule
from ..elements.stress import StressElement
from ..geometry.maps import Batch
from ..kernels.bases import stresses, symmetric_part, table_of
from ..kernels.tables import RowTable, Table
from ..postprocessing.fields import Fields
from ..postprocessing.sampling import in_three_dimensions, von_mises
from ..statement.model import Model
from .quantities import PeakStress

MEASURES = ("von_mises", "max_principal")
# The stiffness that turns the strains' gap into a stress is limited to this many times 2μ. That
# leaves steel as it is, and keeps rubber's bulk modulus from magnifying the gap.
_STIFFEST = 4.0


@dataclass(frozen=True)
class Peak:
    """The largest sampled stress.

    Attributes:
        value: The largest value of the mean field.
        point: Where that is.
        size: The root of the volume of the cell there.
        reach: About that cell's diameter.
        half: How far the two fields leave the largest value open, to either side.
        floor: The least that they allow it to be.
        ceilings: For each owned cell, the most that they allow in it.
    """

    value: float
    point: Array
    size: float
    reach: float
    half: float
    floor: float
    ceilings: Array


def check_peak(quantity: PeakStress, model: Model) -> None:
    """Refuse an unknown measure or boundary."""
    if not isinstance(quantity.measure, str) or quantity.measure not in MEASURES:
        raise unknown("measure", quantity.measure, MEASURES)
    if quantity.where is not None:
        model.sides(quantity.where)


def find_peak(fields: Fields, quantity: PeakStress) -> Peak:
    """Sample both fields on a boundary, or on every piece of every cell."""
    model, comm = fields.model, fields.model.comm
    check_peak(quantity, model)
    if (
        quantity.measure == "max_principal"
        and fields.discrete.loading.structure.enclosure.parts.any()
    ):
        raise InputError(
            "The principal stress has no single value: the supports enclose an incompressible "
            "body, so its pressure is fixed only up to a constant."
        )
    maps, dim, on_surface = model.maps, model.dim, quantity.where is not None
    chosen, ceilings = np.ones((len(maps), dim + 1), bool), np.full(len(maps), -np.inf)
    if on_surface:
        chosen = model.domain.facets_of(quantity.where)
    best, floor = (-np.inf, (0.0,) * dim, 0.0, 0.0), -np.inf
    for piece in range(dim + 1):
        rule = _points(dim, model.element.degree, piece, on_surface)
        for batch in maps.batches(4 * len(rule), np.flatnonzero(chosen[:, piece])):
            values, halves = _sample(fields, batch, rule, piece, quantity.measure)
            ceilings[batch.cells] = np.maximum(ceilings[batch.cells], (values + halves).max(axis=1))
            floor = max(floor, float((values - halves).max()))
            row, column = np.unravel_index(values.argmax(), values.shape)
            cell, place = batch.cells[row], tuple(batch.positions(rule.points)[row, column])
            sizes = (float(maps.affine.volume[cell, 0] ** (1 / dim)), float(maps.sizes[cell]))
            best = max(best, (float(values[row, column]), place, *sizes))
    (value, point, size, reach), floor = max(comm.allgather(best)), max(comm.allgather(floor))
    half = max(value - floor, largest(comm, np.maximum(ceilings - value, 0)))
    return Peak(value, np.array(point), size, reach, half, floor, ceilings)


def _sample(
    fields: Fields, batch: Batch, rule: Rule, piece: int, measure: str
) -> tuple[Array, Array]:
    """The measure (cell, point) of the two fields' mean, and half that of their gap."""
    model, table = fields.model, _table(fields.model.element_on(batch), rule, piece)
    stress = symmetric_part(stresses(batch, table).values(fields.stress.on(batch)))
    misfit = model.strain(batch, rule, stress) - fields.averaged.strains(batch, rule)[1]
    root = model.laws.stiffness_root(batch.cells, _STIFFEST)
    own = in_three_dimensions(model, batch, rule.points, stress)
    gap = own - in_three_dimensions(model, batch, rule.points, stress - misfit @ root.mT @ root)
    if measure == "von_mises":
        return von_mises(own - gap / 2), von_mises(gap) / 2
    return np.linalg.eigvalsh(own - gap / 2)[..., -1], np.abs(np.linalg.eigvalsh(gap)).max(
        axis=2
    ) / 2


@cache
def _points(dim: int, degree: int, piece: int, on_surface: bool) -> Rule:
    """A lattice on a piece's outer facet. For the whole piece, a coarser one inside it too."""
    points = simplex.on_facets(simplex.lattice(dim - 1, 2 * degree + 2))[piece]
    if not on_surface:
        inside = (
            simplex.barycentric(simplex.lattice(dim, degree)) @ simplex.piece_vertices(dim)[piece]
        )
        points = np.vstack([points, inside])
    return Rule(points, np.zeros(len(points)))


@cache
def _table(element: StressElement, rule: Rule, piece: int) -> Table | RowTable:
    pieces = np.full(len(rule), piece)
    return table_of(element, rule, element.tabulate(simplex.inward(rule.points), pieces))
