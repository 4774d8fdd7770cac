"""Gmsh in a process of its own: run as a script, and spoken to through pickles on its pipes.

Gmsh has one global state, which a failed read spoils and which may belong to the user's own
program, and a script or a damaged file can end the process. Here none of that reaches the
caller. This file imports nothing from the package, so that it starts quickly and without MPI.
"""

import os
import pickle
import signal
import sys
from typing import Any

import numpy as np

Entity = tuple[int, int]


class Server:
    """The requests. Each returns plain data, or raises with a message for the user."""

    def __init__(self) -> None:
        import gmsh

        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        self._gmsh, self._model, self._option = gmsh, gmsh.model, gmsh.option
        self._curved: list[Entity] = []
        self._has_own_mesh = False

    def read(self, path: str, by_physical_tag: bool) -> dict[str, Any]:
        """The contents of a mesh file.

        Version 2 gives each element a physical tag of its own, which Gmsh would spread over the
        element's whole entity. ``by_physical_tag`` makes each such tag an entity instead.
        """
        self._option.setNumber("Mesh.SwitchElementTags", by_physical_tag)
        self._gmsh.open(path)
        if by_physical_tag and all(tag == 0 for _, tag in self._model.getEntities()):
            self._gmsh.clear()
            return self.read(path, False)
        return self._contents(self._model.getEntities(), by_physical_tag)

    def open(self, path: str, size: float | None) -> float:
        """Open a geometry, and return about how many cells its mesh has at least."""
        self._gmsh.open(path)
        dim = self._model.getDimension()
        if not path.lower().endswith(".geo") and len(self._model.getEntities(dim)) > 1:
            self._model.occ.removeAllDuplicates()  # Glue solids that touch.
            self._model.occ.synchronize()
        if dim < 2:
            raise ValueError("it defines no surface or volume")
        self._option.setNumber("General.Terminal", 0)
        # A mesh that the script made may hold more than the geometry does, such as a crack.
        self._has_own_mesh = len(self._model.mesh.getElementTypes(dim)) > 0
        if size is not None:
            if self._has_own_mesh:
                raise ValueError("size cannot apply, as the script makes its own mesh")
            if (largest := self._largest_size()) < 1e20:  # Keep the file's grading.
                factor = self._option.getNumber("Mesh.MeshSizeFactor")
                self._option.setNumber("Mesh.MeshSizeFactor", factor * size / largest)
            else:
                self._option.setNumber("Mesh.MeshSizeFactor", 1)
                self._option.setNumber("Mesh.MeshSizeMax", size)
        self._curved = [
            entity
            for entity in self._model.getEntities()
            if 0 < entity[0] < dim and self._is_curved(*entity)
        ]
        return self._least_cells(dim)

    def generate(self, per_circle: int) -> dict[str, Any]:
        """Mesh the open geometry, with at least so many facets to a full turn of a curve."""
        dim = self._model.getDimension()
        if not self._has_own_mesh:
            if per_circle > self._option.getNumber("Mesh.MeshSizeFromCurvature"):
                self._option.setNumber("Mesh.MeshSizeFromCurvature", per_circle)
            self._model.mesh.clear()
            self._option.setNumber("Mesh.ElementOrder", 1)
            self._model.mesh.generate(dim)
        # As when Gmsh saves a mesh, cells outside every physical group are scaffolding.
        entities = self._model.getEntities()
        if self._model.getPhysicalGroups(dim):
            grouped = self._model.getPhysicalGroupsForEntity
            entities = [e for e in entities if e[0] < dim or len(grouped(*e))]
        return self._contents(entities, False)

    def project(self, numbers: Any, points: Any) -> Any:
        """The nearest points on the curved entities with the given numbers."""
        result = np.empty_like(points)
        for number in np.unique(numbers):
            rows = numbers == number
            distinct, index = np.unique(points[rows], axis=0, return_inverse=True)
            nearest = self._model.getClosestPoint(*self._curved[number], distinct.ravel())[0]
            result[rows] = np.reshape(nearest, (-1, 3))[index]
        return result

    def _contents(self, entities: list[Entity], by_physical_tag: bool) -> dict[str, Any]:
        model, blocks = self._model, []
        for dim, tag in entities:
            if by_physical_tag:
                numbers = [tag] if tag else []
            elif model.getPhysicalGroups(dim) or dim < model.getDimension() - 1:
                numbers = [abs(int(n)) for n in model.getPhysicalGroupsForEntity(dim, tag)]
            else:
                numbers = [tag]
            groups = numbers + [name for n in numbers if (name := self._name(dim, n))]
            curved = self._curved.index((dim, tag)) if (dim, tag) in self._curved else None
            kinds, _, nodes = model.mesh.getElements(dim, tag)
            for kind, tags in zip(kinds, nodes, strict=True):
                name, _, order, count, reference, _ = model.mesh.getElementProperties(kind)
                shape = (name, order, np.reshape(reference, (count, -1)))
                blocks.append((dim, groups, curved, *shape, tags.astype(int).reshape(-1, count)))
        tags, x, _ = model.mesh.getNodes()
        return {"tags": tags.astype(int), "x": x.reshape(-1, 3), "blocks": blocks}

    def _name(self, dim: int, number: int) -> str:
        try:
            return str(self._model.getPhysicalName(dim, number))
        except UnicodeDecodeError:
            raise ValueError(f"the name of group {number} is not in UTF-8") from None

    def _is_curved(self, dim: int, tag: int) -> bool:
        """Whether an entity leaves its line or plane. A spline or a ruled surface may not."""
        kind = self._model.getType(dim, tag)
        if kind in ("Line", "Plane") or kind.startswith("Discrete"):
            return False
        low, high = self._model.getParametrizationBounds(dim, tag)
        grid = np.stack(np.meshgrid(*np.linspace(low, high, 23).T), axis=-1)
        points = np.reshape(self._model.getValue(dim, tag, grid.ravel()), (-1, 3))
        extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        return bool(extents[dim] > 1e-10 * extents[0] + 1e-13 * np.abs(points).max())

    def _largest_size(self) -> float:
        """The largest cell size that the model asks for. Gmsh's own default is 1e22."""
        size = self._option.getNumber("Mesh.MeshSizeMax")
        at_points = [s for s in self._model.mesh.getSizes(self._model.getEntities(0)) if s]
        ends = self._model.getBoundary(self._model.getEntities(1), combined=False, oriented=False)
        everywhere = at_points and all(self._model.mesh.getSizes(ends))
        if everywhere and self._option.getNumber("Mesh.MeshSizeFromPoints"):
            size = min(size, max(at_points))
        return float(size * self._option.getNumber("Mesh.MeshSizeFactor"))

    def _least_cells(self, dim: int) -> float:
        option, model = self._option, self._model
        cell = self._largest_size() ** dim * (0.43 if dim == 2 else 0.22)
        box = np.reshape(model.getBoundingBox(-1, -1), (2, 3))
        count = np.sort(box[1] - box[0])[-dim:].prod() / cell
        if count < 1e6 or self._has_own_mesh:
            return float(count)
        # The box may be mostly empty: measure the body on a coarse mesh.
        names = ("Mesh.MeshSizeMax", "Mesh.MeshSizeFromPoints", "Mesh.MeshSizeFactor")
        saved = [option.getNumber(name) for name in names]
        for name, value in zip(names, (1e22, 0, 1), strict=True):
            option.setNumber(name, value)
        model.mesh.generate(dim)
        cells = np.concatenate(model.mesh.getElements(dim)[1])
        volume = np.abs(model.mesh.getElementQualities(cells, "volume")).sum()
        model.mesh.clear()
        for name, value in zip(names, saved, strict=True):
            option.setNumber(name, value)
        return float(volume / cell)


def main() -> None:
    """Answer requests until the pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # OpenCASCADE prints.
    server = None
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        request, arguments = pickle.load(sys.stdin.buffer)
        try:
            server = server or Server()
            answer = ("done", getattr(server, request)(*arguments))
        except Exception as error:
            answer = ("failed" if server else "missing", str(error))
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    main()
