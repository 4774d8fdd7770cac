"""The hot spots of one solution: its singular places and its finite peaks, ranked."""

from dataclasses import replace
from functools import partial
from math import factorial
from numbers import Real
from typing import NamedTuple

import numpy as np

from ..core import progress
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.parallel import gathered, largest, total
from ..core.tolerances import NOISE
from ..elements import simplex
from ..estimators.certificate import certificate
from ..geometry.describing import describe
from ..geometry.maps import Sides
from ..postprocessing.fields import Fields
from ..statement.model import Model
from ..units import numbers_text, tidy
from .averaged import TRIED, averaged_at, averaged_interval, worst_point
from .intervals import Interval
from .measures import Measure, measure_named
from .peaks import Heights, finite_heights, vertex_heights, worst_on_slopes
from .pollution import Pollution
from .quantities import PeakStress, Result
from .samples import Samples, sample_stress
from .singularities import Singularities, remedy, singularities

# The default length for averaging, as a share of the body's mean thickness.
_OF_THICKNESS = 0.1
# The most spots of each kind, and the share of the worst one's stress below which none matters.
_MOST_SPOTS, _MATTERS = 4, 0.25
# A finite peak is still worth its cells at this share of a singular place's averaged stress.
_BESIDE_SINGULAR = 0.05
# A jump below this share of the stress leaves a peak that can be settled.
_SLIGHT_JUMP = 0.1

_ESTIMATE = "a stress at a point has no guaranteed bound, so the band is an estimate"
_UNREFINED = "the mesh is not refined for the stress beside a singular place"


class Spots(NamedTuple):
    """A peak stress, with what adaptivity needs of it.

    Attributes:
        result: The result.
        rivals: The highest finite peak, if one matters, and then what may overtake it.
        pollution: What errors elsewhere do to those.
        rounding: The half-width below which no band can get.
        order: The power of the cells' size with which a band narrows on the first meshes.
    """

    result: Result
    rivals: Heights
    pollution: Pollution
    rounding: float
    order: int


def check_peak(quantity: PeakStress, model: Model) -> None:
    """Refuse an unknown measure or boundary, or a length that is none."""
    measure_named(quantity.measure)
    if quantity.where is not None:
        model.sides(quantity.where)
    over = quantity.over
    if over is None:
        return
    if isinstance(over, bool) or not (isinstance(over, Real) and 0 < over < np.inf):
        raise InputError(f"over must be a positive length, not {over!r}.")
    if over < largest(model.comm, model.maps.resolution) / NOISE:
        raise InputError(f"over is {over:g}, which is too short for the body's coordinates.")


def find_spots(fields: Fields, quantity: PeakStress) -> Spots:
    """The peak is singular if any place is, and otherwise it is the highest finite one."""
    model, measure = fields.model, _measure(fields, quantity)
    rank = partial(_rank, model)
    with progress.task(f"looking for hot spots in {model.domain.num_cells:,} cells"):
        samples, (length, stress) = sample_stress(fields, quantity.where, measure), _scales(fields)
        places = _on(model, quantity, _carrying_stress(fields, singularities(fields)))
        is_infinite = np.isinf(places.jumps)
        infinite = _singular_spots(fields, measure, samples, places.take(is_infinite), length)
        # Beside an infinite peak, a place that no mesh settles is set aside like a singular one.
        heights = _at(model, places, vertex_heights(model, samples))
        is_aside = (places.jumps > _SLIGHT_JUMP * heights) & bool(infinite)
        steps = places.take(is_aside & ~is_infinite)
        infinite += _singular_spots(fields, measure, samples, steps, length)
        aside, beside, samples = places.take(is_aside), None, samples.comparable(model.laws)
        rivals, is_slope = finite_heights(model, samples, aside, places.take(~is_aside), length)
        if infinite:
            if slope := worst_on_slopes(model, samples, aside, is_slope, length):
                beside = _as_asked(_on_slope(*slope, length), quantity)
            least = _BESIDE_SINGULAR * max(map(rank, infinite))
            rivals = rivals.take(np.arange(len(rivals.values) * (rivals.values > least).any()))
        pollution, rounding = Pollution(fields, rivals.points, rivals.values), NOISE * stress
        halves = np.maximum(rivals.local + pollution.totals, rounding)
        finite = _finite_spots(fields, measure, rivals, halves, length)

    least = max(_MATTERS * max(abs(rank(spot)) for spot in [*finite, *infinite]), rounding)
    others = (spot for spot in [*finite[1:], *infinite[1:]] if rank(spot) > least)
    spots = sorted([*finite[:1], *infinite[:1], *others], key=rank, reverse=True)
    signed = tuple(_as_asked(spot, quantity) for spot in spots)
    result = replace(_as_asked((infinite or finite)[0], quantity), spots=signed, beside=beside)
    return Spots(result, rivals, pollution, rounding, max(model.element.degree, 2))


