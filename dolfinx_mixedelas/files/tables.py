"""From Gmsh's blocks of elements to checked arrays of cells and labels, on one rank."""

from dataclasses import dataclass
from math import comb
from pathlib import Path
from typing import Any, NoReturn

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..elements import simplex
from ..elements.polynomials import Polynomials
from ..geometry.groups import ModelFace
from ..geometry.maps import CellMaps
from ..geometry.meshing import check_cells
from ..geometry.shape import Shape
from .labels import Block, label_cells, number_sets


class UnsupportedError(InputError):
    """A mesh is of a kind that no other cell size or algorithm would change."""


@dataclass
class Tables:
    """A whole mesh. ``height`` is the constant z of a plane one."""

    cells: Array
    vertices: Array
    shape: Shape
    height: float


def tabulate(path: Path, contents: dict[str, Any], keep_order: bool) -> Tables:
    """Check and arrange what Gmsh has read. Without ``keep_order`` the cells are made straight."""
    blocks = [Block(*block) for block in contents["blocks"] if len(block[-1])]
    dim = max((block.dim for block in blocks), default=0)
    solid = [block for block in blocks if block.dim == dim]
    _check_kinds(path, dim, solid)
    # Version 2 repeats an element for each of its groups.
    nodes = np.vstack([block.nodes for block in solid])
    nodes = nodes[np.sort(number_sets(nodes[:, : dim + 1])[0])]
    order = np.argsort(contents["tags"])
    x = contents["x"][order[np.searchsorted(contents["tags"], nodes, sorter=order)]]
    if not np.isfinite(x).all():
        raise InputError(f"{path} has a node whose coordinates are not finite.")
    if dim == 2:
        _check_plane(path, x.reshape(-1, 3))

    maps = CellMaps(x[:, : dim + 1, :dim], 1)
    check_cells(MPI.COMM_SELF, maps)
    if keep_order and (degree := solid[0].order) > 1:
        basis = Polynomials(dim, degree)
        wanted = basis.values(simplex.lagrange(dim, degree).points)
        given = basis.values(solid[0].reference)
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
    groups.model_faces = [ModelFace(*face) for face in contents.get("faces", [])]
    vertices = maps.vertices.reshape(-1, dim)[first]
    shape = Shape(maps, labels, groups, np.zeros(len(maps)))
    return Tables(cells.reshape(corners.shape), vertices, shape, float(x[0, 0, 2]))


def refuse_kind(path: Path, kind: str) -> NoReturn:
    """Refuse cells that are no triangles or tetrahedra, and say how to convert them."""
    raise UnsupportedError(
        f"{path} has {kind} cells. Only triangles and tetrahedra are supported: mesh again "
        "without Recombine, or apply ParaView's Tetrahedralize filter and save a .vtu file."
    )


def _check_kinds(path: Path, dim: int, solid: list[Block]) -> None:
    if dim < 2:
        raise UnsupportedError(
            f"{path} holds no triangles or tetrahedra. Gmsh saves only the elements of physical "
            "groups if there are any: add a Physical Surface or Volume, and mesh in 2D or 3D."
        )
    for block in solid:
        family = block.kind.split()[0].lower()
        if family not in ("triangle", "tetrahedron"):
            refuse_kind(path, family)
        if block.order != solid[0].order or len(block.reference) != comb(block.order + dim, dim):
            raise UnsupportedError(
                f"{path} has cells of mixed order, or incomplete high-order cells."
            )


def _check_plane(path: Path, x: Array) -> None:
    size = np.ptp(x, axis=0).max()
    if np.ptp(x[:, 2]) > 1e-9 * size + 1e-14 * np.abs(x[:, 2]).max():
        centred = x - x.mean(axis=0)
        spread = np.linalg.eigvalsh(centred.T @ centred)
        if spread[0] < 1e-12 * spread[2]:
            advice = "The surface is planar but tilted: rotate it into the xy-plane."
        else:
            advice = "The surface is non-planar. For a solid, mesh in 3D and add a Physical Volume."
        raise UnsupportedError(
            f"The triangles of {path} do not lie in a plane of constant z: z runs from "
            f"{x[:, 2].min():.6g} to {x[:, 2].max():.6g}. {advice}"
        )
