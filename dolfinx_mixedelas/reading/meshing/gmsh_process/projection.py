"""The nearest points on CAD curves and surfaces, whatever the size of their coordinates.

Gmsh's own search is slow on splines, and stops at an absolute tolerance, which is too coarse for a
small part. So a Gauss-Newton iteration starts from the nearest of some samples. It takes the points
of all entities at once, as a part has hundreds of entities with a few points on each.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache

import gmsh
import numpy as np

from .model import Array, Entity, grid_of, values_at
from .nearest import Nearest

# Samples to a direction, by the entity's dimension.
_SAMPLES = {1: 100, 2: 24}
_MOST_STEPS = 30
# A step below this share of the entity's size is the last.
_CONVERGED = 1e-12
# Tangents that are dependent to this degree, as at the pole of a sphere, span only a line.
_SINGULAR = 1e-9


class _Samples:
    """Points of one meshed entity. A curve has a second parameter too, which stays zero.

    They include the mesh's nodes, which tell apart the sheets of a surface that comes close to
    itself. None is at the end of a range, where a pole would leave the iteration no direction.
    """

    def __init__(self, entity: Entity) -> None:
        dim = entity[0]
        of_nodes = np.reshape(gmsh.model.mesh.getNodes(*entity)[2], (-1, dim))
        bounds = np.array(gmsh.model.getParametrizationBounds(*entity))
        inner = np.linspace(bounds[0], bounds[1], 2 * _SAMPLES[dim] + 1)[1::2]
        parameters = np.vstack([grid_of(list(inner.T)), of_nodes])
        self.parameters, self.bounds = _padded(parameters), _padded(bounds)
        points = values_at(entity, parameters)
        self.tree, self.size = Nearest(points), np.ptp(points, axis=0).max()


class Projector:
    """Projects points that lie near some meshed entities. A point's *owner* indexes those."""

    def __init__(self, entities: Sequence[Entity]) -> None:
        self._entities = entities
        self._samples = cache(lambda owner: _Samples(entities[owner]))

    def __call__(self, owners: Array, points: Array) -> tuple[Array, Array]:
        """The nearest points (n, 3), and their parameters (n, 2)."""
        order = np.argsort(owners, kind="stable")
        nearest, parameters = np.empty((len(points), 3)), np.empty((len(points), 2))
        nearest[order], parameters[order] = self._project(owners[order], points[order])
        return nearest, parameters

    def _project(self, owners: Array, points: Array) -> tuple[Array, Array]:
        """The same, for sorted owners."""
        starts, sizes = np.empty((len(points), 2)), np.empty(len(points))
        bounds = np.empty((2, len(points), 2))
        for owner, run in _runs(owners):
            samples = self._samples(owner)
            starts[run] = samples.parameters[samples.tree.find(points[run])[:, 0]]
            bounds[:, run], sizes[run] = samples.bounds[:, None], samples.size
        nearest, parameters = self._descend(owners, points, starts, bounds, sizes)

        # At the end of a parameter's range the way may lead on, across a seam or a pole.
        at_end = ((parameters <= bounds[0]) | (parameters >= bounds[1])) & (bounds[0] < bounds[1])
        distances = np.linalg.norm(points - nearest, axis=1)
        rows = np.flatnonzero(at_end.any(axis=1) & (distances > _CONVERGED * sizes))
        stuck, limits = (owners[rows], points[rows]), (bounds[:, rows], sizes[rows])
        for guess in self._other_guesses(*stuck, parameters[rows], bounds[:, rows]):
            other, its_parameters = self._descend(*stuck, guess, *limits)
            gaps = np.linalg.norm(points[rows] - other, axis=1)
            better = gaps < distances[rows]
            nearest[rows[better]], parameters[rows[better]] = other[better], its_parameters[better]
            distances[rows[better]] = gaps[better]
        return nearest, parameters

    def _other_guesses(
        self, owners: Array, points: Array, stuck: Array, bounds: Array
    ) -> Iterator[Array]:
        """Each range's other end where that is across a seam, and Gmsh's answer."""
        (low, high), here = bounds, self._values(owners, stuck)
        across = np.where(stuck <= low, high, np.where(stuck >= high, low, stuck))
        distances = np.linalg.norm(points - here, axis=1)
        for flipped in (np.where(axis, across, stuck) for axis in np.eye(2, dtype=bool)):
            is_seam = np.linalg.norm(self._values(owners, flipped) - here, axis=1) < distances
            yield np.where(is_seam[:, None], flipped, stuck)

        from_gmsh = stuck.copy()
        for owner, run in _runs(owners):
            dim, tag = self._entities[owner]
            with suppress(Exception):  # Gmsh raises nothing more specific.
                found = gmsh.model.getClosestPoint(dim, tag, points[run].ravel())[1]
                from_gmsh[run, :dim] = np.reshape(found, (run.stop - run.start, dim))
        yield from_gmsh

    def _descend(
        self, owners: Array, points: Array, parameters: Array, bounds: Array, sizes: Array
    ) -> tuple[Array, Array]:
        """Damped Gauss-Newton steps from given parameters, within their ranges."""
        nearest, tolerances = self._values(owners, parameters), _CONVERGED * sizes
        low, high = np.minimum(bounds[0], parameters), np.maximum(bounds[1], parameters)
        active, damping = np.arange(len(points)), np.ones((len(points), 1))
        for _ in range(_MOST_STEPS):
            if not len(active):
                break
            gaps = points[active] - nearest[active]
            tangents = self._ask(gmsh.model.getDerivative, owners[active], parameters[active], 6)
            steps = damping[active] * _least_squares(
                np.nan_to_num(tangents).reshape(-1, 2, 3), gaps
            )
            trial = np.clip(parameters[active] + steps, low[active], high[active])
            moved = self._values(owners[active], trial)
            travelled = np.linalg.norm(moved - nearest[active], axis=1)
            before, after = np.linalg.norm([gaps, points[active] - moved], axis=2)
            nearer = after <= before + tolerances[active]
            parameters[active[nearer]], nearest[active[nearer]] = trial[nearer], moved[nearer]
            damping[active[~nearer]] /= 4
            active = active[travelled > tolerances[active]]
        return nearest, parameters

    def _values(self, owners: Array, parameters: Array) -> Array:
        return self._ask(gmsh.model.getValue, owners, parameters, 3)

    def _ask(
        self, function: Callable[..., Array], owners: Array, parameters: Array, width: int
    ) -> Array:
        """One of Gmsh's functions of an entity and its parameters, as rows filled up with zeros."""
        rows = np.zeros((len(owners), width))
        for owner, run in _runs(owners):
            dim, tag = self._entities[owner]
            found = function(dim, tag, parameters[run, :dim].ravel())
            found = np.reshape(found, (run.stop - run.start, -1))
            rows[run, : found.shape[1]] = found
        return rows


def _runs(owners: Array) -> Iterator[tuple[int, slice]]:
    """Each of some sorted owners, with its rows."""
    starts = np.flatnonzero(np.diff(owners, prepend=-1)).tolist()
    return zip(
        owners[starts].tolist(), map(slice, starts, [*starts[1:], len(owners)]), strict=False
    )


def _padded(parameters: Array) -> Array:
    return np.hstack([parameters, np.zeros((len(parameters), 2 - parameters.shape[1]))])


def _least_squares(tangents: Array, gaps: Array) -> Array:
    """The change of two parameters that closes as much of each gap as the tangents can."""
    lengths = np.sqrt(np.einsum("pji,pji->pj", tangents, tangents))
    lengths[lengths == 0] = np.inf
    along = np.einsum("pji,pi->pj", tangents, gaps) / lengths
    cosines = np.einsum("pi,pi->p", tangents[:, 0], tangents[:, 1]) / lengths[:, 0] / lengths[:, 1]
    diagonal, cosines = 1 + _SINGULAR, cosines[:, None]
    return (diagonal * along - cosines * along[:, ::-1]) / (diagonal**2 - cosines**2) / lengths