def find_averaged(fields: Fields, quantity: PeakStress) -> Interval:
    """The same for a peak with ``over``, which has one spot."""
    measure, length = _measure(fields, quantity), float(quantity.over or 0)
    with progress.task(f"averaging the stress in {fields.model.domain.num_cells:,} cells"):
        samples = sample_stress(fields, quantity.where, measure)
        point, strength = worst_point(fields, measure, samples, length)
    found = averaged_interval(fields, measure, point, length)
    place = f"the body within {length:g} of the point"
    spot = replace(found.result, place=place, averaged=found.result.value, over=length)
    spot = _as_asked(replace(spot, point=tidy(point, length), strength=_given(strength)), quantity)
    return found._replace(result=replace(spot, spots=(spot,)))


def _measure(fields: Fields, quantity: PeakStress) -> Measure:
    check_peak(quantity, fields.model)
    measure = measure_named(quantity.measure)
    if measure.sees_pressure and fields.discrete.loading.structure.enclosure.parts.any():
        raise InputError(
            "The principal stress has no single value: the supports enclose an incompressible "
            "body, so its pressure is fixed only up to a constant."
        )
    return measure


def _scales(fields: Fields) -> tuple[float, float]:
    """The default length for averaging, to two digits, and the size of the solution as a stress."""
    model, maps, dim = fields.model, fields.model.maps, fields.model.dim
    outer, centre = (
        Sides(*np.nonzero(model.domain.skeleton.exterior)),
        np.full((1, dim - 1), 1 / dim),
    )
    area = total(model.comm, np.linalg.norm(maps.on_sides(outer, centre)[1], axis=2))
    volumes = maps.affine.volume[:, 0] / factorial(dim)
    thickness = 2 * total(model.comm, volumes) / (area / factorial(dim - 1))
    compliance = total(model.comm, volumes / model.laws.shear_modulus())
    return float(f"{_OF_THICKNESS * thickness:.1g}"), fields.discrete.scale / compliance**0.5


def _carrying_stress(fields: Fields, singular: Singularities) -> Singularities:
    """Without the places around which the solution is exact, and so a polynomial."""
    errors = _at(fields.model, singular, _around(fields.model, certificate(fields).squares))
    is_inexact = errors > (NOISE * fields.discrete.scale) ** 2
    return singular.take(np.isin(singular.places, singular.places[is_inexact]))


def _on(model: Model, quantity: PeakStress, singular: Singularities) -> Singularities:
    """The vertices that are on the boundary which is asked about."""
    if quantity.where is None:
        return singular
    skeleton, (cells, facets) = model.domain.skeleton, model.sides(quantity.where)
    vertices = skeleton.cell_vertices[cells[:, None], simplex.facet_vertices(model.dim)[facets]]
    return singular.take(_at(model, singular, skeleton.vertices.any(vertices)))


def _around(model: Model, of_cells: Array) -> Array:
    """For each vertex, the largest value of its cells."""
    skeleton = model.domain.skeleton
    values = np.broadcast_to(of_cells[:, None], skeleton.cell_vertices.shape)
    return skeleton.vertices.max(skeleton.cell_vertices, values)


def _at(model: Model, singular: Singularities, values: Array) -> Array:
    """Values of the vertices, for those of the singular places."""
    numbers = model.domain.skeleton.vertices.numbers
    own = np.isin(numbers, singular.vertices)
    numbers, values = gathered(model.comm, [numbers[own], values[own]])
    order = np.argsort(numbers)
    return values[order[np.searchsorted(numbers, singular.vertices, sorter=order)]]


