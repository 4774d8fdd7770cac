"""The solution at the same points of every piece of every cell, for files and pictures."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..elements import simplex
from ..elements.quadrature import Rule
from ..kernels.bases import stresses, table_of
from ..kernels.stress import inward
from ..kernels.tables import RowTable, Table
from .fields import Fields


@dataclass(frozen=True)
class Samples:
    """Arrays (cell, piece, point, ...), in three dimensions whatever the problem's.

    Attributes:
        positions: The points.
        displacement: u^a.
        stress: The symmetric part of σ_h, with σ_zz in plane strain.
    """

    positions: Array
    displacement: Array
    stress: Array

    def von_mises(self) -> Array:
        """The von Mises stress."""
        mean = np.trace(self.stress, axis1=-2, axis2=-1)[..., None, None] / 3
        return np.sqrt(1.5 * ((self.stress - mean * np.eye(3)) ** 2).sum(axis=(-2, -1)))

    def principal(self) -> Array:
        """The principal stresses, largest first."""
        return np.linalg.eigvalsh(self.stress)[..., ::-1]


def sample(fields: Fields, points: Array, cells: Array | None = None) -> Samples:
    """Sample at reference points (piece, point, direction), each on its piece's own side."""
    model, displacement, dim = fields.model, fields.displacement, fields.model.dim
    cells = np.arange(len(model.maps)) if cells is None else cells
    flat, pieces = points.reshape(-1, dim), np.arange(dim + 1).repeat(points.shape[1])
    rule = Rule(flat, np.zeros(len(flat)))
    shapes = simplex.tabulate(simplex.lagrange(dim, displacement.degree), flat)[0]
    positions, moved = np.zeros((2, len(cells), len(flat), 3))
    stress = np.zeros((len(cells), len(flat), 3, 3))
    tables: dict[bool, Table | RowTable] = {}
    for batch in model.maps.batches(9 * len(flat), cells):
        if batch.curved not in tables:
            element = model.element_on(batch)
            tables[batch.curved] = table_of(element, rule, element.tabulate(inward(flat), pieces))
        rows = np.searchsorted(cells, batch.cells)
        values = stresses(batch, tables[batch.curved]).values(fields.stress.on(batch))
        values = values.reshape(len(batch), -1, dim, dim)
        stress[rows, :, :dim, :dim] = (values + values.mT) / 2
        stress[rows, :, 2, 2] += model.laws.thickness_stress(batch.cells, values)
        positions[rows, :, :dim] = batch.positions(flat)
        moved[rows, :, :dim] = shapes @ displacement.values[displacement.nodes[batch.cells]]
    shape = (len(cells), *points.shape[:2], 3)
    return Samples(positions.reshape(shape), moved.reshape(shape), stress.reshape(*shape, 3))
