"""The body: a mesh, the names of its boundaries and regions, and its true shape."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from copy import copy, deepcopy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dolfinx import mesh

from ..core import native, progress
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.parallel import anywhere, together, total
from . import curving, meshing, refinement
from .adopting import markers, unpacked
from .bisection import THINNEST
from .deviation import Deviation, deviation
from .faces import Near, face_numbers, nearest_faces
from .groups import Groups, ModelFace, Name, facet_masks
from .maps import CellMaps, Sides
from .normals import Normals, true_normals
from .shape import Shape
from .skeleton import Skeleton

type Markers = Mapping[Name, Callable[[Array], Array] | Array | Near] | mesh.MeshTags | None


class Domain:
    """A mesh of triangles or tetrahedra, with named boundaries and regions.

    A marker is a function as for :func:`dolfinx.mesh.locate_entities`, an array of local entity
    indices such as ``tags.find(1)``, or :func:`near`. A boundary's function selects exterior
    facets only.

    Args:
        msh: Any DOLFINx simplex mesh, straight or curved, with or without ghost cells. Triangles
            may have a third coordinate if it is constant. ``MeshData`` from ``dolfinx.io.gmsh``
            brings its groups with it.
        boundaries: A marker of facets for each name, or ``MeshTags``, whose values become the
            boundaries' numbers.
        regions: Likewise for cells.

    Attributes:
        mesh: The DOLFINx mesh.
        num_cells: The number of cells on all ranks together.
    """

    mesh: Any
    num_cells: int

    def __init__(
        self,
        msh: Any,
        boundaries: Markers = None,
        regions: Markers = None,
    ) -> None:
        msh, boundaries, regions = unpacked(msh, boundaries, regions)
        maps = CellMaps.of(msh)
        own = maps if anywhere(msh.comm, maps.bend) else maps.with_degree(1)
        labels, gaps = np.zeros((len(maps), 2 << maps.dim), np.int32), np.zeros(len(maps))
        self._set(msh, Shape(own, labels, Groups(), gaps), gaps)
        meshing.check_untangled(self.maps, self.skeleton)
        self._add_names(boundaries, regions)

    @property
    def boundaries(self) -> list[Name]:
        """The names and numbers of the boundaries."""
        return self._shape.groups.names(self.dim - 1)

    @property
    def regions(self) -> list[Name]:
        """The names and numbers of the regions."""
        return self._shape.groups.names(self.dim)

    def refine(self, cells: Array | None = None) -> "Domain":
        """The refined domain, with its names and curvature, balanced over the ranks.

        Args:
            cells: Local indices of the owned cells to refine. By default, all cells. Any cell
                that is curved less than the CAD model is refined too.
        """
        with together(self.comm):
            marked = None if cells is None else _indices(cells, len(self.maps), "cells to refine")
        if anywhere(self.comm, marked is not None) and marked is None:
            marked = np.arange(len(self.maps))
        if marked is not None:
            to_repair = (self.gaps > 0) & (self.maps.aspects < THINNEST)
            marked = np.union1d(marked, np.flatnonzero(to_repair))
        fine = self.refine_only(marked)
        fine._warn_of_gaps()
        return fine

    def refine_only(self, marked: Array | None) -> "Domain":
        """As ``refine``, with no cells added.

        :meta private:
        """
        with progress.task(f"refining {self.num_cells:,} cells"):
            msh, shape = refinement.refine(self.mesh, replace(self._shape, lineage=None), marked)
            return Domain.of_shape(msh, shape, self.maps.degree)

    def split_edges(self, wanted: Array, is_further: bool = False) -> "Domain":
        """Likewise with the edges split that have a flag (cell, edge), and not yet curved further.

        The lineage of a further one goes on from this domain's.

        :meta private:
        """
        shape = self._shape if is_further else replace(self._shape, lineage=None)
        with progress.task(f"refining {self.num_cells:,} cells"):
            msh, shape = refinement.split_edges(self.mesh, shape, wanted)
            return Domain.of_shape(msh, shape, shape.maps.degree)

    def with_names(
        self,
        boundaries: Markers = None,
        regions: Markers = None,
    ) -> "Domain":
        """The same domain, geometry included, with more boundaries and regions named."""
        domain = copy(self)
        domain._add_names(boundaries, regions)
        return domain

    @classmethod
    def of_shape(cls, msh: Any, shape: Shape, degree: int) -> "Domain":
        """A domain on a mesh's topology, with its cells curved to follow a shape."""
        gaps = shape.gaps
        if shape.is_curved:
            msh, gaps = curving.curved_mesh(msh, shape, degree)
        domain = cls.__new__(cls)
        domain._set(msh, shape, gaps)
        if domain.lineage is None:  # An adaptive run says it once.
            domain._warn_of_gaps()
        return domain

    def _warn_of_gaps(self) -> None:
        if self.shortfall:
            progress.erase()
            warnings.warn(f"{self.shortfall}. The bounds allow for that.", stacklevel=4)

    def _set(self, msh: Any, shape: Shape, gaps: Array) -> None:
        self.mesh, self.comm = msh, msh.comm
        native.load(self.comm)
        self.dim: int = msh.topology.dim
        self.num_cells = msh.topology.index_map(self.dim).size_global
        self.maps = CellMaps.of(msh)
        meshing.check_cells(self.comm, self.maps)
        self._shape = shape
        self._kept: dict[Hashable, Any] = {}
        self._uncut: Domain | None = None
        #: Whether the true shape is curved, whatever the degree of the mesh.
        self.is_curved = shape.is_curved
        #: Where the cells lie in the domain that this was refined from, if it was.
        self.lineage = shape.lineage
        #: How far each owned cell was held back from the true shape, so as not to fold.
        self.gaps = gaps
        #: The size of the cell of the first mesh that each owned cell lies in.
        self.first_sizes = self.maps.sizes if shape.first_sizes is None else shape.first_sizes
        #: How many cells were held back, where, and how far; or ``None`` if none was.
        self.shortfall = curving.describe_gaps(self.comm, self.maps, gaps)

    def _add_names(self, boundaries: Markers, regions: Markers) -> None:
        labels, groups = self._shape.labels.copy(), deepcopy(self._shape.groups)
        for dim, given in ((self.dim - 1, boundaries), (self.dim, regions)):
            for name, marker in markers(self.mesh, dim, given).items():
                if name in groups.names(dim):
                    raise InputError(f"The name {name!r} is already in use.")
                cells, columns = self._locate(dim, name, marker)
                labels[cells, columns] = groups.add(
                    self.comm, labels[cells, columns], [(dim, name)]
                )
        self._shape, self._kept = replace(self._shape, labels=labels, groups=groups), {}

    def _locate(self, dim: int, name: Name, marker: Any) -> tuple[Array, Any]:
        """The rows and columns of the labels that a marker selects."""
        skeleton, topology = self.skeleton, self.mesh.topology
        if isinstance(marker, Near) and dim < self.dim:
            cells, facets = np.nonzero(self.facets_of(marker))
            return cells, facet_masks(self.dim)[facets]
        topology.create_connectivity(dim, self.dim)
        entities = topology.index_map(dim)
        chosen = np.zeros(entities.size_local + entities.num_ghosts, bool)
        with together(self.comm):
            found = marker
            if callable(marker):
                found = mesh.locate_entities(
                    self.mesh, dim, lambda x: np.full(x.shape[1], marker(x), bool)
                )
            chosen[_indices(found, len(chosen), f"marker {name!r}")] = True
        if dim == self.dim:
            return np.flatnonzero(chosen[: len(self.maps)]), -1
        sides = skeleton.facets.combine(chosen, np.logical_or)[skeleton.cell_facets]
        cells, facets = np.nonzero(sides & skeleton.exterior if callable(marker) else sides)
        return cells, facet_masks(self.dim)[facets]

    @cached_property
    def skeleton(self) -> Skeleton:
        """The mesh's facets."""
        return Skeleton(self.mesh)

    def cut(self, facets: Array) -> "Domain":
        """The same cells, parted at the inner facets that have a flag (cell, facet).

        :meta private:
        """
        facets = facets & ~self.skeleton.exterior
        if not anywhere(self.comm, facets):
            return self
        domain = copy(self)
        domain.skeleton, domain._kept, domain._uncut = Skeleton(self.mesh, facets), {}, self
        return domain

    @property
    def uncut(self) -> "Domain":
        """The domain that this was cut from, or itself.

        :meta private:
        """
        return self._uncut or self

    def curved_to(self, degree: int) -> "Domain":
        """The domain with cells curved to ``degree``, or to the shape's own if that is lower."""
        degree = self._shape.degree_for(degree)
        if not self.is_curved or degree == self.maps.degree:
            return self
        return self.keep(
            ("curved", degree), lambda _: Domain.of_shape(self.mesh, self._shape, degree)
        )

    def keep[T](self, key: Hashable, make: Callable[["Domain"], T]) -> T:
        """Something that is made once for this domain, and then shared by all its solutions.

        Every DOLFINx mesh and function space holds communicators, and MPI has only about 2,000.
        ``make`` gets a copy of the domain, so that what it makes is freed with the original.
        """
        if key not in self._kept:
            twin = copy(self)
            twin.skeleton, twin._kept = self.skeleton, {}
            self._kept[key] = make(twin)
        return self._kept[key]

    def deviation(self) -> Deviation | None:
        """How far the mesh is from the true shape, or ``None`` if it is that shape."""
        return self.uncut.keep(
            "deviation", lambda own: deviation(own.shape, own.maps, own.skeleton, own.gaps)
        )

    def stands_for_curve(self, sides: Sides) -> Array:
        """For each side, whether it is straight only because the whole mesh is."""
        found = self.deviation() if self.maps.degree == 1 else None
        flags = np.zeros(self.skeleton.exterior.shape, bool)
        if found:
            flags[found.sides] = (
                found.distances.max(axis=1) > self.maps.resolution[found.sides.cells]
            )
        return flags[sides]

    def true_normals(self, sides: Sides, points: Array) -> Normals:
        """The true surface near points of the reference facet on each of the sides."""
        shape = self._shape
        if self.maps.degree == 1:  # The body is the polyhedron.
            shape = replace(shape, maps=self.maps, cad=None)
        return true_normals(self.comm, shape, sides, points)

    def aliases(self, dim: int) -> list[list[Name]]:
        """The groups of one dimension, each with all its names and numbers."""
        return self._shape.groups.aliases(dim)

    @property
    def shape(self) -> Shape:
        """What the cells remember of the geometry.

        :meta private:
        """
        return self._shape

    @property
    def has_model(self) -> bool:
        """Whether the true shape is a CAD model's, and not only the mesh's.

        :meta private:
        """
        return bool(self._shape.groups.model_faces)

    @property
    def region_labels(self) -> Array:
        """For each owned cell a number, which is equal for cells in the same regions.

        :meta private:
        """
        return self._shape.labels[:, -1]

    def labels_of(self, sides: Sides) -> Array:
        """The label of each side, or -1 for one inside the body.

        :meta private:
        """
        labels = self._shape.labels[:, facet_masks(self.dim)]
        return np.where(self.skeleton.exterior, labels, -1)[sides]

    def cells_of(self, where: Any) -> Array:
        """For each owned cell, whether it is in a region."""
        return self._shape.groups.select(where, self.dim, self.dim)[self._shape.labels[:, -1]]

    def facets_of(self, where: Any) -> Array:
        """For each owned cell and each of its facets, whether the facet is in a group."""
        places = list(where) if isinstance(where, list | tuple) else [where]
        names = [place for place in places if not isinstance(place, Near)]
        groups = self._shape.groups.select(names, self.dim - 1, self.dim)
        chosen = groups[self._shape.labels[:, facet_masks(self.dim)]]
        for place in places:
            if isinstance(place, Near):
                chosen |= nearest_faces(self.comm, self.maps, self.faces()[0], place)
        return chosen

    def faces(self) -> tuple[Array, list[ModelFace]]:
        """Each facet's face as for ``face_numbers``, and with a CAD model what each face is."""
        numbers = self.uncut.keep(
            "faces", lambda own: face_numbers(own.shape, own.maps, own.skeleton)
        )
        return numbers, self._shape.groups.model_faces

    def sides_of(self, where: Any) -> Sides:
        """The facets of a boundary, which must have some, and none inside the body."""
        chosen = self.facets_of(where)
        if not anywhere(self.comm, chosen):
            raise InputError(
                f"The boundary {where!r} holds no facet on the surface of the body. A facet is "
                "selected when all its vertices are. A load or support on a single point has no "
                "solution of finite energy: spread it over a few facets."
            )
        if inside := int(total(self.comm, chosen & ~self.skeleton.exterior)) // 2:
            raise InputError(
                f"The group {where!r} is no boundary: {inside} of its facets lie inside the body."
            )
        return Sides(*np.nonzero(chosen))


def _indices(given: Any, size: int, what: str) -> Array:
    indices = np.asarray(given)
    if indices.size == 0:
        return np.zeros(0, int)
    if indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= size:
        raise InputError(f"The {what} must give local indices from 0 to {size - 1}.")
    return indices.ravel()
