"""A part's faces and groups, on one rank. A solid CAD model gives them without a volume mesh."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array
from ..core.errors import warn
from ..elements import simplex
from ..elements.polynomials import Polynomials
from ..geometry.domain import Domain
from ..geometry.groups import Groups, ModelFace, Name
from ..geometry.interfaces import neighbours
from ..geometry.maps import Sides
from ..geometry.skeleton import components
from .conversion.contents import Contents
from .meshing.first_mesh import surface_of
from .options import Options
from .reader import checked_kind, domain_of, read_tables


class Group(NamedTuple):
    """A boundary or a region.

    Attributes:
        names: All its names and numbers.
        facets: Its facets, as indices into the outline's. A region has none.
        points: Points that span its box.
        cells: Its number of cells if it is a region and there is a mesh. Otherwise ``None``.
        between: The regions on the two sides of its inner facets.
    """

    names: list[Name]
    facets: Array
    points: Array
    cells: int | None = None
    between: tuple[Name | None, ...] = ()


@dataclass(frozen=True)
class Outline:
    """The facets on a body's surface, and those of its boundaries that lie inside it.

    Attributes:
        nodes: Their Lagrange nodes (facet, node, direction).
        degree: The degree of those.
        signs: For each facet, the sign that turns the normal of its nodes' order outwards.
        faces: For each facet its face, as an index into any ``model_faces``, or -1 inside the body.
        model_faces: The faces of the CAD model, if there is one.
        boundaries: The groups of facets.
        regions: The groups of cells.
        too_small: The names of each group of a lower dimension.
        is_curved: Whether the body is.
        parts: The number of its separate parts.
        num_cells: That of its mesh, or ``None`` if none was made.
        solids: Those of a CAD file, as the Gmsh process lists them.
    """

    nodes: Array
    degree: int
    signs: Array
    faces: Array
    model_faces: list[ModelFace]
    boundaries: list[Group]
    regions: list[Group]
    too_small: list[list[Name]]
    is_curved: bool
    parts: int
    num_cells: int | None
    solids: list[dict[str, Any]] = field(default_factory=list)

    @property
    def dim(self) -> int:
        """The body's dimension."""
        return int(self.nodes.shape[2])

    def at(self, points: Array) -> tuple[Array, Array]:
        """Positions and outward normals, as from ``CellMaps.on_sides``."""
        values, gradients = simplex.tabulate(simplex.lagrange(self.dim - 1, self.degree), points)
        tangents = gradients @ (self.nodes - self.nodes[:, :1])[:, None]
        return values @ self.nodes, self.signs[:, None, None] * _normals(tangents)


def read_outline(path: Path, options: Options) -> Outline:
    """That of any file. With a ``size`` the cells are wanted too, and are made."""
    is_quick = checked_kind(path, options) == "cad" and options.size is None
    if is_quick and (answer := surface_of(path, options)):
        warn(answer["notes"])
        outline, solids = _of_surface(Contents.of_gmsh(path, answer), answer), answer["solids"]
    else:
        tables = read_tables(path, MPI.COMM_SELF, options)
        assert tables
        outline, solids = _of_domain(domain_of(tables, MPI.COMM_SELF)), tables.solids
    return replace(outline, solids=solids)


def _of_domain(domain: Domain) -> Outline:
    dim, maps, skeleton, (numbers, model) = domain.dim, domain.maps, domain.skeleton, domain.faces()
    aliases = domain.aliases(dim - 1)
    chosen = [domain.facets_of(names[0]) for names in aliases]
    wanted = np.flatnonzero(np.any([skeleton.exterior, *chosen], axis=0))
    once = wanted[np.sort(np.unique(skeleton.cell_facets.flat[wanted], return_index=True)[1])]
    sides = Sides(*np.unravel_index(once, numbers.shape))
    nodes = maps.nodes[sides.cells[:, None], simplex.facet_nodes(dim, maps.degree)[sides.facets]]
    normals = maps.on_sides(sides, simplex.vertices(dim - 1))[1]
    signs = np.sign(np.vecdot(_normals(nodes[:, 1:dim] - nodes[:, :1]), normals.sum(axis=1)))

    boundaries, regions, near = [], [], neighbours(domain)
    for names, flags in zip(aliases, chosen, strict=True):
        own = np.unique(near.other[flags & (near.own != near.other)])
        between, facets = tuple(near.names[i] for i in own), np.flatnonzero(flags[sides])
        boundaries.append(Group(names, facets, nodes[facets, :dim], between=between))
    for names in domain.aliases(dim):
        cells = domain.cells_of(names[0])
        regions.append(Group(names, np.zeros(0, int), maps.vertices[cells], int(cells.sum())))
    too_small = [names for low in range(dim - 1) for names in domain.aliases(low)]
    groups, whole = (boundaries, regions, too_small), (domain.is_curved, skeleton.parts[0])
    return Outline(
        nodes, maps.degree, signs, numbers[sides], model, *groups, *whole, domain.num_cells
    )


def _of_surface(surface: Contents, contents: dict[str, Any]) -> Outline:
    """From the answer of the Gmsh process, which has one block for each face."""
    blocks, sides, degree = surface.blocks, contents["sides"], surface.blocks[0].kind.order
    basis = Polynomials(2, degree)
    to_ours = basis.values(simplex.lagrange(2, degree).points)
    to_ours = to_ours @ np.linalg.inv(basis.values(blocks[0].kind.reference))
    to_ours[:3] = np.eye(3, len(to_ours))  # Vertices stay exact.
    nodes = to_ours @ surface.x[np.vstack([block.nodes for block in blocks])]
    owners = np.repeat(np.arange(len(blocks)), [len(block.nodes) for block in blocks])

    groups = Groups()
    of_faces = [groups.create((2, name) for name in block.groups) for block in blocks]
    of_bodies = [groups.create((3, name) for name in names) for names in contents["bodies"]]
    for dim, names in contents["lesser"]:
        groups.create((dim, name) for name in names)
    boundaries, regions = [], []
    for names in groups.aliases(2):
        facets = np.flatnonzero(groups.select(names[0], 2, 3)[of_faces][owners])
        pairs = sides[owners[facets]]
        own = np.unique(pairs[pairs[:, 0] != pairs[:, 1]])
        between = tuple(next(iter(contents["bodies"][i]), None) for i in own)
        boundaries.append(Group(names, facets, nodes[facets, :3], between=between))
    for names in groups.aliases(3):
        is_bounding = groups.select(names[0], 3, 3)[of_bodies][sides].any(axis=1)
        regions.append(Group(names, np.zeros(0, int), nodes[is_bounding[owners], :3]))

    return Outline(
        nodes,
        degree,
        np.where(contents["inwards"], -1.0, 1.0)[owners],
        np.where((sides[:, 0] == sides[:, 1])[owners], owners, -1),
        surface.faces,
        boundaries,
        regions,
        [*groups.aliases(0), *groups.aliases(1)],
        any(block.curved is not None for block in blocks),
        components(sides[:, 0], sides[:, 1], len(of_bodies))[0],
        None,
    )


def _normals(tangents: Array) -> Array:
    """From one tangent (..., 1, 2) in the plane, or from two in space."""
    if tangents.shape[-1] == 2:
        return tangents[..., 0, ::-1] * [1, -1]
    return np.cross(tangents[..., 0, :], tangents[..., 1, :])
