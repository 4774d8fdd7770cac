"""From a file's contents to checked arrays of cells and labels, on one rank."""

from dataclasses import dataclass, field
from math import comb
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.tolerances import NOISE, PRECISION
from ...elements import simplex
from ...elements.polynomials import Polynomials
from ...geometry.maps import CellMaps
from ...geometry.meshing import check_cells
from ...geometry.shape import Shape
from .contents import ABSENT, Contents, UnsupportedError, unreadable
from .labels import label_cells, number_sets
from .left_out import leave_out
from .node_sets import add_boundaries
from .splitting import as_simplices


@dataclass
class Tables:
    """A whole mesh.

    Attributes:
        cells: The cells' vertices.
        vertices: Their coordinates.
        shape: The cells' maps and labels.
        height: The constant z of a plane mesh.
        notes: Its warnings.
        solids: Those of a CAD file, as the Gmsh process lists them.
    """

    cells: Array
    vertices: Array
    shape: Shape
    height: float
    notes: list[str] = field(default_factory=list)
    solids: list[dict[str, Any]] = field(default_factory=list)


def tabulate(contents: Contents, keep_order: bool) -> Tables:
    """Check and arrange a mesh. Without ``keep_order`` it is a CAD model's, made straight."""
    path, dim, original = contents.path, contents.dim, contents
    if dim < 2:
        raise _no_body(contents)
    used = (block.nodes[block.nodes != ABSENT] for block in contents.body)
    if not all(np.isfinite(contents.x[nodes]).all() for nodes in used):
        raise InputError(f"{path} has a node whose coordinates are not finite.")
    contents, quads = as_simplices(original)
    if keep_order:
        leave_out(contents)
    add_boundaries(contents, original, quads)
    kind, blocks = contents.body[0].kind, contents.blocks
    if kind.size < comb(kind.order + dim, dim):
        raise unreadable(path, f"incomplete cells of order {kind.order}")
    # A cell is repeated for each of its groups. A node in its very middle shapes no edge.
    nodes = np.vstack([block.nodes for block in contents.body])[:, : comb(kind.order + dim, dim)]
    nodes = nodes[np.sort(number_sets(nodes[:, : dim + 1])[0])]
    x = contents.x[nodes]
    if dim == 2:
        _check_plane(path, x.reshape(-1, 3))

    maps = CellMaps(x[:, : dim + 1, :dim], 1)
    check_cells(MPI.COMM_SELF, maps)
    if keep_order and (degree := kind.order) > 1:
        basis = Polynomials(dim, degree)
        wanted = basis.values(simplex.lagrange(dim, degree).points)
        given = basis.values(kind.reference[: nodes.shape[1]])
        origins = x[:, :1, :dim]
        curved = CellMaps(
            origins + wanted @ np.linalg.inv(given) @ (x[..., :dim] - origins), degree
        )
        curved.nodes[:, : dim + 1] = maps.nodes
        check_cells(MPI.COMM_SELF, curved)
        maps = curved if curved.bend.any() else maps

    corners = nodes[:, : dim + 1]
    _, first, cells = np.unique(corners, return_index=True, return_inverse=True)
    labels, groups = label_cells(path, corners, blocks)
    groups.model_faces = contents.faces
    vertices = maps.vertices.reshape(-1, dim)[first]
    shape = Shape(maps, labels, groups, np.zeros(len(maps)))
    return Tables(cells.reshape(corners.shape), vertices, shape, float(x[0, 0, 2]), contents.notes)


def _no_body(contents: Contents) -> UnsupportedError:
    members = sorted({block.member for block in contents.blocks if block.member})
    if others := ", ".join([*members, *contents.left_out]):
        advice = f"It has only {others}, and beams and springs are not supported: mesh a solid."
    elif contents.path.suffix.lower() in (".msh", ".geo"):
        advice = (
            "Gmsh saves only the elements of physical groups if there are any: add a Physical "
            "Surface or Volume, and mesh in 2D or 3D."
        )
    else:
        advice = "Mesh the part in 2D or 3D, and export all of its elements."
    return UnsupportedError(f"{contents.path} holds no triangles or tetrahedra. {advice}")


def _check_plane(path: Path, x: Array) -> None:
    size = np.ptp(x, axis=0).max()
    if np.ptp(x[:, 2]) > NOISE * size + PRECISION * np.abs(x[:, 2]).max():
        centred = x - x.mean(axis=0)
        spread = np.linalg.eigvalsh(centred.T @ centred)
        if spread[0] < 1e-12 * spread[2]:
            advice = "The surface is planar but tilted: rotate it into the xy-plane."
        else:
            advice = (
                "The surface is non-planar, and shells are not supported. Mesh the solid in 3D, "
                "and in Gmsh add a Physical Volume."
            )
        raise UnsupportedError(
            f"The cells of {path} do not lie in a plane of constant z: z runs from "
            f"{x[:, 2].min():.6g} to {x[:, 2].max():.6g}. {advice}"
        )
