"""A solid's surface alone, meshed just well enough to measure and to draw its faces."""

import gmsh
import numpy as np

from . import DEFAULT_SIZE, LEAST_SIZE
from .model import Array, Entity, extents, mesh_faces, set_options, simplices

# The facets to a full turn, and their order.
_PER_CIRCLE, _ORDER = 12, 4
# A ray leaves a face this far off its normal, so that it meets no edge of a regular mesh.
_TILT = np.array([0.0123, 0.0271, 0.0319])


def mesh_surface(faces: list[Entity]) -> list[bool]:
    """Mesh the faces whatever the model's sizes. Says which of a closed surface's face inwards."""
    model, diameter = gmsh.model, float(np.linalg.norm(extents()))
    model.mesh.removeConstraints()
    for field in model.mesh.field.list():
        model.mesh.field.remove(field)
    sizes = {"MeshSizeMin": LEAST_SIZE * diameter, "MeshSizeMax": DEFAULT_SIZE * diameter}
    set_options(MeshSizeFromPoints=0, MeshSizeExtendFromBoundary=0, MeshSizeFactor=1, **sizes)
    set_options(MeshSizeFromCurvature=_PER_CIRCLE, LcIntegrationPrecision=1e-3, RecombineAll=0)
    set_options(ElementOrder=1, HighOrderOptimize=0, SecondOrderIncomplete=0, SecondOrderLinear=0)
    mesh_faces(faces)
    meshes = simplices(faces)
    everything = np.concatenate(meshes)
    inwards = [_faces_inwards(own, everything) for own in meshes]
    model.mesh.setOrder(_ORDER)
    return inwards


def _faces_inwards(face: Array, surface: Array) -> bool:
    """Whether a ray from a face's largest triangle crosses the surface an odd number of times."""
    normals = np.cross(face[:, 1] - face[:, 0], face[:, 2] - face[:, 0])
    largest = np.linalg.norm(normals, axis=1).argmax()
    direction = normals[largest] / np.linalg.norm(normals[largest]) + _TILT
    corners = surface - face[largest].mean(axis=0)
    # The volumes between the ray and each edge have one sign if its line meets the triangle.
    spanned = np.cross(corners, np.roll(corners, -1, axis=1))
    sides, volumes = spanned @ direction, np.vecdot(spanned[:, 0], corners[:, 2])
    is_ahead = (sides * volumes[:, None] > 0).all(axis=1)
    is_other = (surface != face[largest]).any(axis=(1, 2))
    return bool((is_ahead & is_other).sum() % 2)
