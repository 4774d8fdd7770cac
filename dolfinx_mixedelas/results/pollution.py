"""About what the errors in all cells add to the stress at a point.

A cell adds the product of its error and of the adjoint solution's, each against the energy that is
no further from the point than the cell. So a notch's root feels every scale between its radius and
its depth alike. The adjoint is not solved for. It has the same singularities, and so about the same
relative error; and it has a pole at the point, which the cells resolve the better the further away
they are.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from ..core.arrays import Array, chunks
from ..core.parallel import diameter, largest, reduce
from ..estimators import estimate_of
from ..postprocessing.fields import Fields

# The relative error with which a cell holds the field of a pole that is as far as it is wide.
_UNRESOLVED = 0.3


class Pollution:
    """That of some points, which are equal on all ranks and have the stresses ``values``.

    Attributes:
        totals: For each point, the sum over all cells.
    """

    def __init__(self, fields: Fields, points: Array, values: Array) -> None:
        self._model, self._points, self._values = fields.model, points, np.abs(values)
        estimate = estimate_of(fields, "robust")
        self._squares = estimate.cells**2 + estimate.geometry_cells**2
        self._energies = fields.stress.energies() + self._squares
        sums = [shares.sum(axis=1) for _, shares in self._shares(np.arange(len(points)))]
        self.totals = reduce(fields.model.comm, np.concatenate([np.zeros(0), *sums]))

    def cells(self, allowed: Array) -> Array:
        """For each owned cell, the largest share that it takes of what a point is allowed."""
        most = np.zeros(len(self._squares))
        for rows, shares in self._shares(np.flatnonzero(np.isfinite(allowed))):
            most = np.maximum(most, (shares / allowed[rows, None]).max(axis=0))
        return most

    def _shares(self, points: Array) -> Iterator[tuple[Array, Array]]:
        """Runs of some points, each with what the owned cells add (point, cell)."""
        model, maps = self._model, self._model.maps
        centres, volumes = maps.vertices.mean(axis=1), maps.affine.volume[:, 0]
        # Energies are summed in shells around a point, two for each doubling of the distance.
        furthest = 2 * model.dim * diameter(model.comm, maps.vertices)
        count = int(2 * np.log2(largest(model.comm, 2 * furthest / maps.sizes))) + 1
        for rows in chunks(points, model.domain.num_cells // model.comm.size + 1):
            distances = cdist(self._points[rows], centres) + maps.sizes / 2
            shells = np.floor(count + 2 * np.log2(distances / furthest)).astype(int)
            shells += count * np.arange(len(rows))[:, None]
            energies = np.maximum(self._within(shells, count, self._energies), np.finfo(float).tiny)
            errors = np.sqrt(self._squares / energies)
            nearness = (maps.sizes / (distances + maps.sizes / 2)) ** (model.element.degree + 1)
            of_pole = (
                _UNRESOLVED * nearness * np.sqrt(volumes / self._within(shells, count, volumes))
            )
            # A half-width is half of a product of errors, and half of each square is U's error.
            yield rows, self._values[rows, None] * errors * (errors / 4 + of_pole)

    def _within(self, shells: Array, count: int, of_cells: Array) -> Array:
        """For each point and cell, the sum over the cells in its shell and in all nearer ones."""
        weights = np.broadcast_to(of_cells, shells.shape).ravel()
        sums = reduce(self._model.comm, np.bincount(shells.ravel(), weights, count * len(shells)))
        return sums.reshape(-1, count).cumsum(axis=1).ravel()[shells]
