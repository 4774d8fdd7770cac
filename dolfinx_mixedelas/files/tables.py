"""From Gmsh's blocks of elements to checked arrays of cells and labels, on one rank."""

from dataclasses import dataclass
from math import comb
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..elements import simplex
from ..elements.polynomials import Polynomials
from ..geometry.groups import CAD, Groups, Key, Name, facet_masks, mask
from ..geometry.maps import CellMaps
from ..geometry.meshing import check_cells


class Block(NamedTuple):
    """The elements of one kind on one Gmsh entity."""

    dim: int
    groups: list[Name]
    curved: int | None
    kind: str
    order: int
    reference: Array
    nodes: Array


@dataclass
class Tables:
    """A whole mesh. ``height`` is the constant z of a plane one."""

    cells: Array
    vertices: Array
    maps: CellMaps
    labels: Array
    groups: Groups
    height: float


def tabulate(path: Path, contents: dict[str, Any], keep_order: bool) -> Tables:
    """Check and arrange what Gmsh has read. Without ``keep_order`` the cells are made straight."""
    blocks = [Block(*block) for block in contents["blocks"] if len(block[-1])]
    dim = max((block.dim for block in blocks), default=0)
    solid = [block for block in blocks if block.dim == dim]
    _check_kinds(path, dim, solid)
    # Version 2 repeats an element for each of its groups.
    nodes = np.vstack([block.nodes for block in solid])
    nodes = nodes[np.sort(_distinct(nodes[:, : dim + 1])[0])]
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
        wanted, given = (
            basis.values(simplex.lagrange(dim, degree).points),
            basis.values(solid[0].reference),
        )
        origins = x[:, :1, :dim]
        curved = CellMaps(
            origins + wanted @ np.linalg.inv(given) @ (x[..., :dim] - origins), degree
        )
        curved.nodes[:, : dim + 1] = maps.nodes
        check_cells(MPI.COMM_SELF, curved)
        maps = curved if curved.bend.any() else maps

    corners = nodes[:, : dim + 1]
    _, first, cells = np.unique(corners, return_index=True, return_inverse=True)
    labels, groups = _label(path, corners, blocks)
    vertices = maps.vertices.reshape(-1, dim)[first]
    return Tables(cells.reshape(corners.shape), vertices, maps, labels, groups, float(x[0, 0, 2]))


def _check_kinds(path: Path, dim: int, solid: list[Block]) -> None:
    if dim < 2:
        raise InputError(
            f"{path} holds no triangles or tetrahedra. Gmsh saves only the elements of physical "
            "groups if there are any: add a Physical Surface or Volume, and mesh in 2D or 3D."
        )
    for block in solid:
        family = block.kind.split()[0].lower()
        if family not in ("triangle", "tetrahedron"):
            raise InputError(
                f"{path} has {family} cells. Only triangles and tetrahedra are supported: "
                "mesh again without Recombine."
            )
        if block.order != solid[0].order or len(block.reference) != comb(block.order + dim, dim):
            raise InputError(f"{path} has cells of mixed order, or incomplete high-order cells.")


def _check_plane(path: Path, x: Array) -> None:
    size = np.ptp(x, axis=0).max()
    if np.ptp(x[:, 2]) > 1e-9 * size + 1e-14 * np.abs(x[:, 2]).max():
        centred = x - x.mean(axis=0)
        spread = np.linalg.eigvalsh(centred.T @ centred)
        if spread[0] < 1e-12 * spread[2]:
            advice = "The surface is planar but tilted: rotate it into the xy-plane."
        else:
            advice = "The surface is non-planar. For a solid, mesh in 3D and add a Physical Volume."
        raise InputError(
            f"The triangles of {path} do not lie in a plane of constant z: z runs from "
            f"{x[:, 2].min():.6g} to {x[:, 2].max():.6g}. {advice}"
        )


def _distinct(rows: Array) -> tuple[Array, Array]:
    """Number sets of vertices: the first row with each set, and each row's set."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    starts = np.append(True, (np.diff(rows[order], axis=0) != 0).any(axis=1))
    numbers = np.empty(len(rows), int)
    numbers[order] = np.cumsum(starts) - 1
    return order[starts], numbers


def _label(path: Path, cells: Array, blocks: list[Block]) -> tuple[Array, Groups]:
    """The labels of the cells, their facets and, in 3D, their edges."""
    dim, groups = cells.shape[1] - 1, Groups()
    labels = np.zeros((len(cells), 2 << dim), np.int32)
    for block in blocks:
        if block.dim < dim - 1:  # Known only so that their use can be explained.
            groups.create((block.dim, name) for name in block.groups)
    for entity_dim in range(dim, 0, -1):
        members: list[tuple[Array, list[Key]]] = []
        for block in sorted(blocks, key=lambda block: -block.dim):
            keys: list[Key] = [] if block.curved is None else [(CAD, block.curved)]
            if entity_dim >= dim - 1:
                keys += [(block.dim, name) for name in block.groups]
            if block.dim == entity_dim or (
                entity_dim < dim - 1 == block.dim and block.curved is not None
            ):
                rows = block.nodes[:, : block.dim + 1]
                if block.dim > entity_dim:
                    rows = rows[:, simplex.subsimplices(block.dim, entity_dim)]
                members.append((rows.reshape(-1, entity_dim + 1), keys))
        if entity_dim < dim - 1 and not any(keys for _, keys in members):
            continue
        corners = simplex.subsimplices(dim, entity_dim)
        own = cells[:, corners].reshape(-1, entity_dim + 1)
        first, numbers = _distinct(np.vstack([own, *(rows for rows, _ in members)]))
        own_numbers, *runs = np.split(numbers, np.cumsum([len(own), *(len(r) for r, _ in members)]))
        found = np.zeros(len(first), np.int32)
        for run, (_, keys) in zip(runs, members, strict=False):
            if entity_dim < dim - 1:  # An edge lies on a surface, unless it lies on a curve.
                found[run] = groups.create(keys)
            elif keys:
                found[run] = groups.add(MPI.COMM_SELF, found[run], keys)
        labels[:, [mask(c) for c in corners]] = found[own_numbers].reshape(len(cells), -1)
        if entity_dim == dim - 1:
            _name_exterior(path, labels, groups, np.bincount(own_numbers)[own_numbers])
    return labels, groups


def _name_exterior(path: Path, labels: Array, groups: Groups, neighbours: Array) -> None:
    """Refuse overlapping cells, and give a mesh without any boundary group the whole boundary."""
    if neighbours.max() > 2:
        raise InputError(f"{path} has overlapping cells: more than two of them share a facet.")
    dim = len(neighbours) // len(labels) - 1
    if not groups.names(dim - 1):
        cells, facets = np.nonzero(neighbours.reshape(len(labels), -1) == 1)
        where = (cells, facet_masks(dim)[facets])
        labels[where] = groups.add(MPI.COMM_SELF, labels[where], [(dim - 1, "boundary")])
