"""The requests that the Gmsh process answers."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import takewhile
from typing import Any

import gmsh
import numpy as np

from . import counting, solids
from .assembly import Assembly
from .clearances import clearances
from .landmarks import Landmarks
from .model import (
    NO_SIZE,
    Array,
    Entity,
    count_elements,
    is_curved,
    is_discrete,
    is_graded,
    largest_size,
    option,
    set_options,
)
from .projection import Projector
from .sizes import follow_shape
from .surface import mesh_surface


class Session:
    """One file in Gmsh. Each method returns plain data, or raises with a message for the user."""

    def __init__(self) -> None:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        _silence()
        self._curved: list[Entity] = []
        self._projector = Projector(self._curved)
        self._has_own_mesh = False
        self._assembly: Assembly | None = None
        self._bonded: str | None = None  # The file, if gluing may have closed gaps in it
        self._scale = 1.0  # From the model's lengths to the mesh's

    def read(self, path: str, by_physical_tag: bool) -> dict[str, Any]:
        """The contents of a mesh file.

        Version 2 gives each element a physical tag of its own, which Gmsh would spread over the
        element's whole entity. ``by_physical_tag`` makes each such tag an entity instead.
        """
        set_options(SwitchElementTags=by_physical_tag, PartitionConvertMsh2=0)
        gmsh.open(path)
        _join_partitions()
        if by_physical_tag and all(tag == 0 for _, tag in gmsh.model.getEntities()):
            gmsh.clear()
            return self.read(path, False)
        return self._contents(gmsh.model.getEntities(), by_physical_tag)

    def open(self, path: str, size: float | None, bond: float, scale: float) -> dict[str, Any]:
        """Open a geometry, and say what the choice of a mesh depends on.

        All lengths in requests and answers are ``scale`` times the model's. The model itself stays
        as it is, so every unit gives the same mesh.
        """
        gmsh.open(path)
        _silence()
        self._bonded = path if bond else None
        _sew(path)
        model, dim = gmsh.model, gmsh.model.getDimension()
        if dim < 2:
            raise ValueError("it defines no surface or volume")
        if not (is_script := path.lower().endswith(".geo")):
            self._assembly = Assembly(bond / scale)
        _join_partitions()
        # Gmsh would apply its factor when it saves the mesh.
        self._scale = scale * option("ScalingFactor")
        if not self._scale > 0:
            raise ValueError("Mesh.ScalingFactor must be positive")
        # A mesh that the script made may hold more than the geometry does, such as a crack.
        self._has_own_mesh = count_elements(dim) > 0
        if size is not None:
            self._set_size(size / self._scale)
        self._curved += [e for e in model.getEntities() if 0 < e[0] < dim and is_curved(e)]
        tear = None if is_script else solids.tear()
        return {
            "dim": dim,
            "has_own_mesh": self._has_own_mesh,
            "is_graded": is_graded() or option("MeshSizeFromCurvature") > 0,
            "faces": len(model.getEntities(dim - 1)),
            "tear": tear and (scale * tear[0], scale * tear[1]),
            "loose_faces": 0 if is_script else solids.count_loose_faces(),
            "solids": self._assembly.solids() if self._assembly else [],
            "cells": count_elements(dim) or counting.rough_count(),
        }

    def near_misses(self) -> dict[str, Any]:
        """Where the open geometry's solids nearly touch, or overlap."""
        misses, has_searched_all = self._assembly.misses() if self._assembly else ([], True)
        for miss in misses:
            for key in ("distance", "point", "widest"):
                miss[key] = miss[key] and self._scale * np.array(miss[key])
        return {"misses": misses, "has_searched_all": has_searched_all}

    def count(self) -> float:
        """About how many cells the open geometry asks for. Nothing else can be asked after it."""
        return counting.count_by_trials()

    def generate(
        self,
        per_circle: int,
        is_coarse: bool,
        spots: Array,
        features: Array,
        options: dict[str, float],
    ) -> dict[str, Any]:
        """Mesh the open geometry.

        Args:
            per_circle: The facets to a full turn of a curve. Zero leaves all sizes to the file.
            is_coarse: Whether cells are otherwise to be as large as they can.
            spots: Rows of a point and the cell size that it needs.
            features: Likewise, at features of the model that an earlier mesh has missed.
            options: Gmsh's meshing options to change.
        """
        model, dim = gmsh.model, gmsh.model.getDimension()
        entities = _entities()
        bodies = [entity for entity in entities if entity[0] == dim]
        if not self._has_own_mesh:
            model.mesh.clear()
            set_options(ElementOrder=1, **options)
            with _naming_face(dim):
                if per_circle:
                    small = (spots / self._scale, features / self._scale)
                    follow_shape(self._curved, per_circle, is_coarse, *small)
                model.mesh.generate(dim)
            for _, tag in bodies:
                if not count_elements(dim, tag):
                    raise ValueError(
                        f"it left {('surface', 'volume')[dim - 2]} {tag} without cells"
                    )
        merged = self._has_own_mesh and any(map(is_discrete, bodies))
        return {**self._contents(entities, False, self._clearances()), "merged": merged}

    def surface(self) -> dict[str, Any]:
        """Mesh the faces of an open solid, and say which bodies each lies between.

        A face on the surface has one body on both of its ``sides``.
        """
        model, entities = gmsh.model, _entities()
        bodies, sides = [tag for dim, tag in entities if dim == 3], {}
        for face in model.getEntities(2):
            if own := [
                bodies.index(tag) for tag in model.getAdjacencies(*face)[0] if tag in bodies
            ]:
                sides[face] = (own[0], own[-1])
        outer = [face for face, (one, other) in sides.items() if one == other]
        inwards = dict(zip(outer, mesh_surface(outer), strict=True))
        return {
            **self._contents(list(sides), False),
            "sides": np.array(list(sides.values())),
            "inwards": [inwards.get(face, False) for face in sides],
            "bodies": [_groups(3, tag, False) for tag in bodies],
            "lesser": [(dim, _groups(dim, tag, False)) for dim, tag in entities if dim < 2],
        }

    def project(self, numbers: Array, points: Array) -> Array:
        """The nearest points on the curved entities with the given numbers."""
        rows = np.column_stack([numbers, points])
        first, index = np.unique(rows.view("V32").ravel(), True, True)[1:]  # Cells share nodes.
        return self._scale * self._projector(numbers[first], points[first] / self._scale)[0][index]

    def landmarks(self) -> tuple[Array, Array, Array, Array]:
        """The free-form faces' entity numbers, points, normals and spacings."""
        rows = self._landmarks.rows
        points, spacings = self._scale * rows[:, 1:4], self._scale * rows[:, 7]
        return rows[:, 0].astype(int), points, rows[:, 4:7], spacings

    def are_on_model(self, landmarks: Array) -> Array:
        """Whether some of those are on their faces, and not on a part that is trimmed away."""
        return self._landmarks.are_on_model(landmarks)

    @cached_property
    def _landmarks(self) -> Landmarks:
        return Landmarks(self._curved)

    def _set_size(self, size: float) -> None:
        if self._has_own_mesh:
            raise ValueError("size cannot apply, as the script makes its own mesh")
        if (largest := largest_size()) < NO_SIZE / 100:  # Keep the file's grading.
            set_options(MeshSizeFactor=option("MeshSizeFactor") * size / largest)
        else:
            set_options(MeshSizeFactor=1, MeshSizeMax=size)

    def _clearances(self) -> dict[int, Any]:
        if (path := self._bonded) is None or self._assembly is None:
            return {}

        def reopen() -> None:
            gmsh.merge(path)
            _sew(path)

        return clearances(self._assembly.shared_faces(), reopen, self._scale)

    def _contents(
        self, entities: list[Entity], by_physical_tag: bool, gaps: dict[int, Any] | None = None
    ) -> dict[str, Any]:
        model, blocks, faces = gmsh.model, [], list[Any]()
        renumbered = self._assembly.renumbered if self._assembly else {}
        for dim, tag in entities:
            groups = _groups(dim, tag, by_physical_tag)
            curved = self._curved.index((dim, tag)) if (dim, tag) in self._curved else None
            kinds, _, nodes = model.mesh.getElements(dim, tag)
            for kind, tags in zip(kinds, nodes, strict=True):
                name, _, order, count, reference, _ = model.mesh.getElementProperties(kind)
                shape = (name, order, np.reshape(reference, (count, -1)))
                place = (groups, len(faces) if dim == model.getDimension() - 1 else tag, curved)
                blocks.append((*shape, tags.astype(int).reshape(-1, count), *place))
            if len(kinds) and dim == model.getDimension() - 1:
                known = (
                    tag,
                    model.getType(dim, tag),
                    renumbered.get(tag, tag),
                    *(gaps or {}).get(tag, ()),
                )
                faces.append(None if is_discrete((dim, tag)) else known)
        tags, x, _ = model.mesh.getNodes()
        points = {"tags": tags.astype(int), "x": self._scale * x.reshape(-1, 3)}
        return {**points, "blocks": blocks, "faces": faces if all(faces) else []}


