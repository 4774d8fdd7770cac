"""The solids of a CAD file: gluing those that touch, and finding those that nearly do."""

import re
from itertools import combinations
from time import process_time
from typing import Any

import gmsh
import numpy as np

from .model import Array, extents
from .sizes import is_too_thin

# A face is the same after gluing if its area and its centre are, to this share of the body's size.
_SAME = 1e-7
# Solids nearly touch within this share of that size.
_NEAR = 1e-3
# The search for gaps ends after so many processor seconds.
_SECONDS = 10.0


class Assembly:
    """The open model's solids, or its surfaces in the plane. They are glued at once.

    Args:
        bond: The widest gap or overlap to glue across.

    Attributes:
        renumbered: For each face whose number has changed, the one that it had, or ``None`` if it
            is new.
    """

    def __init__(self, bond: float) -> None:
        model = gmsh.model
        self._dim, self._size = model.getDimension(), float(np.linalg.norm(extents()))
        bodies = model.getEntities(self._dim)
        self._names = {tag: _name(model.getEntityName(dim, tag)) for dim, tag in bodies}
        self._regions = {tag: {tag} for tag in self._names}
        self.renumbered: dict[int, int | None] = {}
        if len(bodies) > 1:
            self._glue(bodies, bond)
        self._faces = {
            solid: {
                face for tag in own for face in model.getAdjacencies(self._dim, tag)[1].tolist()
            }
            for solid, own in self._regions.items()
        }

    def solids(self) -> list[dict[str, Any]]:
        """For each: its number and name in the file, its regions, and those that it is glued to."""
        return [
            {
                "number": solid,
                "name": name,
                "regions": sorted(self._regions[solid]),
                "touches": [
                    other
                    for other, faces in self._faces.items()
                    if other != solid and faces & self._faces[solid]
                ],
            }
            for solid, name in self._names.items()
        ]

    def shared_faces(self) -> dict[int, tuple[int, int]]:
        """For each face between two solids that do not overlap, their numbers."""
        return {
            face: (one, other)
            for one, other in combinations(self._names, 2)
            if self._regions[one].isdisjoint(self._regions[other])
            for face in self._faces[one] & self._faces[other]
        }

    def misses(self) -> tuple[list[dict[str, Any]], bool]:
        """All overlaps and the narrow gaps, and whether there was time to look for all gaps.

        Each has two ``solids``, a ``distance`` that is negative for an overlap, a ``point``, and
        the ``widest`` distance that gluing would have to bridge, unless that is not small.
        """
        found, near, end = [], _NEAR * self._size, process_time() + _SECONDS
        faces = set().union(*self._faces.values()) if len(self._faces) > 1 else ()
        boxes = {face: gmsh.model.getBoundingBox(self._dim - 1, face) for face in faces}
        others = []
        for pair in combinations(self._names, 2):
            if common := self._regions[pair[0]] & self._regions[pair[1]]:
                found.append({"solids": pair, **self._overlap(common, near)})
            else:
                others.append(pair)
        for pair in others:
            gaps = []
            for one, other in self._close_faces(pair, boxes, near):
                if process_time() > end:
                    return found, False
                distance, *points = gmsh.model.occ.getDistance(
                    self._dim - 1, one, self._dim - 1, other
                )
                if _SAME * self._size < distance < near:
                    gaps.append((distance, np.reshape(points, (2, 3)).mean(axis=0).tolist()))
            if gaps:
                (distance, point), widest = min(gaps), max(gaps)[0]
                found.append(
                    {"solids": pair, "distance": distance, "point": point, "widest": widest}
                )
        return found, True

    def _glue(self, bodies: list[tuple[int, int]], bond: float) -> None:
        old_tags, before = self._fingerprints()
        gmsh.option.setNumber("Geometry.ToleranceBoolean", bond)
        pieces = gmsh.model.occ.fragment(bodies, [])[1]
        gmsh.model.occ.synchronize()
        for (_, solid), own in zip(bodies, pieces, strict=True):
            self._regions[solid] = {tag for dim, tag in own if dim == self._dim}
            if not self._regions[solid]:
                raise ValueError(f"gluing has lost solid {solid}. Is bond wider than it is thick?")
        for tag, row in zip(*self._fingerprints(), strict=True):
            same = [old_tags[i] for i in np.flatnonzero(np.abs(before - row).max(axis=1) < _SAME)]
            if tag not in same:
                self.renumbered[tag] = same[0] if same else None

    def _fingerprints(self) -> tuple[list[int], Array]:
        """The faces' numbers, and their areas and centres in units of the body's size."""
        occ, faces = gmsh.model.occ, gmsh.model.getEntities(self._dim - 1)
        unit = self._size ** (self._dim - 2)
        rows = [[occ.getMass(*face) / unit, *occ.getCenterOfMass(*face)] for face in faces]
        return [tag for _, tag in faces], np.reshape(rows, (-1, 4)) / self._size

    def _overlap(self, regions: set[int], near: float) -> dict[str, Any]:
        """Its depth is that of a slab with its volume and its area."""
        model, dim = gmsh.model, self._dim
        faces = [face for tag in regions for face in model.getAdjacencies(dim, tag)[1]]
        area = sum(model.occ.getMass(dim - 1, face) for face in faces)
        depth = 2 * sum(model.occ.getMass(dim, tag) for tag in regions) / area
        vertex = model.getBoundary([(dim, min(regions))], recursive=True, combined=False)[0]
        return {
            "distance": -depth,
            "point": model.getValue(*vertex, []).tolist(),
            "widest": depth if depth < near else None,
            "too_thin": depth < near and is_too_thin(area, depth, dim),
        }

    def _close_faces(self, solids: tuple[int, int], boxes: Any, near: float) -> list[list[int]]:
        """Pairs of a face of each, whose boxes are near and which have no vertex in common."""
        one, other = (self._faces[solid] for solid in solids)
        first, second = sorted(one - other), sorted(other - one)
        a, b = (np.reshape([boxes[face] for face in own], (-1, 2, 3)) for own in (first, second))
        apart = np.maximum(a[:, None, 0] - b[None, :, 1], b[None, :, 0] - a[:, None, 1])
        pairs = [[first[i], second[j]] for i, j in np.argwhere(apart.max(axis=2) < near)]
        return [
            pair for pair in pairs if self._vertices(pair[0]).isdisjoint(self._vertices(pair[1]))
        ]

    def _vertices(self, face: int) -> set[tuple[int, int]]:
        return set(gmsh.model.getBoundary([(self._dim - 1, face)], False, False, recursive=True))


def _name(label: str) -> str:
    """The last part of a path such as "Shapes/frame/nut_1/nut & & 256/=>[0:1:1:3]/SOLID"."""
    parts = [re.sub(r"( &)+ \d+$", "", part).strip() for part in label.split("/")[1:]]
    unnamed = re.compile(r"|\d+|=>.*|SOLID|COMPOUND|Open CASCADE STEP translator.*")
    return next((part for part in reversed(parts) if not unnamed.fullmatch(part)), "")
