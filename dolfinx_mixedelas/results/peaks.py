"""The largest stress on one mesh, with a band from two fields that disagree where it is wrong.

σ_h is at its worst in the corners of curved cells, so neither field is σ_h itself. The value is the
stress of the admissible displacement U, averaged where cells meet. The band comes from the same
before averaging, and from the stress of u*, which is a fit to σ_h on each cell.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, unknown
from ..core.parallel import total
from ..elements import simplex
from ..elements.polynomials import Polynomials
from ..elements.quadrature import Rule
from ..estimators.certificate import certificate
from ..geometry.maps import Batch, Sides
from ..kernels.bases import strains, symmetric_part
from ..kernels.tables import RowTable
from ..postprocessing.displacement import lagrange_nodes
from ..postprocessing.fields import Fields
from ..postprocessing.sampling import in_three_dimensions, von_mises
from ..statement.model import Model
from .quantities import PeakStress

MEASURES = ("von_mises", "max_principal")
# The stiffness that turns a strain's misfit into a stress is limited to this many times 2μ. That
# leaves steel as it is, and keeps rubber's bulk modulus from magnifying the misfit.
_STIFFEST = 4.0
# The degree of the nodes at which each facet is sampled, above the stress's, by dimension.
_SAMPLING = {2: 5, 3: 2}
# The top is where the stress is within this share of the largest.
_TOP = 0.02
# A coordinate below this share of its cell's size is zero but for rounding.
_AT_ZERO = 1e-9


@dataclass(frozen=True)
class Peak:
    """The largest sampled stress.

    Attributes:
        value: The largest value of the averaged field.
        point: Where that is.
        size: The root of the volume of the cells there.
        reach: About their diameter.
        half: How far the fields leave the largest value open, to either side.
        floor: The least that they allow it to be.
        ceilings: For each owned cell, the most that they allow in it.
        gaps: For each owned cell, their largest gap where it is near the top.
        noise: The root mean square of that gap.
    """

    value: float
    point: Array
    size: float
    reach: float
    half: float
    floor: float
    ceilings: Array
    gaps: Array
    noise: float


def check_peak(quantity: PeakStress, model: Model) -> None:
    """Refuse an unknown measure or boundary."""
    if not isinstance(quantity.measure, str) or quantity.measure not in MEASURES:
        raise unknown("measure", quantity.measure, MEASURES)
    if quantity.where is not None:
        model.sides(quantity.where)


def find_peak(fields: Fields, quantity: PeakStress) -> Peak:
    """Sample the fields on a boundary, or on every facet of every cell."""
    model, comm, maps = fields.model, fields.model.comm, fields.model.maps
    check_peak(quantity, model)
    is_enclosed = fields.discrete.loading.structure.enclosure.parts.any()
    if quantity.measure == "max_principal" and is_enclosed:
        raise InputError(
            "The principal stress has no single value: the supports enclose an incompressible "
            "body, so its pressure is fixed only up to a constant."
        )
    everywhere = Sides(*np.nonzero(np.ones((len(maps), model.dim + 1))))
    sides = everywhere if quantity.where is None else model.sides(quantity.where)
    degree = model.element.degree + _SAMPLING[model.dim]
    stresses = _stresses(fields, sides, degree)  # (side, node, field, 3, 3)
    volumes = np.log([maps.affine.volume[sides.cells, 0], maps.sizes[sides.cells]]).T
    means, logarithms = _averaged(model, sides, degree, stresses, volumes)
    raw = _measure(stresses[:, :, 0], quantity.measure)
    values, others = np.moveaxis(_measure(means, quantity.measure), 2, 0)

    offers = []
    if values.size:
        side, node = np.unravel_index(values.argmax(), values.shape)
        points = maps.on_sides(sides.take(np.array([side])), _rule(model.dim, degree).points)[0]
        point = points[0, node]
        offers.append((float(values[side, node]), tuple(point), *np.exp(logarithms[side, node])))
    value, place, volume, reach = max(offer for own in comm.allgather(offers) for offer in own)
    ceilings = np.full(len(maps), -np.inf)
    np.maximum.at(ceilings, sides.cells, np.maximum(raw, others).max(axis=1))
    top = max(comm.allgather(ceilings.max(initial=-np.inf)))
    floor = max(comm.allgather(np.minimum(values, others).max(initial=-np.inf)))
    # The two largest values may agree by chance, so the fields are compared around them too.
    is_top, gaps = values >= value - _TOP * abs(value), np.zeros(len(maps))
    np.maximum.at(gaps, sides.cells, np.abs((values - others) * is_top).max(axis=1))
    noise = (total(comm, (values - others)[is_top] ** 2) / total(comm, is_top)) ** 0.5
    sizes = (float(volume ** (1 / model.dim)), float(reach))
    half = max(top - value, value - floor, noise)
    point = np.array(place) * (np.abs(place) > _AT_ZERO * reach) + 0.0
    return Peak(value, point, *sizes, float(half), float(floor), ceilings, gaps, noise)


def _stresses(fields: Fields, sides: Sides, degree: int) -> Array:
    """The stresses of U and of u* at the Lagrange nodes of some sides."""
    model, displacement = fields.model, certificate(fields).displacement
    on_facet = _rule(model.dim, degree)
    stresses = np.zeros((len(sides.cells), len(on_facet), 2, 3, 3))
    for rows, batch, rule in model.maps.side_batches(sides, on_facet):
        local = strains(batch, _table(model.dim, model.element.degree + 1, rule))
        of_lift = symmetric_part(displacement.gradients(batch, rule)[1])
        found = _of_strains(fields, batch, rule, (of_lift, local.values(fields.local[batch.cells])))
        stresses[rows] = np.stack(found, axis=2)
    return stresses


def _of_strains(fields: Fields, batch: Batch, rule: Rule, found: tuple[Array, ...]) -> list[Array]:
    """The stresses of total strains. Rubber takes its pressure from σ_h."""
    model, stress = fields.model, symmetric_part(fields.stress.values(batch, rule))
    own, root = model.strain(batch, rule, stress), model.laws.stiffness_root(batch.cells, _STIFFEST)
    changed = (stress + (strain - own) @ root.mT @ root for strain in found)
    return [in_three_dimensions(model, batch, rule.points, each) for each in changed]


def _averaged(
    model: Model, sides: Sides, degree: int, stresses: Array, sizes: Array
) -> tuple[Array, Array]:
    """The means at each node of the stresses and of the sides' sizes, within each region."""
    count, points = stresses.shape[:2]
    of_cells, sharing = lagrange_nodes(model, degree)[1:]
    nodes = of_cells[sides.cells[:, None], simplex.facet_nodes(model.dim, degree)[sides.facets]]
    rows = np.concatenate(
        [stresses.reshape(count, points, 18), sizes[:, None].repeat(points, axis=1)], axis=2
    )
    regions = model.domain.region_labels[sides.cells]
    for region in np.unique(np.concatenate(model.comm.allgather(np.unique(regions)))):
        own = regions == region
        with np.errstate(invalid="ignore"):  # At the nodes of other regions
            rows[own] = sharing.mean(nodes[own], rows[own])[nodes[own]]
    return rows[..., :18].reshape(stresses.shape), rows[..., 18:]