@contextmanager
def _naming_face(dim: int) -> Iterator[None]:
    """Add to Gmsh's message the face of a solid at which it has stopped, if it has at one."""
    gmsh.logger.start()
    try:
        yield
    except Exception as error:  # Gmsh raises nothing more specific.
        before = takewhile(lambda line: not line.startswith("Error"), gmsh.logger.get())
        begun = re.findall(r"Meshing (\w+) ?(\d*)", "\n".join(before))
        if dim == 3 and begun and begun[-1][0] == "surface":
            raise ValueError(f"{str(error).rstrip('. ')}, at face {begun[-1][1]}") from None
        raise
    finally:
        gmsh.logger.stop()


def _entities() -> list[Entity]:
    """All but the bodies outside every physical group, as when Gmsh saves a mesh."""
    model, dim = gmsh.model, gmsh.model.getDimension()
    if not model.getPhysicalGroups(dim):
        return list(model.getEntities())
    return [
        e for e in model.getEntities() if e[0] < dim or len(model.getPhysicalGroupsForEntity(*e))
    ]


def _groups(dim: int, tag: int, by_physical_tag: bool) -> list[int | str]:
    """The numbers and the names of an entity's groups."""
    model = gmsh.model
    if by_physical_tag:
        numbers = [tag] if tag else []
    elif model.getPhysicalGroups(dim) or dim < model.getDimension() - 1:
        numbers = [abs(int(n)) for n in model.getPhysicalGroupsForEntity(dim, tag)]
    else:
        numbers = [tag]
    names = (_group_name(dim, number) for number in numbers)
    return [*numbers, *filter(None, names)]


def _sew(path: str) -> None:
    if path.lower().endswith((".igs", ".iges")):
        solids.sew()


def _silence() -> None:
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NoPopup", 1)  # Or a script's question would read our pipe.


def _join_partitions() -> None:
    if gmsh.model.getNumberOfPartitions():
        gmsh.model.mesh.unpartition()


def _group_name(dim: int, number: int) -> str:
    try:
        return str(gmsh.model.getPhysicalName(dim, number))
    except UnicodeDecodeError:
        raise ValueError(f"the name of group {number} is not in UTF-8") from None
