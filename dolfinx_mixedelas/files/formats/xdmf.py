"""XDMF files as DOLFINx, FEniCS and meshio write them.

DOLFINx's reader needs each grid's name, and meshio's takes one grid only. So the XML is read here,
and its arrays by h5py.
"""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..msh import check_size
from .elements import Elements

_DIMENSIONS = {"polyvertex": 0, "polyline": 1, "edge": 1, "triangle": 2, "tetrahedron": 3}
# For each code of a simplex in a mixed topology, its dimension and its number of nodes. Zero says
# that the number follows the code.
_CODES = {1: (0, 0), 2: (1, 0), 4: (2, 3), 6: (3, 4), 34: (1, 3), 36: (2, 6), 38: (3, 10)}


def read_xdmf(path: Path) -> dict[str, Any]:
    """The first grid is the mesh. Whole numbers on any grid's cells are the groups' numbers."""
    try:
        return _read(path, ElementTree.parse(path).getroot())
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, LookupError, AttributeError, OSError) as error:
        raise InputError(f"{path} is not an XDMF mesh that can be read: {error}.") from None


def _read(path: Path, root: Any) -> dict[str, Any]:
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    x = _array(path, grids[0].find("Geometry/DataItem"))
    elements = Elements(path, x)
    for grid in grids:
        if (own := grid.find("Geometry/DataItem")) is not None and not np.array_equal(
            _array(path, own), x
        ):
            continue  # Another mesh
        on_cells = [a for a in grid.findall("Attribute") if a.get("Center") == "Cell"]
        arrays = [_array(path, attribute.find("DataItem")) for attribute in on_cells]
        tags = next((a.ravel() for a in arrays if a.dtype.kind in "iu" and a.size == len(a)), None)
        name = grid.get("Name") if grid is not grids[0] and tags is not None else None
        for dim, nodes, rows in _simplices(path, grid.find("Topology"), elements):
            if tags is None:
                elements.add(dim, nodes, [])
            else:  # Tags with one value are also known by their name.
                names = {tags[0]: [name]} if name and (tags == tags[0]).all() else None
                elements.add_tagged(dim, nodes, tags[rows], names)
    return elements.contents()


def _simplices(path: Path, topology: Any, elements: Elements) -> list[tuple[int, Array, Any]]:
    """The blocks of a topology: their dimension, their nodes, and their rows among all."""
    kind = (topology.get("TopologyType") or topology.get("Type")).lower()
    data = _array(path, topology.find("DataItem"))
    if kind != "mixed":
        dim = _DIMENSIONS.get(kind.partition("_")[0])
        if dim is None:
            elements.add_other(3, kind)
        return [(dim, data, slice(None))] if dim else []
    blocks: dict[tuple[int, int], list[list[int]]] = {}
    numbers, start, row = data.ravel().tolist(), 0, 0
    while start < len(numbers):
        if numbers[start] not in _CODES:
            elements.add_other(3, "quadrilateral or hexahedral")
            break
        dim, count = _CODES[numbers[start]]
        first = start + 1 + (not count)
        start = first + (count or numbers[start + 1])
        blocks.setdefault((dim, start - first), []).append([row, *numbers[first:start]])
        row += 1
    tables = ((dim, np.array(rows)) for (dim, _), rows in blocks.items() if dim)
    return [(dim, table[:, 1:], table[:, 0]) for dim, table in tables]


def _array(path: Path, item: Any) -> Array:
    shape = tuple(map(int, item.get("Dimensions").split()))
    check_size(path, shape[0], "it declares")
    kind = item.get("NumberType") or item.get("DataType") or "Float"
    if item.get("Format", "XML") == "XML":
        values = np.array(item.text.split(), float).reshape(shape)
        return values.astype(int) if "Int" in kind or (values == values.round()).all() else values
    if item.get("Format") != "HDF":
        raise InputError(f"{path} has {item.get('Format')} data. Save it with HDF5 or XML data.")
    import h5py

    name, _, key = item.text.strip().rpartition(":")
    with h5py.File(path.parent / name, "r") as file:
        return np.asarray(file[key][()]).reshape(shape)
