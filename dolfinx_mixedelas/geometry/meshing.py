"""From arrays of cells to a distributed DOLFINx mesh with valid, curved geometry."""

import warnings
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

import basix.ufl
from dolfinx import fem, mesh

from ..core.arrays import Array, cofactor, point_text, sum_by
from ..core.parallel import Router, Sharing, anywhere, refuse, total
from ..elements import simplex
from .maps import CellMaps
from .skeleton import Skeleton

#: A cell whose det J falls below this share of the straight cell's needs mending.
POOR_QUALITY = 0.05


def distribute(
    comm: MPI.Intracomm, cells: Array, vertices: Array
) -> tuple[Any, Callable[[Array], Array]]:
    """Partition a straight mesh.

    Args:
        comm: The ranks.
        cells: Any share of the cells, by global vertex numbers.
        vertices: This rank's run of the vertices' coordinates.

    Returns:
        The mesh, and a function that sends rows of cell data after their cells.
    """
    dim = vertices.shape[1]
    element = basix.ufl.element("Lagrange", simplex.cell_type(dim), 1, shape=(dim,))
    partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)
    msh = mesh.create_mesh(comm, cells, element, vertices, partitioner if comm.size > 1 else None)
    origins = msh.topology.original_cell_index[: msh.topology.index_map(dim).size_local]
    starts = np.cumsum([0, *comm.allgather(len(cells))])
    router = Router(comm, np.searchsorted(starts, origins, side="right") - 1)
    wanted = router.send(origins) - starts[comm.rank]
    return msh, lambda rows: router.reply(rows[wanted])


def with_degree(msh: Any, degree: int) -> Any:
    """A mesh with the same topology, and geometry interpolated to a degree."""
    element = fem.coordinate_element(simplex.lagrange(msh.topology.dim, degree))
    result = fem.interpolate_geometry(msh, element)
    # Ranks must agree to the last bit, or refinement breaks ties between edges differently on
    # the two sides of a face, and leaves a crack.
    Sharing(msh.comm, result.geometry.index_map()).update(result.geometry.x)
    return result


def with_maps(msh: Any, maps: CellMaps) -> Any:
    """A mesh with the same topology and the given maps, straightened where they fold a cell."""
    curved = with_degree(msh, maps.degree)
    sharing = Sharing(msh.comm, curved.geometry.index_map())
    dofs = curved.geometry.dofmaps[0][: len(maps)]

    def shared(nodes: Array) -> Array:
        values = np.zeros((sharing.size, maps.dim)) - np.inf
        values[dofs] = nodes
        return sharing.combine(values, np.maximum)

    x = shared(maps.nodes)
    poor = CellMaps(x[dofs], maps.degree).quality() < POOR_QUALITY
    if count := int(total(msh.comm, poor)):
        straight = shared(maps.with_degree(1).with_degree(maps.degree).nodes)
        for _ in range(40):
            nodes = sharing.combine(sum_by(dofs[poor], np.ones(dofs[poor].shape), len(x))) > 0
            x[nodes] = (x[nodes] + straight[nodes]) / 2
            poor = CellMaps(x[dofs], maps.degree).quality() < POOR_QUALITY
            if not anywhere(msh.comm, poor):
                break
        message = f"{count} cells would fold if fully curved, and are curved less."
        warnings.warn(f"{message} A finer mesh follows the geometry there.", stacklevel=2)
    curved.geometry.x[:, : maps.dim] = x
    return curved


def check_cells(comm: MPI.Intracomm, maps: CellMaps) -> None:
    """Refuse degenerate and inverted cells."""
    flat = ~(np.abs(cofactor(maps.spans)[1]) > 1e-12 * maps.sizes**maps.dim)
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
    sums = skeleton.facets.combine(sum_by(skeleton.cell_facets, normals, skeleton.facets.size))
    tangled = (np.vecdot(sums, sums) > 2)[skeleton.cell_facets].any(axis=1)
    refuse(
        skeleton.comm,
        maps.vertices[tangled].mean(axis=1),
        lambda x: (
            f"The cell at {point_text(x)} is inverted: it overlaps its neighbour. Mesh again."
        ),
    )
