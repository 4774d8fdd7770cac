"""VTK's ``.vtk`` and ``.vtu`` files, through meshio."""

import io
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from .elements import SIMPLICES, Elements

# The arrays that hold the groups' numbers if there are several, the first that is present.
_USUAL = ("gmsh:physical", "CellEntityIds", "mat_id", "MaterialIds", "medit:ref", "cell_tags")
_LAGRANGE = {"VTK_LAGRANGE_CURVE": 1, "VTK_LAGRANGE_TRIANGLE": 2, "VTK_LAGRANGE_TETRAHEDRON": 3}


def read_vtk(path: Path) -> dict[str, Any]:
    """The groups are the values of an array of whole numbers on the cells."""
    import meshio

    try:
        with redirect_stderr(io.StringIO()):
            found = (meshio.vtu if path.suffix.lower() == ".vtu" else meshio.vtk).read(str(path))
    except Exception as error:  # meshio raises whatever its parsing meets.
        raise InputError(
            f"{path} is not a VTK unstructured grid that can be read: {error!r}."
        ) from None
    arrays = {
        name: blocks for name, blocks in found.cell_data.items() if all(map(_are_tags, blocks))
    }
    chosen = next((name for name in (*_USUAL, *arrays) if name in arrays), None)
    elements = Elements(path, found.points)
    for index, block in enumerate(found.cells):
        if (dim := (SIMPLICES | _LAGRANGE).get(block.type)) is None:
            elements.add_other(block.dim if block.dim > 1 else -1, block.type)
        elif chosen is None:
            elements.add(dim, block.data, [])
        else:
            elements.add_tagged(dim, block.data, arrays[chosen][index].ravel())
    return elements.contents()


def _are_tags(values: Array) -> bool:
    """Whether an array has one whole number for each cell, and does not just count the cells."""
    is_count = values.size > 100 and len(np.unique(values)) == values.size
    return values.dtype.kind in "iu" and values.size == len(values) and not is_count
