"""The multiplier's free unknowns, and the cell pressures that the supports leave undetermined."""

import numpy as np

from ..core.arrays import Array, matvec, sum_by
from ..core.errors import InputError
from ..core.parallel import reduce
from ..forms.model import Model
from ..forms.supports import Constraints, nodal_normals
from ..geometry.maps import Sides
from .rigid import RigidMotions


class TraceUnknowns:
    """The multiplier in each node's own frame, where supports and pins fix single components.

    Attributes:
        fixed: As (facet, node, direction).
        prescribed: The multiplier that meets the supports and is otherwise zero.
    """

    def __init__(self, model: Model, constraints: Constraints, rigid: RigidMotions) -> None:
        self.space, self._constraints, dim = model.traces, constraints, model.dim
        self.owned = self.space.sharing.owned
        self.block = self.space.shape[1] * dim
        self.fixed = np.zeros(self.space.shape, bool)
        self.fixed.reshape(-1, dim)[constraints.nodes] = constraints.fixed
        self.prescribed = np.zeros(self.space.shape)
        constraints.impose(self.prescribed.reshape(-1, dim))
        self._frames = np.concatenate([np.eye(dim)[None], constraints.frames])
        self._frame_of = np.zeros(self.space.shape[:2], np.int32)
        self._frame_of.ravel()[constraints.nodes] = np.arange(1, len(self._frames))
        if rigid.count:
            pins = rigid.pins(self.rigid_motions(rigid))
            self.fixed[: self.owned] |= pins.reshape(self.fixed[: self.owned].shape)
            self.space.sharing.update(self.fixed)

    def frames(self, facets: Array | slice) -> Array:
        """The frames (..., node, direction, direction) of facets."""
        return self._frames[self._frame_of[facets]]

    def rigid_motions(self, rigid: RigidMotions) -> Array:
        """The rigid motions in the free unknowns, as (owned facet, unknown, motion)."""
        owned = slice(self.owned)
        motions = self.frames(owned).mT @ rigid.traces[owned] * ~self.fixed[owned, ..., None]
        return motions.reshape(self.owned, self.block, motions.shape[-1])

    def restrict(self, forces: Array) -> Array:
        """The vector of owned forces on the free unknowns, with zeros for the fixed."""
        rotated = self._rotate(forces.copy(), self._constraints.frames.mT) * ~self.fixed
        return rotated[: self.owned].ravel()

    def extend(self, vector: Array) -> Array:
        """The multiplier that has the owned free unknowns ``vector``, and no fixed part."""
        field = np.zeros(self.space.shape)
        field[: self.owned] = vector.reshape(self.owned, *field.shape[1:])
        return self._rotate(
            self.space.sharing.update(field) * ~self.fixed, self._constraints.frames
        )

    def _rotate(self, field: Array, matrices: Array) -> Array:
        rows, nodes = field.reshape(-1, field.shape[-1]), self._constraints.nodes
        rows[nodes] = matvec(matrices, rows[nodes])
        return field


def enclosed_parts(model: Model, constraints: Constraints, unknowns: TraceUnknowns) -> Array:
    """Flags the parts that are incompressible, and whose boundary cannot change their volume.

    Their pressure is fixed only up to a constant. The prescribed displacement must keep their
    volume; what it misses by rounding or quadrature is taken out of it here.
    """
    count, facet_parts = model.domain.skeleton.parts
    if not any(law.incompressible for law in model.laws):
        return np.zeros(count, bool)

    def per_part(cells: Array | slice, values: Array) -> Array:
        parts = facet_parts[model.traces.cell_facets[cells, 0]]
        return reduce(model.comm, sum_by(parts, values, count))

    sides = Sides(*np.nonzero(model.domain.skeleton.exterior))
    normals = nodal_normals(model, sides)
    loose = matvec(constraints.freedom_at(model.traces.nodes[sides]), normals)
    areas = np.linalg.norm(normals, axis=2).sum(axis=1)
    open_sides = np.abs(loose).max(axis=(1, 2)) > 1e-8 * areas
    compressible = ~model.per_cell(law.incompressible for law in model.laws)
    enclosed = per_part(sides.cells, open_sides) + per_part(slice(None), compressible) == 0

    values = model.traces.gather(unknowns.prescribed, sides)
    flux = per_part(sides.cells, (values * normals).sum(axis=(1, 2))) * enclosed
    sizes = np.abs(values).max(axis=(1, 2)) * areas
    allowance = per_part(sides.cells, sizes * (1e-7 + model.maps.bend[sides.cells] ** 2))
    for part in np.flatnonzero(np.abs(flux) > allowance):
        raise InputError(
            "The material is incompressible (nu = 0.5), but the prescribed displacements change "
            f"the body's volume by {flux[part]:.6g}. Free a part of the boundary, or lower nu."
        )
    excess = flux / np.where(enclosed, per_part(sides.cells, areas), 1)
    units = normals / np.linalg.norm(normals, axis=2, keepdims=True)
    parts = facet_parts[model.traces.cell_facets[sides]]
    unknowns.prescribed -= model.traces.assemble(excess[parts, None, None] * units, sides)
    return enclosed
