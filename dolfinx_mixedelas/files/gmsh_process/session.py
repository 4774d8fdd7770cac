"""The requests that the Gmsh process answers."""

from functools import cache
from typing import Any

import gmsh
import numpy as np

from . import counting, solids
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


class Session:
    """One file in Gmsh. Each method returns plain data, or raises with a message for the user."""

    def __init__(self) -> None:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        _silence()
        self._curved: list[Entity] = []
        self._projector = cache(Projector)
        self._has_own_mesh = False
        self._renumbered: dict[int, int | None] = {}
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
        return self._contents(gmsh.model.getEntities(), by_physical_tag, path.endswith(".med"))

    def open(self, path: str, size: float | None) -> dict[str, Any]:
        """Open a geometry, and say what the choice of a mesh depends on."""
        gmsh.open(path)
        _silence()
        if path.lower().endswith((".igs", ".iges")):
            solids.sew()
        if not path.lower().endswith(".geo"):
            self._renumbered = solids.glue()
        model, dim = gmsh.model, gmsh.model.getDimension()
        if dim < 2:
            raise ValueError("it defines no surface or volume")
        _join_partitions()
        self._scale = option("ScalingFactor")  # Gmsh would apply it when it saves the mesh.
        if not self._scale > 0:
            raise ValueError("Mesh.ScalingFactor must be positive")
        # A mesh that the script made may hold more than the geometry does, such as a crack.
        self._has_own_mesh = count_elements(dim) > 0
        if size is not None:
            self._set_size(size / self._scale)
        self._curved = [e for e in model.getEntities() if 0 < e[0] < dim and is_curved(e)]
        return {
            "dim": dim,
            "has_own_mesh": self._has_own_mesh,
            "is_graded": is_graded() or option("MeshSizeFromCurvature") > 0,
            "faces": len(model.getEntities(dim - 1)),
            "cells": count_elements(dim) or counting.rough_count(),
        }

    def count(self) -> float:
        """About how many cells the open geometry asks for. Nothing else can be asked after it."""
        return counting.count_by_trials()

    def generate(self, per_circle: int, options: dict[str, float]) -> dict[str, Any]:
        """Mesh the open geometry.

        Args:
            per_circle: The facets to a full turn of a curve. Zero leaves all sizes to the file.
            options: Gmsh's meshing options to change.
        """
        model, dim = gmsh.model, gmsh.model.getDimension()
        # As when Gmsh saves a mesh, cells outside every physical group are scaffolding.
        entities = model.getEntities()
        if model.getPhysicalGroups(dim):
            entities = [
                e for e in entities if e[0] < dim or len(model.getPhysicalGroupsForEntity(*e))
            ]
        bodies = [entity for entity in entities if entity[0] == dim]
        if not self._has_own_mesh:
            model.mesh.clear()
            set_options(ElementOrder=1, **options)
            if per_circle:
                follow_shape(self._curved, per_circle)
            model.mesh.generate(dim)
            for _, tag in bodies:
                if not count_elements(dim, tag):
                    raise ValueError(
                        f"it left {('surface', 'volume')[dim - 2]} {tag} without cells"
                    )
        merged = self._has_own_mesh and any(map(is_discrete, bodies))
        return {**self._contents(entities, False), "merged": merged}

    def project(self, numbers: Array, points: Array) -> Array:
        """The nearest points on the curved entities with the given numbers."""
        result = np.empty_like(points)
        for number in np.unique(numbers):
            rows = numbers == number
            distinct, index = np.unique(points[rows], axis=0, return_inverse=True)
            nearest = self._projector(self._curved[number])(distinct / self._scale)[0]
            result[rows] = self._scale * nearest[index]
        return result

    def _set_size(self, size: float) -> None:
        if self._has_own_mesh:
            raise ValueError("size cannot apply, as the script makes its own mesh")
        if (largest := largest_size()) < NO_SIZE / 100:  # Keep the file's grading.
            set_options(MeshSizeFactor=option("MeshSizeFactor") * size / largest)
        else:
            set_options(MeshSizeFactor=1, MeshSizeMax=size)

    def _contents(
        self, entities: list[Entity], by_physical_tag: bool, is_padded: bool = False
    ) -> dict[str, Any]:
        """``is_padded`` says that spaces fill the groups' names, as in a MED file."""
        model, blocks, faces = gmsh.model, [], []
        has_groups = [bool(model.getPhysicalGroups(dim)) for dim in range(4)]
        for dim, tag in entities:
            if by_physical_tag:
                numbers = [tag] if tag else []
            elif has_groups[dim] or dim < model.getDimension() - 1:
                numbers = [abs(int(n)) for n in model.getPhysicalGroupsForEntity(dim, tag)]
            else:
                numbers = [tag]
            names = (_group_name(dim, number) for number in numbers)
            groups = numbers + [name.rstrip() if is_padded else name for name in names if name]
            curved = self._curved.index((dim, tag)) if (dim, tag) in self._curved else None
            kinds, _, nodes = model.mesh.getElements(dim, tag)
            for kind, tags in zip(kinds, nodes, strict=True):
                name, _, order, count, reference, _ = model.mesh.getElementProperties(kind)
                shape = (name, order, np.reshape(reference, (count, -1)))
                blocks.append((dim, groups, curved, *shape, tags.astype(int).reshape(-1, count)))
                if dim == model.getDimension() - 1:
                    known = (tag, model.getType(dim, tag), self._renumbered.get(tag, tag))
                    faces.append(None if is_discrete((dim, tag)) else known)
        tags, x, _ = model.mesh.getNodes()
        points = {"tags": tags.astype(int), "x": self._scale * x.reshape(-1, 3)}
        return {**points, "blocks": blocks, "faces": faces if all(faces) else []}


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
