"""The nearest points on a CAD curve or surface, whatever the size of its coordinates."""

from contextlib import suppress

import gmsh
import numpy as np

from .model import Array, Entity, parameter_grid, values_at
from .nearest import Nearest

# Samples to a direction, by the entity's dimension, and how many near ones hold an inner one.
_SAMPLES, _NEIGHBOURS = {1: 100, 2: 24}, 64
_MOST_STEPS = 30
# A step below this share of the entity's size is the last.
_CONVERGED = 1e-12
# The two ends of a range are a seam if their points are within this share of that size.
_SEAM = 1e-6
# Tangents that are dependent to this degree, as at the pole of a sphere, span only a line.
_SINGULAR = 1e-9


class Projector:
    """Projects points that lie near one meshed entity.

    Gmsh's own search is slow on splines, and stops at an absolute tolerance, which is too coarse
    for a small part. So a Gauss-Newton iteration starts from the nearest of some samples. They
    include the mesh's nodes, which tell apart the sheets of a surface that comes close to itself.
    """

    def __init__(self, entity: Entity) -> None:
        self._entity, dim = entity, entity[0]
        self._bounds = np.array(gmsh.model.getParametrizationBounds(*entity))
        of_nodes = np.reshape(gmsh.model.mesh.getNodes(*entity)[2], (-1, dim))
        self._samples = np.vstack([parameter_grid(entity, _SAMPLES[dim]), of_nodes])
        points = values_at(entity, self._samples)
        self._tree, self._tolerance = Nearest(points), _CONVERGED * np.ptp(points, axis=0).max()
        self._seam = _SEAM / _CONVERGED * self._tolerance

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The nearest points (n, 3), and their parameters."""
        nearest, parameters = self._descend(points, self._samples[self._tree.find(points)[:, 0]])
        # At the end of a parameter's range the way may lead on, across a seam or a pole.
        stuck = ((parameters <= self._bounds[0]) | (parameters >= self._bounds[1])).any(axis=1)
        distances = np.linalg.norm(points - nearest, axis=1)
        rows = np.flatnonzero(stuck & (distances > self._tolerance))
        for guess in self._other_guesses(points[rows], parameters[rows]) if len(rows) else ():
            other, its_parameters = self._descend(points[rows], guess)
            gaps = np.linalg.norm(points[rows] - other, axis=1)
            better = gaps < distances[rows]
            nearest[rows[better]], parameters[rows[better]] = other[better], its_parameters[better]
            distances[rows[better]] = gaps[better]
        return nearest, parameters

    def _other_guesses(self, points: Array, stuck: Array) -> list[Array]:
        """A sample away from the ends of the ranges, each range's other end, and Gmsh's answer."""
        low, high = self._bounds
        inner = ((self._samples > low) & (self._samples < high)).all(axis=1)
        near = self._tree.find(points, _NEIGHBOURS)
        guesses = [self._samples[near[np.arange(len(near)), inner[near].argmax(axis=1)]]]
        across = np.where(stuck <= low, high, np.where(stuck >= high, low, stuck))
        here = values_at(self._entity, stuck)
        for flipped in (np.where(axis, across, stuck) for axis in np.eye(len(low), dtype=bool)):
            is_seam = np.linalg.norm(values_at(self._entity, flipped) - here, axis=1) < self._seam
            guesses.append(np.where(is_seam[:, None], flipped, stuck))
        with suppress(Exception):  # Gmsh raises nothing more specific.
            found = gmsh.model.getClosestPoint(*self._entity, points.ravel())[1]
            guesses.append(np.reshape(found, stuck.shape))
        return guesses

    def _descend(self, points: Array, parameters: Array) -> tuple[Array, Array]:
        """Damped Gauss-Newton steps from given parameters, within their ranges."""
        entity, nearest = self._entity, values_at(self._entity, parameters)
        low, high = np.minimum(self._bounds[0], parameters), np.maximum(self._bounds[1], parameters)
        active, damping = np.arange(len(points)), np.ones((len(points), 1))
        for _ in range(_MOST_STEPS):
            gaps = points[active] - nearest[active]
            derivatives = gmsh.model.getDerivative(*entity, parameters[active].ravel())
            tangents = np.nan_to_num(np.reshape(derivatives, (len(active), entity[0], 3)))
            steps = damping[active] * _least_squares(tangents, gaps)
            trial = np.clip(parameters[active] + steps, low[active], high[active])
            moved = values_at(entity, trial)
            travelled = np.linalg.norm(moved - nearest[active], axis=1)
            before, after = np.linalg.norm([gaps, points[active] - moved], axis=2)
            nearer = after <= before + self._tolerance
            parameters[active[nearer]], nearest[active[nearer]] = trial[nearer], moved[nearer]
            damping[active[~nearer]] /= 4
            active = active[travelled > self._tolerance]
            if not len(active):
                break
        return nearest, parameters


def _least_squares(tangents: Array, gaps: Array) -> Array:
    """The change of parameters that closes as much of each gap as the tangents can."""
    lengths = np.linalg.norm(tangents, axis=2)
    lengths[lengths == 0] = np.inf
    units = tangents / lengths[..., None]
    normal = units @ units.mT + _SINGULAR * np.eye(units.shape[1])
    return np.linalg.solve(normal, units @ gaps[..., None])[..., 0] / lengths
