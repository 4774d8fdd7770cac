"""Incompressible parts whose supports enclose them, so that their volume cannot change."""

import numpy as np

from ...core.arrays import Array, matvec
from ...core.errors import InputError
from ...core.parallel import anywhere
from ...core.tolerances import TYPED
from ...elements.quadrature import plain_rule
from ...geometry.maps import Sides
from ...statement.constraints import Constraints
from ...statement.discretisation import Discretisation
from ...statement.strain_field import StrainField
from ...statement.trace_constraints import nodal_normals
from .rigid_motions import RigidMotions


class Enclosure:
    """The enclosed parts. Their pressure is fixed only up to a constant.

    Args:
        mesh: The body.
        constraints: Its supports.
        rigid: Its parts.
        incompressible: For each cell, whether it is.

    Attributes:
        parts: For each part, whether it is enclosed.
    """

    def __init__(
        self,
        mesh: Discretisation,
        constraints: Constraints,
        rigid: RigidMotions,
        incompressible: Array,
    ) -> None:
        self._mesh, self._rigid = mesh, rigid
        self.parts = np.zeros(rigid.num_parts, bool)
        if not anywhere(mesh.comm, incompressible):
            return
        self._sides = sides = Sides(*np.nonzero(mesh.domain.skeleton.exterior))
        self._normals = nodal_normals(mesh, sides)
        self._areas = np.linalg.norm(self._normals, axis=2).sum(axis=1)
        loose = matvec(constraints.freedom_at(mesh.traces.nodes[sides]), self._normals)
        is_tied = constraints.is_tied[mesh.traces.cell_facets[sides]]
        openings = self._sum(is_tied | (np.abs(loose).max(axis=(1, 2)) > TYPED * self._areas))
        compressible = rigid.sum(rigid.cell_parts, ~incompressible)
        self.parts = (openings == 0) & (compressible == 0)

    def keep_volume(self, prescribed: Array, eigenstrain: StrainField | None) -> None:
        """Take out of a prescribed multiplier, in place, the volume that rounding gives or takes.

        A displacement or an eigenstrain that really changes an enclosed volume is refused.
        """
        if not self.parts.any():
            return
        mesh, sides, normals = self._mesh, self._sides, self._normals
        values = mesh.traces.gather(prescribed, sides)
        flux = self._sum((values * normals).sum(axis=(1, 2))) * self.parts
        sizes = np.abs(values).max(axis=(1, 2)) * self._areas
        allowance = self._sum(sizes * (TYPED + mesh.maps.bend[sides.cells] ** 2))
        if eigenstrain:
            growth, parts = _growth(mesh, eigenstrain), self._rigid.cell_parts
            flux -= self._rigid.sum(parts, growth[0]) * self.parts
            allowance += self._rigid.sum(parts, TYPED * growth[1])
        for part in np.flatnonzero(np.abs(flux) > allowance):
            cause = (
                "displacements and the thermal or other eigenstrain"
                if eigenstrain
                else "displacements"
            )
            raise InputError(
                f"The material is incompressible (nu = 0.5), but the prescribed {cause} "
                f"change the body's volume by {flux[part]:.6g}. Free a part of the boundary, or "
                "lower nu."
            )
        excess = (flux / self._sum(self._areas))[self._rigid.cell_parts[sides.cells]]
        units = normals / np.linalg.norm(normals, axis=2, keepdims=True)
        prescribed -= mesh.traces.assemble(excess[:, None, None] * units, sides)

    def _sum(self, on_sides: Array) -> Array:
        return self._rigid.sum(self._rigid.cell_parts[self._sides.cells], on_sides)


def _growth(mesh: Discretisation, eigenstrain: StrainField) -> Array:
    """For each cell the integrals of the eigenstrain's trace, and of its size."""
    rule = plain_rule(mesh.dim, eigenstrain.space.degree + mesh.dim * (mesh.maps.degree - 1))
    growth = np.zeros((2, len(mesh.maps)))
    for batch in mesh.maps.batches(len(rule) * mesh.dim**2):
        strain = eigenstrain.values(batch, rule)
        densities = [strain @ np.eye(mesh.dim).ravel(), np.linalg.norm(strain, axis=2)]
        growth[:, batch.cells] = np.vecdot(
            densities, batch.jacobian(rule.points).volume * rule.weights
        )
    return growth
