"""Nodes, elements and groups from any reader, in the form that ``tabulate`` takes."""

from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...elements import simplex
from ...geometry.groups import Name
from ..labels import number_sets
from ..msh import check_size
from ..tables import refuse_kind

# The vertices between which the other nodes of a quadratic cell lie, in the order that VTK, XDMF
# and Abaqus share. A triangle has the first three, and a line the first.
_EDGES = np.array([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)])
_KINDS = {1: "Line", 2: "Triangle", 3: "Tetrahedron"}
#: The dimension of each of meshio's names for a simplex.
SIMPLICES = {"line": 1, "line3": 1, "triangle": 2, "triangle6": 2, "tetra": 3, "tetra10": 3}


class Elements:
    """Gathers a file's mesh.

    Args:
        path: The file, for messages.
        x: The nodes' coordinates, which are numbered from zero.
    """

    def __init__(self, path: Path, x: Array) -> None:
        check_size(path, len(x), "it has")
        if x.ndim != 2 or x.shape[1] not in (2, 3):
            raise InputError(f"{path} holds no nodes with two or three coordinates.")
        self._path, self._x = path, np.pad(x.astype(float), ((0, 0), (0, 3 - x.shape[1])))
        self._blocks: list[tuple[int, list[Name], Array]] = []
        self._node_sets: list[tuple[list[Name], Array]] = []
        self._others: list[tuple[int, str]] = []

    def add(self, dim: int, nodes: Array, names: list[Name]) -> None:
        """Add simplices (simplex, node) that are in some groups. A simplex may be added again."""
        if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(self._x):
            raise InputError(f"{self._path} has an element whose nodes it does not define.")
        if len(nodes):
            self._blocks.append((dim, names, nodes.astype(int)))

    def add_tagged(self, dim: int, nodes: Array, tags: Array, names: Any = None) -> None:
        """Add simplices with a group's number each. ``names`` gives some numbers more names."""
        for tag in np.unique(tags).tolist():
            self.add(dim, nodes[tags == tag], [int(tag), *(names or {}).get(tag, [])])

    def add_other(self, dim: int, kind: str) -> None:
        """Note elements that are no simplices."""
        self._others.append((dim, kind))

    def add_node_set(self, nodes: Array, names: list[Name]) -> None:
        """Add a boundary: the facets on the surface whose vertices are all among some nodes."""
        self._node_sets.append((names, nodes))

    def contents(self) -> dict[str, Any]:
        """All that was added."""
        dim = max((block[0] for block in self._blocks), default=0)
        for other, kind in self._others:
            if other >= dim:
                refuse_kind(self._path, kind)
        blocks = self._blocks + self._from_node_sets(dim)
        rows = [
            (d, names, None, _KINDS[d], *self._reference(d, nodes), nodes)
            for d, names, nodes in blocks
        ]
        return {"tags": np.arange(len(self._x)), "x": self._x, "blocks": rows}

    def _from_node_sets(self, dim: int) -> list[tuple[int, list[Name], Array]]:
        if not self._node_sets or dim < 2:
            return []
        cells = np.vstack([nodes[:, : dim + 1] for d, _, nodes in self._blocks if d == dim])
        facets = cells[number_sets(cells)[0]][:, simplex.facet_vertices(dim)].reshape(-1, dim)
        numbers = number_sets(facets)[1]
        surface = facets[np.bincount(numbers)[numbers] == 1]
        taken = {name for d, names, _ in self._blocks if d == dim - 1 for name in names}
        found = [
            (dim - 1, names, surface[np.isin(surface, own).all(axis=1)])
            for names, own in self._node_sets
        ]
        return [block for block in found if len(block[2]) and taken.isdisjoint(block[1])]

    def _reference(self, dim: int, nodes: Array) -> tuple[int, Array]:
        """The order of some simplices, and their nodes on the reference cell."""
        vertices, edges = simplex.vertices(dim), _EDGES[: dim * (dim + 1) // 2]
        if nodes.shape[1] == dim + 1:
            return 1, vertices
        if nodes.shape[1] != dim + 1 + len(edges):
            raise InputError(f"{self._path} has cells above second order. Save it as .msh.")
        return 2, np.vstack([vertices, vertices[edges].mean(axis=1)])
