"""Entities that neighbouring cells share, and their copies where the body is cut open.

The DOLFINx mesh is never cut. An entity on a cut gets a copy for each side instead, and a rank that
has the entity has all its copies. So whatever ties the sides together again needs no message.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.parallel import Sharing, anywhere
from .maps import Sides


class Numbering(NamedTuple):
    """Facets, vertices or Lagrange nodes.

    Attributes:
        of_cells: Those of each owned cell.
        sharing: How the ranks share them.
        on_facets: For each facet of a cell, which of the cell's entities lie on it.
        originals: In a body that is cut, what each is a copy of. Copies follow one another.
        across: Likewise (cell, facet, its entity) the copy that the neighbour across a cut has.
    """

    of_cells: Array
    sharing: Sharing
    on_facets: Array
    originals: Array | None = None
    across: Array | None = None

    def on(self, sides: Sides) -> Array:
        """Those on some sides, as (side, its entity)."""
        return self.of_cells[sides.cells[:, None], self.on_facets[sides.facets]]


def cut_open(whole: Numbering, facets: Numbering, is_cut: Array) -> Numbering:
    """With a copy of each entity for each set of cells around it that still hang together.

    Args:
        whole: The entities of the body that is not cut.
        facets: Its facets.
        is_cut: Flags (cell, facet), equal on both sides of a facet.
    """
    comm, sharing = whole.sharing.comm, whole.sharing
    on_cut = sharing.any(whole.on(Sides(*np.nonzero(is_cut))))[whole.of_cells]
    cells = np.flatnonzero(on_cut.any(axis=1))
    rows, cell_facets = whole.of_cells[cells], facets.of_cells[cells]
    order = np.argsort(sharing.numbers[rows[:, whole.on_facets]])  # Both sides agree on it.

    def of_neighbours(values: Array) -> Array:
        """From (cell, entity) to (cell, facet, its entity), with zeros where there is none."""
        own = np.take_along_axis(values[:, whole.on_facets], order, axis=2)
        others = facets.sharing.sum(cell_facets, own)[cell_facets] - own
        return np.take_along_axis(others, np.argsort(order), axis=2).astype(int)

    # Each set of cells agrees on the highest number that one of them has.
    labels = on_cut[cells] * (1 + (comm.exscan(len(cells)) or 0) + np.arange(len(cells)))[:, None]
    places, before = (np.arange(len(cells))[:, None, None], whole.on_facets), 0 * labels
    while anywhere(comm, labels != before):
        before = labels.copy()
        np.maximum.at(labels, places, of_neighbours(labels) * ~is_cut[cells, :, None])

    copies, waiting = np.zeros_like(whole.of_cells), labels > 0
    while anywhere(comm, waiting):
        waiting &= labels != sharing.max(rows[waiting], labels[waiting])[rows]
        copies[cells] += waiting
    counts = 1 + np.maximum(sharing.max(rows, copies[cells]), 0).astype(int)
    firsts = (np.cumsum(counts) - counts)[whole.of_cells]
    across = firsts[:, whole.on_facets]
    across[cells] += of_neighbours(copies[cells])
    originals = np.arange(sharing.size).repeat(counts)
    return Numbering(firsts + copies, sharing.repeated(counts), whole.on_facets, originals, across)
