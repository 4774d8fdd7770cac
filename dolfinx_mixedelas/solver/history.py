"""What one solve of an adaptive run hands to the next, on the refined mesh."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Array, chunks
from ..core.parallel import Fetcher, anywhere, total
from ..elements import simplex
from ..geometry.maps import Batch
from ..kernels.elimination import Eliminated, eliminate
from ..statement.model import Model
from .corrections import ACCEPTED

# A cell is unchanged if no node has moved by more than this share of its size. Projecting a node
# onto the CAD model a second time moves it by rounding.
_UNCHANGED = 1e-13


@dataclass
class History:
    """One problem's last solve. Only the meshes may differ from solve to solve.

    Attributes:
        accepted: The algebraic error that the next solve may leave, as a share of the stress.
        displacements: For each right-hand side, u* at the Lagrange nodes (cell, node, direction)
            of degree k + 1, on the mesh that the next one is refined from. Or none.
        error: About the relative error of those.
    """

    accepted: float = ACCEPTED
    displacements: list[Array] = field(default_factory=list)
    error: float = 1.0
    _curved: "_Curved | None" = None

    def guesses(self, model: Model) -> list[Array]:
        """The multipliers of ``displacements`` on the refined mesh."""
        if not self.displacements or (lineage := model.domain.lineage) is None:
            return []
        dim, trace = model.dim, model.element.trace
        element = simplex.lagrange(dim, trace.degree + 1)
        on_child = simplex.tabulate(element, simplex.on_facets(trace.points))[0]
        fetch = Fetcher(model.comm, len(self.displacements[0]), lineage.parents)
        values = np.stack([fetch(rows) for rows in self.displacements])
        for cells in chunks(np.arange(len(model.maps)), 4 * element.dim**2):
            points = simplex.barycentric(element.points) @ lineage.corners[cells]
            values[:, cells] = simplex.tabulate(element, points)[0] @ values[:, cells]
        return [model.traces.mean(on_child @ rows[:, None]) for rows in values]

    def eliminated(
        self, model: Model, cap: float, body_forces: bool
    ) -> Iterator[tuple[Array, Eliminated]]:
        """As ``eliminations``. A curved cell that refinement left alone is not eliminated again."""
        old, self._curved = self._curved, None
        cap = cap if model.laws.exceeds(cap) else np.inf
        new, is_known = _Curved(model, cap), np.zeros(len(model.maps), bool)
        if old and old.cap == cap:
            for matrices, kept in old.unchanged_in(model):
                is_known[kept.batch.cells] = True
                yield new.add(matrices, kept)
        del old
        for matrices, kept in eliminations(model, cap, body_forces, np.flatnonzero(~is_known)):
            yield new.add(matrices, kept) if kept.batch.curved else (matrices, kept)
        self._curved = new


def eliminations(
    model: Model, cap: float, body_forces: bool, cells: Array | None = None
) -> Iterator[tuple[Array, Eliminated]]:
    """The results of ``eliminate`` for all cells, or for some, batch by batch."""
    for batch in model.maps.batches(model.element.size**2, cells):
        yield eliminate(model, batch, cap, body_forces)


class _Curved:
    """The curved cells of one mesh, and the arrays that eliminating each one gave."""

    def __init__(self, model: Model, cap: float) -> None:
        self.model, self.cap = model, cap
        self._rows: dict[int, tuple[Array, ...]] = {}

    def add(self, matrices: Array, kept: Eliminated) -> tuple[Array, Eliminated]:
        """Keep a batch's results, and pass them on."""
        rows = zip(matrices.copy(), kept.from_border, kept.from_load, kept.pressure, strict=True)
        self._rows.update(zip(kept.batch.cells.tolist(), rows, strict=True))
        return matrices, kept

    def unchanged_in(self, model: Model) -> Iterator[tuple[Array, Eliminated]]:
        """The results for the cells of a refined mesh that are among these, and forget them."""
        comm, maps, lineage = model.comm, model.maps, model.domain.lineage
        if lineage is None or not anywhere(comm, len(self._rows)):
            return
        old, cells = self.model.maps, np.flatnonzero(maps.bend)
        fetch = Fetcher(comm, len(old), lineage.parents[cells])
        moved = np.abs(fetch(old.nodes) - maps.nodes[cells]).max(axis=(1, 2), initial=0)
        is_same = moved <= _UNCHANGED * maps.sizes[cells] + maps.resolution[cells]
        cells = cells[is_same & (fetch(old.bend) > 0)]
        shapes = [[row.shape for row in rows] for rows in list(self._rows.values())[:1]]
        shapes = next(offer[0] for offer in comm.allgather(shapes) if offer)
        runs = list(chunks(cells, model.element.size**2))
        while total(comm, len(runs)):
            run = runs.pop() if runs else cells[:0]
            fetch = Fetcher(comm, len(old), lineage.parents[run])
            rows = [self._rows.pop(cell) for cell in fetch.asked.tolist()]
            matrices, *arrays = (
                fetch.answer(np.reshape([row[i] for row in rows], (len(rows), *shape)))
                for i, shape in enumerate(shapes)
            )
            if len(run):
                yield matrices, Eliminated(model, Batch(maps, run, True), *arrays)
