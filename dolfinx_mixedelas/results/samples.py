"""The stress at the nodes of facets, from two fields that disagree where it is wrong.

σ_h is at its worst in the corners of curved cells, so neither field is σ_h itself. The value is the
stress of the admissible displacement U, averaged where cells meet. Its error is judged by the same
before averaging, and by the stress of u*, which is a fit to σ_h on each cell.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.parallel import anywhere
from ..elements import simplex
from ..elements.polynomials import Polynomials
from ..elements.quadrature import Rule
from ..estimators.certificate import certificate
from ..geometry.bisection import THINNEST
from ..geometry.deviation import mismatches
from ..geometry.maps import Batch, Sides
from ..geometry.ridges import soft_kinks
from ..kernels.bases import strains, symmetric_part
from ..kernels.tables import RowTable
from ..postprocessing.displacement import lagrange_numbering
from ..postprocessing.fields import Fields
from ..postprocessing.sampling import in_three_dimensions
from ..statement.laws import CellLaws
from ..statement.model import Model
from .measures import Measure

# The stiffness that turns a strain's misfit into a stress is limited to this many times 2μ. That
# leaves steel as it is, and keeps rubber's bulk modulus from magnifying the misfit.
_STIFFEST = 4.0
# The degree of the nodes at which each facet is sampled, above the stress's, by dimension.
_SAMPLING = {2: 7, 3: 2}
# A wave on a surface changes its stress by twice its slope. The kinks between facets add
# a logarithm, of which the polynomials see about half as much again.
_PER_SLOPE = 3.0
# A polynomial of degree p over a step of δ in a length h has a slope of up to this times p² δ / h.
_OF_STEP = 1.5
# A facet is useful down to this multiple of δ.
_FINEST = 200.0


class Samples(NamedTuple):
    """Arrays (side, node).

    Attributes:
        sides: The facets.
        points: The nodes' positions.
        vertices: The nearest of each one's facet's vertices.
        values: The severity of the stress.
        errors: By how much the fields differ from that.
        of_shape: By how much the mesh's distance from the true surface may change it.
        of_kinks: The part of that which is from a mesh file's kinks, and which no refining lessens.
        finest: The size below which the facet would show the CAD model's tolerance, as (side, 1).
        strengths: Likewise that of the cell's material.
        weights: The nodes' barycentric coordinates, as (node, vertex of the facet).
    """

    sides: Sides
    points: Array
    vertices: Array
    values: Array
    errors: Array
    of_shape: Array
    of_kinks: Array
    finest: Array
    strengths: Array
    weights: Array

    def comparable(self, laws: CellLaws) -> "Samples":
        """With each stress times its material's weakness, so that the least safe is the largest."""
        weakness = laws.weakness(self.strengths)
        stresses = ("values", "errors", "of_shape", "of_kinks")
        return self._replace(**{name: weakness * getattr(self, name) for name in stresses})


def sample_stress(fields: Fields, where: object, measure: Measure) -> Samples:
    """Sample a boundary, or every facet of every cell."""
    model, dim = fields.model, fields.model.dim
    sides, degree = _sides(model, where), model.element.degree + _SAMPLING[dim]
    rule = _rule(dim, degree)
    stresses = _stresses(fields, sides, rule)  # (side, node, field, 3, 3)
    means = _averaged(model, sides, degree, stresses)
    values, others = np.moveaxis(measure.severity(means), 2, 0)
    errors = np.maximum(
        np.abs(measure.severity(stresses[:, :, 0]) - values), np.abs(others - values)
    )

    slopes, kinks, finest = (own[sides][:, None] for own in _shape_errors(model))
    of_shape, of_kinks = (_PER_SLOPE * np.abs(values) * own for own in (slopes + kinks, kinks))
    weights = simplex.barycentric(rule.points)
    corners = simplex.facet_vertices(dim)[sides.facets]
    vertices = model.domain.skeleton.cell_vertices[sides.cells[:, None], corners]
    points = simplex.shared_table(dim, model.maps.degree, simplex.on_facets(rule.points))[0]
    points = points[sides.facets] @ model.maps.nodes[sides.cells]
    nearest = vertices[:, weights.argmax(axis=1)]
    strengths = model.laws.strength(sides.cells)[:, None]
    return Samples(
        sides, points, nearest, values, errors, of_shape, of_kinks, finest, strengths, weights
    )


