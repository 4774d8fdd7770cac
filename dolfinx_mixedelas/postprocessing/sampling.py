"""The solution at the same points of every piece of every cell, for files and pictures."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..elements import simplex
from ..elements.quadrature import Rule
from ..geometry.maps import Batch
from ..kernels.bases import stresses, symmetric_part, table_of
from ..kernels.tables import RowTable, Table
from ..statement.model import Model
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
        return von_mises(self.stress)

    def principal(self) -> Array:
        """The principal stresses, largest first."""
        return np.linalg.eigvalsh(self.stress)[..., ::-1]


def von_mises(stress: Array) -> Array:
    """The von Mises stress of 3×3 tensors."""
    mean = np.trace(stress, axis1=-2, axis2=-1)[..., None, None] / 3
    return np.sqrt(1.5 * ((stress - mean * np.eye(3)) ** 2).sum(axis=(-2, -1)))


def in_three_dimensions(model: Model, batch: Batch, points: Array, stress: Array) -> Array:
    """The symmetric 3×3 tensors of a stress (cell, point, entry), with σ_zz in plane strain."""
    dim, whole = model.dim, np.zeros((*stress.shape[:2], 3, 3))
    whole[..., 2, 2] = model.laws.thickness_stress(batch.cells, stress)
    if (heat := model.eigenstrain) is not None:
        whole[..., 2, 2] += heat.thickness[batch.cells] @ heat.space.values(points).T
    whole[..., :dim, :dim] = symmetric_part(stress).reshape(*stress.shape[:2], dim, dim)
    return whole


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
            tables[batch.curved] = table_of(
                element, rule, element.tabulate(simplex.inward(flat), pieces)
            )
        rows = np.searchsorted(cells, batch.cells)
        values = stresses(batch, tables[batch.curved]).values(fields.stress.on(batch))
        stress[rows] = in_three_dimensions(model, batch, flat, values)
        positions[rows, :, :dim] = batch.positions(flat)
        moved[rows, :, :dim] = shapes @ displacement.values[displacement.nodes[batch.cells]]
    shape = (len(cells), *points.shape[:2], 3)
    return Samples(positions.reshape(shape), moved.reshape(shape), stress.reshape(*shape, 3))