def _measure(stress: Array, measure: str) -> Array:
    return von_mises(stress) if measure == "von_mises" else np.linalg.eigvalsh(stress)[..., -1]


@cache
def _rule(dim: int, degree: int) -> Rule:
    points = simplex.lagrange(dim - 1, degree).points
    return Rule(points, np.zeros(len(points)))


@cache
def _table(dim: int, degree: int, rule: Rule) -> RowTable:
    return RowTable(rule, Polynomials(dim, degree).tabulate(rule.points)[1:].swapaxes(0, 1))


def pollution(fields: Fields, peak: Peak, indicators: Array) -> Array:
    """About what each cell's error adds to the peak, given the indicators of the energy's error.

    A cell's error acts like a dipole, whose stress falls with the distance to the power d. The
    mesh resolves most of that stress, the more so the further away it is.
    """
    model, maps = fields.model, fields.model.maps
    distances = np.linalg.norm(maps.vertices.mean(axis=1) - peak.point, axis=1) + maps.sizes
    volumes = maps.affine.volume[:, 0] / np.prod(np.arange(1, model.dim + 1))
    dipoles = indicators * np.sqrt(2 * model.laws.shear_modulus() * volumes)
    return dipoles * maps.sizes / (2 * np.pi * distances ** (model.dim + 1))