def _shape_errors(model: Model) -> tuple[Array, Array, Array]:
    """For each facet its slope against the model and against a kink, and its least useful size."""
    slopes, misses = np.zeros((2, len(model.maps), model.dim + 1))
    if deviation := model.domain.deviation():
        sides, degree = deviation.sides, deviation.maps.degree
        misses[sides] = mismatches(model.comm, model.domain.shape, sides)
        # The slope that a step in the model gives its interpolant is no error of the mesh.
        steps = _OF_STEP * degree**2 * misses[sides] / model.maps.edge_lengths[sides.cells].min(1)
        slopes[sides] = np.maximum(deviation.slopes - steps, 0)
    return slopes, soft_kinks(model.domain) / 2, _FINEST * misses


def _sides(model: Model, where: object) -> Sides:
    """Without those of the slivers in cusps, whose stress no refinement makes trustworthy."""
    maps = model.maps
    everywhere = Sides(*np.nonzero(np.ones((len(maps), model.dim + 1))))
    sides = everywhere if where is None else model.sides(where)
    is_sound = ((model.domain.gaps == 0) & ((maps.aspects < THINNEST) | (maps.bend == 0)))[
        sides.cells
    ]
    return sides.take(is_sound) if anywhere(model.comm, is_sound) else sides


def _stresses(fields: Fields, sides: Sides, on_facet: Rule) -> Array:
    """The stresses of U and of u* at some points of some sides."""
    model, displacement = fields.model, certificate(fields).displacement
    stresses = np.zeros((len(sides.cells), len(on_facet), 2, 3, 3))
    for rows, batch, rule in model.maps.side_batches(sides, on_facet):
        of_lift = symmetric_part(displacement.gradients(batch, rule)[1])
        found = _of_strains(fields, batch, rule, (of_lift, _local_strain(fields, batch, rule)))
        stresses[rows] = np.stack(found, axis=2)
    return stresses


def fitted_stress(fields: Fields, batch: Batch, rule: Rule) -> Array:
    """The stress of u* as 3×3 tensors. Once averaged at a peak, it lies within the peak's band."""
    return _of_strains(fields, batch, rule, (_local_strain(fields, batch, rule),))[0]


def _local_strain(fields: Fields, batch: Batch, rule: Rule) -> Array:
    table = _table(fields.model.dim, fields.model.element.degree + 1, rule)
    return strains(batch, table).values(fields.local[batch.cells])


def _of_strains(fields: Fields, batch: Batch, rule: Rule, found: tuple[Array, ...]) -> list[Array]:
    """The stresses of total strains. Rubber takes its pressure from σ_h."""
    model, stress = fields.model, symmetric_part(fields.stress.values(batch, rule))
    own, root = model.strain(batch, rule, stress), model.laws.stiffness_root(batch.cells, _STIFFEST)
    changed = (stress + (strain - own) @ (root.mT @ root) for strain in found)
    return [in_three_dimensions(model, batch, rule.points, each) for each in changed]


def _averaged(model: Model, sides: Sides, degree: int, stresses: Array) -> Array:
    """The mean at each node, within each region."""
    of_cells, sharing = lagrange_numbering(model, degree)[:2]
    nodes = of_cells[sides.cells[:, None], simplex.facet_nodes(model.dim, degree)[sides.facets]]
    rows = stresses.reshape(*nodes.shape, 18).copy()
    regions = model.domain.region_labels[sides.cells]
    for region in np.unique(np.concatenate(model.comm.allgather(np.unique(regions)))):
        own = regions == region
        with np.errstate(invalid="ignore"):  # At the nodes of other regions
            rows[own] = sharing.mean(nodes[own], rows[own])[nodes[own]]
    return rows.reshape(stresses.shape)


@cache
def _rule(dim: int, degree: int) -> Rule:
    points = simplex.lagrange(dim - 1, degree).points
    return Rule(points, np.zeros(len(points)))


@cache
def _table(dim: int, degree: int, rule: Rule) -> RowTable:
    return RowTable(rule, Polynomials(dim, degree).tabulate(rule.points)[1:].swapaxes(0, 1))
