"""The stress averaged over a length: where it is largest, and a guaranteed interval there.

The mean of E : σ over a ball B is (σ, χE) / |B|. With Π the projection onto each cell's
polynomials, the part (σ, ΠχE) is a mean stress like any other. The rest is (σ - Πσ_h, χE - ΠχE),
which is at most the product of the two norms. A measure is convex, so its range follows from the
intervals for an orthonormal basis of tensors E whose first is its gradient.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from ..core.arrays import Array
from ..core.parallel import anywhere, gathered, largest, reduce, total
from ..elements.polynomials import Polynomials, kernel, unit_tensors
from ..estimators import estimate_of
from ..estimators.certificate import certificates
from ..postprocessing.fields import Fields
from ..solver.solve import solve_again
from ..statement.strain_field import StrainField
from .adjoints import Adjoint, check_solvable, strained
from .balls import ball_moments, fit_stress, rough_means
from .intervals import Interval, interval
from .measures import Measure
from .quantities import Result
from .samples import Samples

#: The most points at which a rough mean is tried.
TRIED = 400
# A search then tries so many closely, around the best.
_TRIED_CLOSELY = 60
# The simplices to a radius, for a rough mean and for a close one.
_ROUGH, _CLOSE = {2: 3.0, 3: 1.0}, {2: 10.0, 3: 2.5}
# The same for the interval, whose rule is checked against one that is half as fine.
_FINE = {2: 64.0, 3: 8.0}
# A trace, or a share of the weight's square, below this is rounding.
_ROUNDING = 1e-12
_CHANGES_VOLUME = "the mean pressure of an incompressible material has no bound"


def averaged_at(
    fields: Fields, measure: Measure, points: Array, length: float, closely: bool
) -> Array:
    """The severity of the mean stress within a length of some points, equal on all ranks."""
    if not len(points):
        return np.zeros(0)
    fineness = (_CLOSE if closely else _ROUGH)[fields.model.dim]
    return measure.severity(rough_means(fields, points, length, fineness))


def worst_point(
    fields: Fields, measure: Measure, samples: Samples, length: float
) -> tuple[Array, float]:
    """Of the samples' points, that whose averaged stress is worst for its strength; and that.

    No mean is worse than all that goes into it, so the search begins with the worst samples.
    """
    laws, dim = fields.model.laws, fields.model.dim
    strengths = np.broadcast_to(samples.strengths, samples.values.shape)
    points = np.dstack([samples.points, strengths]).reshape(-1, dim + 1)

    def merits(tried: Array, closely: bool) -> Array:
        means = averaged_at(fields, measure, tried[:, :dim], length, closely)
        return means * laws.weakness(tried[:, dim])

    tried = _spread(fields, points, samples.comparable(laws).values.ravel(), length / 2, TRIED)
    best = tried[merits(tried, False).argmax()]
    distances = np.linalg.norm(points[:, :dim] - best[:dim], axis=1)
    own = distances < length
    tried = _spread(fields, points[own], -distances[own], length / 8, _TRIED_CLOSELY)
    worst = tried[merits(tried, True).argmax()]
    return worst[:dim], float(worst[dim])


def _spread(fields: Fields, points: Array, merits: Array, width: float, count: int) -> Array:
    """The best of all ranks' points, with only one of a strength in each box of a grid.

    The strength is a last coordinate.
    """

    def best(points: Array, merits: Array) -> tuple[Array, Array]:
        order = np.argsort(-merits, kind="stable")
        boxes = np.column_stack([np.floor(points[:, :-1] / width), points[:, -1]])
        firsts = np.unique(boxes[order], axis=0, return_index=True)[1]
        rows = order[np.sort(firsts)[:count]]
        return points[rows], merits[rows]

    return best(*gathered(fields.model.comm, best(points, merits)))[0]


def averaged_interval(fields: Fields, measure: Measure, centre: Array, length: float) -> Interval:
    """The interval for the severity of the mean stress around a point. It takes adjoint solves."""
    ball, coarser = (_Ball(fields, centre, length, _FINE[fields.model.dim] / n) for n in (1, 2))
    basis, structure = (
        _basis(measure, ball.mean, fields.model.dim),
        fields.discrete.loading.structure,
    )
    adjoints = [ball.adjoint(tensor) for tensor in basis]
    for adjoint in adjoints:
        check_solvable(adjoint, structure, "An averaged principal stress")
    duals = list(map(Fields, solve_again(fields.discrete, [each.model for each in adjoints])))
    certificates([fields, *duals])
    found = [
        ball.widened(interval(fields, adjoint, dual), tensor)
        for tensor, adjoint, dual in zip(basis, adjoints, duals, strict=True)
    ]

    unsure = float(np.linalg.norm(ball.mean - coarser.mean)) * np.linalg.norm(
        measure.gradient(ball.mean)
    )
    ends = np.array([(each.result.lower, each.result.upper) for each in found])
    lower = ends[0, 0] * np.vdot(basis[0], measure.gradient(ball.mean)) - unsure
    upper = measure.severity(np.tensordot(list(product(*ends)), basis, 1)).max() + unsure
    reason = next(filter(None, (each.result.reason for each in found)), None)
    result = Result(float(lower + upper) / 2, float(lower), float(upper), reason, centre)
    return found[0]._replace(result=result)


def _basis(measure: Measure, stress: Array, dim: int) -> Array:
    """Orthonormal tensors that span all that the measure sees, beginning with its gradient."""
    units = unit_tensors(3)
    units = units[~units[:, :dim, dim:].any(axis=(1, 2))]
    gradient = np.tensordot(units, measure.gradient(stress), 2)
    first = gradient / np.linalg.norm(gradient)
    unseen = [] if measure.sees_pressure else [np.trace(units, axis1=1, axis2=2)]
    return np.tensordot(np.vstack([first, kernel(np.array([first, *unseen]))]), units, 1)


class _Ball:
    """The weight χ / |B| on the cells that it meets.

    Attributes:
        mean: The mean stress of the solution.
    """

    def __init__(self, fields: Fields, centre: Array, radius: float, fineness: float) -> None:
        self._fields, model = fields, fields.model
        space = Polynomials(model.dim, model.element.degree)
        cells, moments = ball_moments(model.maps, space, centre, radius, fineness)
        self._fit = fit = fit_stress(fields, cells)
        volumes = moments[:, 0] / space.values(np.zeros((1, model.dim)))[0, 0]
        volume = total(model.comm, volumes)
        self._moments, self._squares = moments / volume, volumes / volume**2
        self._projection = np.linalg.solve(fit.masses, self._moments[..., None])[..., 0]
        rests = self._squares - np.vecdot(self._projection, self._moments)
        self._rests = rests * (rests > _ROUNDING * self._squares)
        self.mean = reduce(model.comm, np.tensordot(self._moments, fit.stresses, 2)).reshape(3, 3)
        # A surface that is off changes what the ball holds.
        self._drift = 0.0
        if deviation := model.domain.deviation():
            gap = largest(model.comm, deviation.distances[np.isin(deviation.sides.cells, cells)])
            self._drift = gap / radius * float(np.linalg.norm(self.mean))

    def adjoint(self, tensor: Array) -> Adjoint:
        """That of the mean of tensor : σ, with the projected weight."""
        model, fit = self._fields.model, self._fit
        coefficients = np.zeros((len(model.maps), fit.space.size, model.dim**2))
        coefficients[fit.cells] = self._projection[..., None] * self._in_plane(tensor)[:, None]
        none = np.zeros(len(coefficients))
        field = StrainField(fit.space, coefficients, 0 * coefficients[..., 0], none, None)
        known = total(model.comm, self._moments * self._heat(tensor)[:, : fit.space.size])
        return Adjoint(strained(model, field), lambda *_: self._drift, lambda _: known)

    def widened(self, found: Interval, tensor: Array) -> Interval:
        """That adjoint's interval, with what the projection has left out."""
        model, fit, comm = self._fields.model, self._fit, self._fields.model.comm
        tensors, estimate = self._in_plane(tensor), estimate_of(self._fields, "robust")
        weighed = model.laws.weigh_strain(fit.cells, tensors[:, None])[:, 0]
        rests = np.bincount(fit.cells, self._rests * np.vecdot(weighed, weighed), len(model.maps))
        rest = total(comm, rests) ** 0.5
        extra = rest * (estimate.total + total(comm, fit.misses[self._rests > 0]) ** 0.5)
        shares = rests / (rest**2 or 1) + (estimate.cells / (estimate.total or 1)) ** 2
        cells = np.sqrt(found.cells**2 + extra * shares / 2)

        heat = np.linalg.norm(self._heat(tensor)[:, fit.space.size :], axis=1)
        extra += total(comm, heat * np.sqrt(self._squares * np.linalg.norm(fit.masses, 2, (1, 2))))
        traces = np.abs(tensors[:, :: model.dim + 1].sum(axis=1))
        result = found.result
        if anywhere(comm, model.laws.incompressible(fit.cells) & (traces > _ROUNDING)):
            result = replace(result, reason=_CHANGES_VOLUME)
        result = replace(result, lower=result.lower - extra, upper=result.upper + extra)
        return found._replace(result=result, cells=cells)

    def _in_plane(self, tensor: Array) -> Array:
        """For each cell, the tensor whose product with the model's stress is the 3×3 one's."""
        model, cells, dim = self._fields.model, self._fit.cells, self._fields.model.dim
        units = np.broadcast_to(np.eye(dim**2), (len(cells), dim**2, dim**2))
        return tensor[:dim, :dim].ravel() + tensor[2, 2] * model.laws.thickness_stress(cells, units)

    def _heat(self, tensor: Array) -> Array:
        """The coefficients of what a temperature adds to that product in plane strain."""
        heat, size = self._fields.model.eigenstrain, self._fit.space.size
        own = heat.thickness[self._fit.cells] if heat else np.zeros((len(self._rests), 0))
        return tensor[2, 2] * np.pad(own, ((0, 0), (0, max(size - own.shape[1], 0))))
