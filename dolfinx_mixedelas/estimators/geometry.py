"""What the distance from the meshed surface to the true one does to a result, to first order.

The bounds are proved for the body as meshed. Moving a surface by δ along its normal changes Φ by
the integral of δ times σ : ε(z), and of δ times each traction's work on the other displacement's
gradient. Each term is taken at its largest, from the discrete fields. The loads change too, with
the areas and volumes that they act on, and that is computed on more accurate cells.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, matvec, point_text
from ..core.parallel import total
from ..elements.quadrature import facet_rules
from ..geometry.deviation import Deviation
from ..kernels.bases import symmetric_part
from ..postprocessing.fields import Fields
from ..statement.model import Model

#: The multiple of the first-order effect by which brackets are widened.
SAFETY = 2.0
# First order is trusted while no distance is above this share of its cell's size.
_CLOSE = 0.02


class Effect(NamedTuple):
    """By how much Φ may change, with the safety factor in it, and each cell's share of that."""

    size: float
    cells: Array


def geometry_effect(first: Fields, second: Fields) -> Effect:
    """The effect on Φ for two solutions, which may be the same."""
    model, cells = first.model, np.zeros(len(first.model.maps))
    if (deviation := model.domain.deviation()) is None:
        return Effect(0.0, cells)
    one = _on_surface(first, deviation)
    two = one if second is first else _on_surface(second, deviation)
    densities = (one.stress * two.strain + two.stress * one.strain) / 2
    densities += one.traction * two.gradient + two.traction * one.gradient
    np.add.at(cells, deviation.sides.cells, np.vecdot(densities * deviation.distances, one.weights))

    of_loads = abs(_change_of_work(first, second, deviation))
    of_loads += of_loads if second is first else abs(_change_of_work(second, first, deviation))
    size = SAFETY * (total(model.comm, cells) + of_loads)
    # The loads' change has no place of its own, and is shared by the distances.
    shares = np.bincount(
        deviation.sides.cells, np.vecdot(deviation.distances, one.weights), len(cells)
    )
    return Effect(size, SAFETY * (cells + shares * of_loads / (total(model.comm, shares) or 1)))


def too_far(model: Model) -> str | None:
    """Why the mesh follows the true surface too poorly for ``geometry_effect``, or ``None``."""
    if model.domain.shortfall:
        return f"{model.domain.shortfall}, and the estimate does not see that error"
    if (deviation := model.domain.deviation()) is None:
        return None
    cells, distances = deviation.sides.cells, deviation.distances.max(axis=1)
    slopes = distances / model.maps.sizes[cells]
    worst = [
        (slopes[side], distances[side], point_text(model.maps.vertices[cells[side]].mean(axis=0)))
        for side in np.argsort(slopes)[-1:]
    ]
    slope, distance, place = max(
        (o for offer in model.comm.allgather(worst) for o in offer), default=(0, 0, "")
    )
    if slope <= _CLOSE:
        return None
    return (
        f"the mesh follows the curved surface too poorly: it is {distance:.2g} off near {place}. "
        "Refine it, or raise geometry_degree"
    )


class _Surface(NamedTuple):
    """Magnitudes (side, point) of σ_h, σ_h n, ε(u^a) and ∇u^a, and the areas that they stand for."""

    stress: Array
    traction: Array
    strain: Array
    gradient: Array
    weights: Array


def _on_surface(fields: Fields, deviation: Deviation) -> _Surface:
    model, sides = fields.model, deviation.sides
    normals = model.maps.on_sides(sides, deviation.rule.points)[1]
    areas = np.linalg.norm(normals, axis=2)
    surface = _Surface(*np.zeros((4, *areas.shape)), areas * deviation.rule.weights)
    for facet, rule in enumerate(facet_rules(model.dim, deviation.rule)):
        own = np.flatnonzero(sides.facets == facet)
        for batch in model.maps.batches(len(rule) * model.dim**2, sides.cells[own]):
            rows = own[np.searchsorted(sides.cells[own], batch.cells)]
            stress, gradient = (
                fields.stress.values(batch, rule),
                fields.displacement.gradients(batch, rule),
            )
            traction = matvec(stress.reshape(*normals[rows].shape, -1), normals[rows])
            surface.traction[rows] = np.linalg.norm(traction, axis=2) / areas[rows]
            surface.stress[rows] = np.linalg.norm(stress, axis=2)
            surface.strain[rows] = np.linalg.norm(symmetric_part(gradient), axis=2)
            surface.gradient[rows] = np.linalg.norm(gradient, axis=2)
    return surface


def _change_of_work(loaded: Fields, moved: Fields, deviation: Deviation) -> float:
    """The work of one solution's loads and beds on another, on the truer cells less on the mesh."""
    model, displacement = loaded.model, moved.discrete
    degree, works = model.element.degree + 2 * deviation.maps.degree, []
    for body in (model.with_maps(deviation.maps), model):
        loads = body.loads(degree)
        sides = body.with_bed_forces(loads.sides, loaded.discrete.trace)
        on_sides = np.vdot(sides, model.traces.gather(displacement.trace))
        works.append(on_sides + np.vdot(loads.cells, displacement.displacement))
    return total(model.comm, works[0] - works[1])
