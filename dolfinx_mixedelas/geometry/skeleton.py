"""How the owned cells hang together: facets, the boundary, and connected parts."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Array
from ..core.parallel import Sharing
from ..elements import simplex
from .numbering import Numbering, cut_open


def entities_of_cells(msh: Any, dim: int) -> Array:
    """The entities of dimension ``dim`` of each owned cell, in the cell's own order."""
    topology = msh.topology
    topology.create_entities(dim)
    topology.create_connectivity(topology.dim, dim)
    count = len(simplex.subsimplices(topology.dim, dim))
    links = topology.connectivity(topology.dim, dim).array.reshape(-1, count)
    return links[: topology.index_map(topology.dim).size_local]


def vertex_numbers(msh: Any) -> Array:
    """The global numbers of each owned cell's vertices."""
    cells = entities_of_cells(msh, 0)
    return msh.topology.index_map(0).local_to_global(cells.ravel()).reshape(cells.shape)


class Skeleton:
    """The facets and vertices of a mesh's owned cells. Ghost cells play no part.

    Args:
        msh: The mesh.
        is_cut: Flags (cell, facet) for where the body is cut open, if it is.
    """

    def __init__(self, msh: Any, is_cut: Array | None = None) -> None:
        self._mesh, self.comm, self.dim, self.is_cut = msh, msh.comm, msh.topology.dim, is_cut
        self._whole_facets, self._whole_vertices = self._whole(self.dim - 1), self._whole(0)
        self.facet_numbering = self.opened(self._whole_facets)
        self.cell_facets, self.facets, *_ = self.facet_numbering
        self.cell_vertices, self.vertices, *_ = self.opened(self._whole_vertices)
        counts = np.bincount(self.cell_facets.ravel(), minlength=self.facets.size)
        #: For each cell and each of its facets, whether the facet is on the boundary.
        self.exterior = (self.facets.combine(counts) == 1)[self.cell_facets]

    def opened(self, whole: Numbering) -> Numbering:
        """Some entities of the mesh, with copies on any cut."""
        return whole if self.is_cut is None else cut_open(whole, self._whole_facets, self.is_cut)

    @cached_property
    def edges(self) -> tuple[Array, Sharing]:
        """The edges of each owned cell, and how the ranks share them."""
        return self.opened(self._whole(1))[:2]

    @cached_property
    def ridges(self) -> tuple[Array, Sharing]:
        """Likewise where its facets meet: its vertices in 2D, and its edges in 3D."""
        return self.opened(self._whole(self.dim - 2))[:2]

    def _whole(self, dim: int) -> Numbering:
        of_cells, corners = entities_of_cells(self._mesh, dim), simplex.subsimplices(self.dim, dim)
        on_facets = [
            np.flatnonzero((corners != facet).all(axis=1)) for facet in range(self.dim + 1)
        ]
        sharing = Sharing(self.comm, self._mesh.topology.index_map(dim))
        return Numbering(of_cells, sharing, np.array(on_facets))

    def facet_vertex_numbers(self) -> Array:
        """The mesh's global vertex numbers, as (cell, facet, vertex of the facet)."""
        of_cells, sharing, on_facets, *_ = self._whole_vertices
        return sharing.numbers[of_cells][:, on_facets]

    @cached_property
    def parts(self) -> tuple[int, Array]:
        """The number of parts that are connected through facets, and the part of each facet."""
        first, others = self.cell_facets[:, :1], self.cell_facets[:, 1:]
        count, local = components(first.repeat(self.dim), others.ravel(), self.facets.size)
        counts = self.comm.allgather(count)
        labels = local + sum(counts[: self.comm.rank])
        pairs = np.column_stack([labels, self.facets.update(labels.copy())])[self.facets.owned :]
        pairs = np.vstack(self.comm.allgather(np.unique(pairs, axis=0)))
        count, merged = components(pairs[:, 0], pairs[:, 1], sum(counts))
        return count, merged[labels]


def components(starts: Array, ends: Array, size: int) -> tuple[int, Array]:
    """The number of connected parts of a graph, and the part of each of its nodes."""
    graph = coo_array((np.ones(len(starts), bool), (starts, ends)), shape=(size, size))
    return connected_components(graph, directed=False)
