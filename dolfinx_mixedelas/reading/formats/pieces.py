"""What VTK and XDMF files share: meshes in pieces, and groups as the values of an array."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Array
from ...core.errors import InputError, unknown
from ...core.tolerances import NOISE
from ..limits import check_size

# The arrays that hold the groups' numbers if there are several: the first that is present.
_USUAL = ("gmsh:physical", "CellEntityIds", "mat_id", "MaterialIds", "medit:ref", "cell_tags")
_LIKELY = re.compile("material|region", re.I)
_BOOKKEEPING = re.compile("^vtk(?!Block|Composite)|global|original|proc|rank|partition|ghost", re.I)
# An array with a value of its own for each of more cells than this only counts them.
_MOST_GROUPS = 100


def joined(path: Path, pieces: list[Array]) -> tuple[Array, list[Array]]:
    """The points of all pieces, and each piece's rows among them. Pieces share what they meet in.

    Two points of one piece are never made one, as they may be the sides of a crack.
    """
    check_size(path, sum(map(len, pieces)), "it has")
    x = np.vstack(pieces)
    starts, rows = np.cumsum([0, *map(len, pieces)]), np.arange(len(x))
    if len(pieces) > 1 and len(x):
        pairs = KDTree(x).query_pairs(NOISE * np.ptp(x, axis=0).max(), output_type="ndarray")
        earlier, later = pairs[np.diff(np.searchsorted(starts, pairs, side="right"))[:, 0] > 0].T
        np.minimum.at(rows, later, earlier)
    return x, np.split(rows, starts[1:-1])


def choose(
    path: Path, arrays: dict[str, Array], wanted: str | None
) -> tuple[str | None, list[str]]:
    """The array on the cells that holds their groups, and a note if another might have."""
    if wanted is not None:
        if wanted not in arrays:
            raise InputError(f"{path}: {unknown('array on the cells', wanted, arrays)}")
        if arrays[wanted].size != len(arrays[wanted]) or (arrays[wanted] % 1).any():
            raise InputError(f"The array {wanted!r} of {path} is not one whole number a cell.")
        return wanted, []
    candidates = [name for name, values in arrays.items() if _are_tags(values)]
    if not candidates:
        return None, []
    chosen = min(candidates, key=_unlikeliness)
    if not (others := ", ".join(repr(name) for name in candidates if name != chosen)):
        return chosen, []
    return chosen, [
        f"The groups of {path} are the values of its array {chosen!r}. Set regions to take "
        f"another: {others}."
    ]


def _unlikeliness(name: str) -> tuple[int, bool, bool]:
    place = _USUAL.index(name) if name in _USUAL else len(_USUAL)
    return place, bool(_BOOKKEEPING.search(name)), not _LIKELY.search(name)


def _are_tags(values: Array) -> bool:
    """Whether an array has one whole number for each cell, and does not just count the cells."""
    is_count = values.size > _MOST_GROUPS and len(np.unique(values)) == values.size
    return values.dtype.kind in "iu" and values.size == len(values) and not is_count
