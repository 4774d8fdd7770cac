"""Incompressible parts whose supports enclose them, so that their volume cannot change."""

import numpy as np

from ..core.arrays import Array, matvec
from ..core.errors import InputError
from ..geometry.maps import Sides
from ..statement.constraints import Constraints, nodal_normals
from ..statement.model import Model
from .rigid import RigidMotions

# A facet is open if more than this share of its normal is in the free directions.
_OPEN = 1e-8
# The share of the prescribed displacement that may change the volume, as typed numbers do.
_TYPED = 1e-7


class Enclosure:
    """The enclosed parts. Their pressure is fixed only up to a constant.

    Attributes:
        parts: For each part, whether it is enclosed.
    """

    def __init__(self, model: Model, constraints: Constraints, rigid: RigidMotions) -> None:
        self._model, self._rigid = model, rigid
        self.parts = np.zeros(rigid.num_parts, bool)
        if not model.laws.any_incompressible:
            return
        self._sides = sides = Sides(*np.nonzero(model.domain.skeleton.exterior))
        self._normals = nodal_normals(model, sides)
        self._areas = np.linalg.norm(self._normals, axis=2).sum(axis=1)
        loose = matvec(constraints.freedom_at(model.traces.nodes[sides]), self._normals)
        openings = self._sum(np.abs(loose).max(axis=(1, 2)) > _OPEN * self._areas)
        compressible = rigid.sum(rigid.cell_parts, ~model.laws.incompressible())
        self.parts = (openings == 0) & (compressible == 0)

    def keep_volume(self, prescribed: Array) -> None:
        """Take out of a prescribed multiplier, in place, the volume that rounding gives or takes.

        A displacement that really changes an enclosed volume is refused.
        """
        if not self.parts.any():
            return
        model, sides, normals = self._model, self._sides, self._normals
        values = model.traces.gather(prescribed, sides)
        flux = self._sum((values * normals).sum(axis=(1, 2))) * self.parts
        sizes = np.abs(values).max(axis=(1, 2)) * self._areas
        allowance = self._sum(sizes * (_TYPED + model.maps.bend[sides.cells] ** 2))
        for part in np.flatnonzero(np.abs(flux) > allowance):
            raise InputError(
                "The material is incompressible (nu = 0.5), but the prescribed displacements change "
                f"the body's volume by {flux[part]:.6g}. Free a part of the boundary, or lower nu."
            )
        excess = (flux / self._sum(self._areas))[self._rigid.cell_parts[sides.cells]]
        units = normals / np.linalg.norm(normals, axis=2, keepdims=True)
        prescribed -= model.traces.assemble(excess[:, None, None] * units, sides)

    def _sum(self, on_sides: Array) -> Array:
        return self._rigid.sum(self._rigid.cell_parts[self._sides.cells], on_sides)