def _singular_spots(
    fields: Fields, measure: Measure, samples: Samples, singular: Singularities, length: float
) -> list[Result]:
    """The worst places, each at its worst vertex."""
    model = fields.model
    heights = _at(model, singular, vertex_heights(model, samples))
    squares = fields.stress.energies() * model.laws.shear_modulus() / model.maps.affine.volume[:, 0]
    rows = np.argsort(-_at(model, singular, _around(model, squares)), kind="stable")[:TRIED]
    strengths = -_at(model, singular, _around(model, -model.laws.strength()))
    rough = averaged_at(fields, measure, singular.points[rows], length, closely=False)
    rough *= model.laws.weakness(strengths[rows])
    rows = rows[np.argsort(-rough, kind="stable")]
    rows = rows[np.sort(np.unique(singular.places[rows], return_index=True)[1])][:_MOST_SPOTS]
    averages = averaged_at(fields, measure, singular.points[rows], length, closely=True)
    spots = []
    for row, averaged in zip(rows, averages.tolist(), strict=True):
        is_here = singular.vertices == singular.vertices[row]
        is_here &= singular.places == singular.places[row]
        point, rate = tidy(singular.points[row], length), float(singular.rates[is_here].max())
        place, value = str(singular.kinds[row]), max(float(heights[row]), averaged)
        reason = _why_singular(place, point, rate, np.isinf(singular.jumps[row]))
        found = Result(
            value, averaged, np.inf, reason, point, True, rate, strength=_given(strengths[row])
        )
        spots.append(replace(found, place=place, averaged=averaged, over=length))
    return sorted(spots, key=partial(_rank, model), reverse=True)


def _why_singular(place: str, point: Array, rate: float, is_infinite: bool) -> str:
    growth = "It grows like ln r" if is_infinite else "It depends on the direction from there"
    if rate:
        growth = (
            f"It grows like r^-{rate:.2f}, or by {2**rate - 1:.0%} each time the cells are halved"
        )
    return (
        f"the stress is singular at {numbers_text(point)}, {place}. {growth}, so no mesh gives "
        f"its value. {remedy(place)}, or assess the stress averaged over a length"
    )


def _finite_spots(
    fields: Fields, measure: Measure, rivals: Heights, halves: Array, length: float
) -> list[Result]:
    """The highest summits. Those of one face whose bands overlap are one, as along a fillet."""
    values, rows = rivals.values, list[int]()
    for row in np.flatnonzero(rivals.is_summit | (np.arange(len(values)) == 0)).tolist():
        is_same = rivals.labels[rows] == rivals.labels[row]
        is_same |= (
            np.linalg.norm(rivals.points[rows] - rivals.points[row], axis=1) < rivals.sizes[row]
        )
        is_same &= values[rows] - halves[rows] <= values[row] + halves[row]
        if not is_same.any():
            rows = [*rows, row][:_MOST_SPOTS]

    averages, spots = averaged_at(fields, measure, rivals.points[rows], length, closely=True), []
    for row, averaged in zip(rows, averages.tolist(), strict=True):
        lower, upper = values[row] - halves[row], values[row] + halves[row]
        if row == 0:  # Any rival may turn out to be the highest.
            upper = (values + halves).max()
        point = tidy(rivals.points[row], rivals.sizes[row])
        strength = rivals.strengths[row]
        band = np.array([values[row], lower, upper]) / fields.model.laws.weakness(strength)
        value, lower, upper = band.tolist()
        found = Result(value, lower, upper, _ESTIMATE, point, strength=_given(strength))
        place = describe(fields.model.domain, int(rivals.labels[row]), point)
        spots.append(replace(found, place=place, averaged=averaged, over=length))
    return spots


def _on_slope(point: Array, value: float, error: float, strength: float, length: float) -> Result:
    found = Result(value, value - error, value + error, _UNREFINED, tidy(point, length))
    return replace(found, place="beside a singular place", over=length, strength=_given(strength))


def _rank(model: Model, spot: Result) -> float:
    """A spot's stress, times its material's weakness."""
    stress = spot.averaged or 0.0 if spot.singular else spot.value
    return stress * float(model.laws.weakness(np.array(spot.strength or np.inf)))


def _given(strength: float) -> float | None:
    return float(strength) if strength < np.inf else None


def _as_asked(spot: Result, quantity: PeakStress) -> Result:
    """A spot with its quantity, and with the measure in place of its severity."""
    spot = replace(spot, quantity=quantity)
    if measure_named(quantity.measure).sign > 0:
        return spot
    averaged = spot.averaged and -spot.averaged
    return replace(spot, value=-spot.value, lower=-spot.upper, upper=-spot.lower, averaged=averaged)
