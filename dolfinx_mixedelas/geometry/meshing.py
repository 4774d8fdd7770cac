"""From arrays of cells to a distributed DOLFINx mesh with valid, curved geometry."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

import basix.ufl
from dolfinx import fem, mesh

from ..core.arrays import Array, determinant, point_text
from ..core.parallel import Fetcher, Router, Sharing, largest, refuse
from ..elements import simplex
from .maps import CellMaps
from .partition import partitioner
from .skeleton import Skeleton


def distribute(
    comm: MPI.Intracomm, cells: Array, vertices: Array, curved: Array | None = None
) -> tuple[Any, Callable[[Array], Array]]:
    """Partition a straight mesh.

    Args:
        comm: The ranks.
        cells: Any share of the cells, by global vertex numbers.
        vertices: This rank's run of the vertices' coordinates.
        curved: For each of the cells, whether it will be curved, and so be more work.

    Returns:
        The mesh, and a function that sends rows of cell data after their cells.
    """
    dim = vertices.shape[1]
    element = basix.ufl.element("Lagrange", simplex.cell_type(dim), 1, shape=(dim,))
    msh = mesh.create_mesh(comm, cells, element, vertices, partitioner(comm, curved))
    origins = msh.topology.original_cell_index[: msh.topology.index_map(dim).size_local]
    return msh, Fetcher(comm, len(cells), origins)


def rebuild(
    comm: MPI.Intracomm, cells: Array, points: Array, curved: Array | None = None
) -> tuple[Any, Callable[[Array], Array]]:
    """As ``distribute``, from the cells' vertices: their global numbers and their coordinates."""
    dim, count = points.shape[2], int(largest(comm, cells)) + 1
    run = -(-count // comm.size)
    router = Router(comm, cells.ravel() // run)
    numbers, x = router.send(cells.ravel()), router.send(points.reshape(-1, dim))
    # The largest, as the cells may give a vertex different last bits.
    vertices = np.full((np.clip(count - comm.rank * run, 0, run), dim), -np.inf)
    np.maximum.at(vertices, numbers % run, x)
    return distribute(comm, cells, vertices, curved)


class Nodes:
    """The Lagrange nodes of a degree on a mesh's topology.

    Attributes:
        mesh: A new mesh with that topology, and geometry interpolated to the degree.
        of_cells: The nodes (cell, node) of the owned cells.
        sharing: How the ranks share the nodes.
    """

    def __init__(self, msh: Any, degree: int) -> None:
        dim, self._degree = msh.topology.dim, degree
        element = fem.coordinate_element(simplex.lagrange(dim, degree))
        self.mesh = fem.interpolate_geometry(msh, element)
        self.of_cells = self.mesh.geometry.dofmaps[0][: msh.topology.index_map(dim).size_local]
        self.sharing = Sharing(msh.comm, self.mesh.geometry.index_map())
        # Ranks must agree to the last bit, or refinement breaks ties between edges differently on
        # the two sides of a face, and leaves a crack.
        self.sharing.update(self.mesh.geometry.x)

    def positions(self, maps: CellMaps) -> Array:
        """One position for each node, where the cells' maps may differ by rounding."""
        maps = maps if maps.degree == self._degree else maps.with_degree(self._degree)
        return self.sharing.pick(self.of_cells, maps.nodes)

    def maps(self, x: Array, cells: Array | slice = slice(None)) -> CellMaps:
        """The maps of all cells or of some, given the nodes' positions."""
        return CellMaps(x[self.of_cells[cells]], self._degree)

    def placed(self, x: Array) -> Any:
        """The mesh, with its nodes moved to these positions."""
        self.mesh.geometry.x[:, : x.shape[1]] = x
        return self.mesh


def with_maps(msh: Any, maps: CellMaps) -> Any:
    """A mesh with the same topology and the given maps."""
    nodes = Nodes(msh, maps.degree)
    return nodes.placed(nodes.positions(maps))


def check_cells(comm: MPI.Intracomm, maps: CellMaps) -> None:
    """Refuse degenerate and inverted cells."""
    flat = ~(np.abs(determinant(maps.spans)) > 1e-12 * maps.sizes**maps.dim)
    measure = "area" if maps.dim == 2 else "volume"
    refuse(
        comm,
        maps.vertices[flat].mean(axis=1),
        lambda x: f"The cell at {point_text(x)} is degenerate: it has no {measure}. Mesh again.",
    )
    refuse(
        comm,
        maps.vertices[maps.quality() <= 1e-8].mean(axis=1),
        lambda x: (
            f"The cell at {point_text(x)} is inverted: its curved side folds over. "
            "Start from a mesh that is finer there."
        ),
    )


def check_untangled(maps: CellMaps, skeleton: Skeleton) -> None:
    """Refuse neighbours that lie on the same side of their facet."""
    normals = simplex.normals(maps.dim) @ maps.affine.inverse[:, 0]
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    sums = skeleton.facets.sum(skeleton.cell_facets, normals)
    tangled = (np.vecdot(sums, sums) > 2)[skeleton.cell_facets].any(axis=1)
    refuse(
        skeleton.comm,
        maps.vertices[tangled].mean(axis=1),
        lambda x: (
            f"The cell at {point_text(x)} is inverted: it overlaps its neighbour. Mesh again."
        ),
    )
