"""What a mesh file has beside its body."""

import numpy as np

from ...core.arrays import Array
from ...elements import simplex
from .contents import Contents
from .labels import are_among

#: The most items that a warning lists.
MOST_LISTED = 5


def leave_out(contents: Contents) -> None:
    """Drop the elements that do not lie on a cell. Note them, and all shells, beams and springs.

    The mesh must be of simplices. Those on a cell's facets or edges stay, to mark groups.
    """
    highest = contents.dim
    kept = [block for block in contents.blocks if block.dim in (0, highest)]
    found: dict[str, list[str]] = {}
    cells = np.vstack([block.corners for block in contents.body])
    for dim in range(1, highest):
        if not (blocks := [block for block in contents.blocks if block.dim == dim]):
            continue
        is_loose = ~_lie_on(np.vstack([block.nodes for block in blocks]), cells)
        ends = np.cumsum([len(block.nodes) for block in blocks])
        for block, loose in zip(blocks, np.split(is_loose, ends[:-1]), strict=True):
            if not loose.all():
                kept.append(block._replace(nodes=block.nodes[~loose]))
            if block.member or loose.any():
                what = block.member or f"{('lines', 'surface elements')[dim - 1]} off the body"
                found.setdefault(what, []).extend(map(repr, block.groups))
    parts = [_described(what, list(dict.fromkeys(names))) for what, names in found.items()]
    parts += [f"{what} ({count:,})" for what, count in contents.left_out.items()]
    contents.blocks = kept
    if parts:
        contents.notes.append(
            f"These parts of {contents.path} are left out, and add no stiffness or mass to the "
            f"body: {'; '.join(parts)}."
        )


def _lie_on(simplices: Array, cells: Array) -> Array:
    near = cells[np.isin(cells, simplices).sum(axis=1) >= simplices.shape[1]]
    own = near[:, simplex.subsimplices(cells.shape[1] - 1, simplices.shape[1] - 1)]
    return are_among(simplices, own.reshape(-1, simplices.shape[1]))


def _described(what: str, names: list[str]) -> str:
    shown = names[:MOST_LISTED] + ["others"] * (len(names) > MOST_LISTED)
    return f"{what}, in {', '.join(shown)}" if names else what
