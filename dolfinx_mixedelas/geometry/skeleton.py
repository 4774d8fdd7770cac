"""How the owned cells hang together: facets, the boundary, and connected parts."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Array
from ..core.parallel import Sharing
from ..elements import simplex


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
    """The facets and vertices of a mesh's owned cells. Ghost cells play no part."""

    def __init__(self, msh: Any) -> None:
        self._mesh, self.comm, self.dim = msh, msh.comm, msh.topology.dim
        self.cell_vertices = entities_of_cells(msh, 0)
        self.cell_facets = entities_of_cells(msh, self.dim - 1)
        self.vertices = Sharing(msh.comm, msh.topology.index_map(0))
        self.facets = Sharing(msh.comm, msh.topology.index_map(self.dim - 1))
        counts = np.bincount(self.cell_facets.ravel(), minlength=self.facets.size)
        #: For each cell and each of its facets, whether the facet is on the boundary.
        self.exterior = (self.facets.combine(counts) == 1)[self.cell_facets]

    @cached_property
    def edges(self) -> tuple[Array, Sharing]:
        """The edges of each owned cell, and how the ranks share them."""
        return self._entities(1)

    @cached_property
    def ridges(self) -> tuple[Array, Sharing]:
        """Likewise where its facets meet: its vertices in 2D, and its edges in 3D."""
        return self._entities(self.dim - 2)

    def _entities(self, dim: int) -> tuple[Array, Sharing]:
        of_cells = entities_of_cells(self._mesh, dim)
        return of_cells, Sharing(self.comm, self._mesh.topology.index_map(dim))

    def facet_vertex_numbers(self) -> Array:
        """Global vertex numbers as (cell, facet, vertex of the facet)."""
        return self.vertices.numbers[self.cell_vertices][:, simplex.facet_vertices(self.dim)]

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
