"""The gaps and overlaps that gluing has closed, measured on the solids as they were drawn.

Between planes, cylinders or spheres that are slightly apart, tilted or off centre, the distance is
a quadratic polynomial to first order. So that is what is kept of each face.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import gmsh
import numpy as np

from .model import Array, Entity, extents, simplices

_SAMPLES = 60
# Distances below this share of the body's size are the model's tolerance.
_NONE = 1e-7
# The polynomial may miss the distance by this share of its largest.
_MISSED = 0.02
# The polynomials are dependent on a face, to this share, as some of them vanish there.
_DEPENDENT = 3e-4


def clearances(
    shared: dict[int, tuple[int, int]], reopen: Callable[[], None], scale: float
) -> dict[int, tuple[Array, bool]]:
    """For each face that had a gap: Q such that it was (1, x)ᵀ Q (1, x), and whether that fits.

    Args:
        shared: For each meshed face between two solids, their numbers in the file.
        reopen: Reads the file into the current model.
        scale: From the model's lengths to those of the result.
    """
    dim, tolerance = gmsh.model.getDimension(), _NONE * float(np.linalg.norm(extents()))
    faces, found = [(dim - 1, tag) for tag in shared], {}
    samples = [_samples(face, own) for face, own in zip(faces, simplices(faces), strict=True)]
    with _another_model():
        reopen()
        for (tag, (one, other)), points in zip(shared.items(), samples, strict=True):
            feet = _onto(dim, one, points)
            across = _onto(dim, other, feet)
            gaps = np.linalg.norm(across - feet, axis=1)
            if gaps.max() > tolerance:
                is_inside = [gmsh.model.isInside(dim, one, point) for point in across]
                gaps *= np.where(is_inside, -1, 1)
                found[tag] = _fitted(scale * points[:, :dim], scale * gaps, scale * tolerance)
    return found


@contextmanager
def _another_model() -> Iterator[None]:
    name = gmsh.model.getCurrent()
    gmsh.model.add(f"{name}, as drawn")
    try:
        yield
    finally:
        gmsh.model.remove()
        gmsh.model.setCurrent(name)


def _samples(face: Entity, corners: Array) -> Array:
    """Points all over a face, given its mesh."""
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.ones(corners.shape[1]), _SAMPLES)
    chosen = corners[np.linspace(0, len(corners) - 1, _SAMPLES).round().astype(int)]
    return _nearest(face, np.einsum("pv,pvi->pi", weights, chosen))


def _nearest(face: Entity, points: Array) -> Array:
    """A point that Gmsh cannot project is infinitely far."""
    found = np.reshape(gmsh.model.getClosestPoint(*face, points.ravel())[0], (-1, 3))
    return found if len(found) == len(points) else np.full(points.shape, np.inf)


def _onto(dim: int, solid: int, points: Array) -> Array:
    """The nearest points on that face of a solid which is nearest to most of some points."""
    faces = [(dim - 1, tag) for tag in gmsh.model.getAdjacencies(dim, solid)[1]]
    boxes = np.reshape([gmsh.model.getBoundingBox(*face) for face in faces], (-1, 2, 1, 3))
    least = np.median(np.maximum(boxes[:, 0] - points, points - boxes[:, 1]).max(axis=2), axis=1)
    best, feet = np.inf, points
    for index in np.argsort(least):
        if least[index] < best:
            own = _nearest(faces[index], points)
            if (distance := float(np.median(np.linalg.norm(own - points, axis=1)))) < best:
                best, feet = distance, own
    return feet


def _fitted(points: Array, gaps: Array, tolerance: float) -> tuple[Array, bool]:
    centre, size, dim = points.mean(axis=0), np.ptp(points, axis=0).max(), points.shape[1]
    to_local = np.block(
        [[np.ones(1), np.zeros(dim)], [-centre[:, None] / size, np.eye(dim) / size]]
    )
    local = np.insert(points, 0, 1, axis=1) @ to_local.T
    products = (local[:, :, None] * local[:, None]).reshape(len(points), -1)
    coefficients = np.linalg.lstsq(products, gaps, rcond=_DEPENDENT)[0]
    fits = np.abs(products @ coefficients - gaps).max() <= _MISSED * np.abs(gaps).max() + tolerance
    return to_local.T @ coefficients.reshape(dim + 1, dim + 1) @ to_local, bool(fits)
