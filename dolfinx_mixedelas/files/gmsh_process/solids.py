"""Making one body of a CAD file: sewing loose faces, and gluing solids that touch."""

import gmsh
import numpy as np

from .model import Array, extents

# Edges this near each other, as a share of the body's size, are sewn: the least that closes it.
_SEWING = (1e-7, 1e-5, 1e-3)
# A face is the same after gluing if its area and its centre are, to this share of the body's size.
_SAME = 1e-7
# A model is torn if an edge misses its vertex by this share of that size. CAD programs leave 1e-4.
_TORN = 1e-2


def sew() -> None:
    """Join the loose surfaces of a file that has no solid, unless they lie in one plane."""
    model, size = gmsh.model, float(np.linalg.norm(extents()))
    if model.getDimension() != 2 or extents().min() < _SEWING[1] * size:
        return
    for tolerance in _SEWING:
        options = {"fixDegenerated": False, "fixSmallEdges": False, "fixSmallFaces": False}
        model.occ.healShapes(tolerance=tolerance * size, **options)
        model.occ.synchronize()
        if model.getDimension() == 3:
            return
    raise ValueError("its surfaces do not close into a solid, even when sewn. Export it as a solid")


def tear() -> tuple[float, Array] | None:
    """How far the worst edge of a torn model ends from its vertices, and where it ends."""
    model, gaps = gmsh.model, []
    for _, curve in model.getEntities(1):
        limits = np.ravel(model.getParametrizationBounds(1, curve))
        vertices = [model.getValue(0, tag, []) for tag in model.getAdjacencies(1, curve)[1]]
        for end in np.reshape(model.getValue(1, curve, limits), (2, 3)) if vertices else ():
            gaps.append((float(np.linalg.norm(end - vertices, axis=1).min()), end))
    widest = max(gaps, key=lambda gap: gap[0], default=None)
    return widest if widest and widest[0] > _TORN * np.linalg.norm(extents()) else None


def glue() -> dict[int, int | None]:
    """Glue solids that touch.

    Returns:
        For each face whose number has changed, the one that it had, or ``None`` if it is new.
    """
    model, dim = gmsh.model, gmsh.model.getDimension()
    if len(model.getEntities(dim)) < 2:
        return {}
    old_tags, before = _fingerprints(dim - 1)
    model.occ.removeAllDuplicates()
    model.occ.synchronize()
    changes: dict[int, int | None] = {}
    for tag, row in zip(*_fingerprints(dim - 1), strict=True):
        same = [old_tags[i] for i in np.flatnonzero(np.abs(before - row).max(axis=1) < _SAME)]
        if tag not in same:
            changes[tag] = same[0] if same else None
    return changes


def _fingerprints(dim: int) -> tuple[list[int], Array]:
    """The faces' numbers, and their areas and centres in units of the body's size."""
    occ, size, faces = gmsh.model.occ, np.linalg.norm(extents()), gmsh.model.getEntities(dim)
    rows = [[occ.getMass(*face) / size ** (dim - 1), *occ.getCenterOfMass(*face)] for face in faces]
    return [tag for _, tag in faces], np.reshape(rows, (-1, 4)) / size
