"""Loads must do no work on the free motions: checking that, and removing what rounding leaves."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array, matvec, point_text
from ...core.errors import InputError
from ...core.parallel import reduce, total
from ...core.tolerances import ROUNDING, TYPED
from ...elements.quadrature import split_rule
from ...statement.conditions import Loads
from ...statement.discretisation import Discretisation
from ...statement.integration import QUADRATURE_DOUBT, Functional, Integrals, moments_against
from .free_motions import FreeMotions

# In a message, a component below this share of the largest is shown as zero.
_SHOWN = 1e-4


class Balance:
    """Balances any number of loads on one supported body."""

    def __init__(self, mesh: Discretisation, free: FreeMotions) -> None:
        self._mesh, self._free, self._rigid = mesh, free, free.rigid

    def __call__(self, loads: Loads) -> tuple[Loads, Array | None]:
        """The loads with no work on a free motion. Loads that are far from that are refused.

        The remainder is taken up by a body force in the shape of the motions, as a Lagrange
        multiplier for them would do. Its ``accelerations`` are returned too, if they matter.
        """
        if not self._free.count:
            return loads, None
        mesh, free, parts = self._mesh, self._free, self._rigid.cell_parts
        work = self.work(loads)

        # A curved facet misses the true surface by about the square of its bend.
        shares = TYPED + mesh.maps.bend**2 + free.doubt[parts]
        excusable = shares * loads.magnitudes() + QUADRATURE_DOUBT * loads.doubt
        excused = reduce(mesh.comm, free.sum(parts, excusable))[free.clusters]
        unresisted = free.part_of(work)
        for part in np.flatnonzero(np.abs(unresisted).max(axis=1) > excused):
            raise InputError(self._complaint(int(part), unresisted[part]))

        accelerations = self.accelerations(loads)
        relief = matvec(self._motions[1], accelerations[parts, None])
        matters = np.abs(unresisted).max() > ROUNDING * total(mesh.comm, loads.magnitudes())
        return replace(loads, cells=loads.cells - relief), accelerations if matters else None

    def inertia(self, accelerations: Array, functional: Functional, degree: int) -> Integrals:
        """That body force as an ``Integrator``."""
        maps, parts = self._mesh.maps, self._rigid.cell_parts
        rule = split_rule(maps.dim, degree + 2 * (maps.degree - 1))
        shape = functional(rule, np.zeros((1, len(rule), maps.dim))).shape[1:]
        rows = np.zeros((len(maps), *shape))
        for batch in maps.batches(len(rule) * maps.dim * self._rigid.size):
            motions = self._rigid.at(parts[batch.cells, None], batch.positions(rule.points))
            forces = -matvec(motions, accelerations[parts[batch.cells], None])
            rows[batch.cells] = functional(
                rule, forces * batch.jacobian(rule.points).volume[..., None]
            )
        return Integrals(rows, np.zeros(len(maps)))

    def accelerations(self, loads: Loads) -> Array:
        """The amplitudes (part, motion) with which loads would move a body of unit density."""
        inertia = self._rigid.sum(
            self._rigid.cell_parts, np.einsum("cuim,cuin->cmn", *self._motions)
        )
        return self._free.solve(inertia, self.work(loads))

    def resultant(self, loads: Loads) -> tuple[Array, Array]:
        """The force of some loads, and its moment about the origin, as vectors in space."""
        rigid, padding = self._rigid, (0, 3 - self._mesh.dim)
        forces, moments = zip(
            *map(self._in_space, range(rigid.num_parts), self.work(loads)), strict=True
        )
        centres = np.pad(rigid.centres, ((0, 0), padding))
        return np.sum(forces, axis=0), np.sum(moments + np.cross(centres, forces), axis=0)

    def _in_space(self, part: int, work: Array) -> tuple[Array, Array]:
        """The force, and the moment about a part's centre, that do some work on its motions."""
        dim, radius = self._mesh.dim, self._rigid.radii[part]
        return np.pad(work[:dim], (0, 3 - dim)), radius * self._rigid.axis_of(work[dim:])

    def work(self, loads: Loads) -> Array:
        """The loads' work (part, motion) on each rigid motion."""
        rigid = self._rigid
        work = np.einsum("cfnim,cfni->cm", self._mesh.traces.gather(rigid.traces), loads.sides)
        if loads.cells.any():  # The motions in the cells are dear.
            work += np.einsum("cuim,cui->cm", self._motions[0], loads.cells)
        return rigid.sum(rigid.cell_parts, work)

    def in_cells(self, amplitudes: Array) -> Array:
        """Motions (part, motion) in the displacement's space, as (cell, function, direction)."""
        return matvec(self._motions[0], amplitudes[self._rigid.cell_parts, None])

    @cached_property
    def _motions(self) -> Array:
        """Two arrays (cell, function, direction, motion): P_h of each motion, and it as a load."""
        mesh, rigid, element = self._mesh, self._rigid, self._mesh.element
        space = element.displacement_space
        rule = split_rule(mesh.dim, space.degree + 1 + (mesh.dim + 1) * (mesh.maps.degree - 1))
        tests = element.divergence_space.values(rule.points).T * rule.weights
        projection = np.linalg.solve(element.pairing, tests)
        moments, shape = moments_against(space.values), (space.size, mesh.dim, rigid.size)
        both = np.zeros((2, len(mesh.maps), *shape))
        for batch in mesh.maps.batches(len(rule) * rigid.size**2):
            motions = rigid.at(rigid.cell_parts[batch.cells, None], batch.positions(rule.points))
            motions = motions.reshape(len(batch), len(rule), -1)
            volumes = batch.jacobian(rule.points).volume[..., None]
            both[0, batch.cells] = (projection @ motions).reshape(-1, *shape)
            both[1, batch.cells] = moments(rule, motions * volumes).reshape(-1, *shape)
        return both

    def _complaint(self, part: int, work: Array) -> str:
        """The message for a part on whose free motions the loads do ``work``."""
        rigid, dim = self._rigid, self._mesh.dim
        radius, centre = rigid.radii[part], rigid.centres[part]
        work = work * (np.abs(work) > _SHOWN * np.abs(work).max()) + 0.0
        force, moment = self._in_space(part, work)
        if force.any() and moment.any() and self._free.basis[part].any(axis=0).sum() == 1:
            # The one free motion turns about an axis off the centre, and is along ``work``.
            spin = moment / radius**2
            pivot = centre + (np.cross(spin, force) / (spin @ spin))[:dim]
            pivot = pivot * (np.abs(pivot) > _SHOWN * radius) + 0.0
            axis = f" along {point_text(spin / np.linalg.norm(spin))}" if dim == 3 else ""
            size = work @ work / np.linalg.norm(spin)
            what = f"a moment of {size:.4g} about the axis{axis} through {point_text(pivot, 3)}"
        else:
            what = (
                f"a force of {point_text(force[:dim])} and a moment of "
                f"{point_text(moment if dim == 3 else moment[2:])} about its centre "
                f"{point_text(centre)}"
            )
        body = "the body" if rigid.num_parts == 1 else f"one of {rigid.num_parts} separate parts"
        return (
            f"The loads do not balance, and the supports leave {body} free to move rigidly. "
            f"Nothing resists {what}. Add a support, or balance the loads."
        )
