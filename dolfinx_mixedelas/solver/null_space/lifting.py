"""Parts that only contact holds: where they must touch to carry their loads, if they can at all.

Forces that only push can balance the loads' work on the rigid motions, or else what is left of that
work is a motion which they do not hinder, and along which the loads pull (Farkas's lemma). The
functions of the pressure are few beside the cells, and every rank takes all of them.
"""

import numpy as np

from ...core.arrays import Array, matvec, point_text, unit
from ...core.errors import InputError, SolverError
from ...core.parallel import gathered, largest, total
from ...core.tolerances import NOISE, TYPED
from ...elements import simplex
from ...geometry.interfaces import neighbours
from ...statement.contact_facets import ContactFacets
from ...statement.model import Model
from .free_motions import FreeMotions
from .load_balance import Balance
from .rigid_motions import RigidMotions

# A message leaves out a translation or a rotation below this share of the motion.
_SLIGHT = 1e-3


class TooCoarseError(SolverError):
    """The pressure must act nearer to an edge than these ``cells`` allow."""

    cells: Array


class Lifting:
    """The motions of a problem that its contacts hinder while they are closed, and nothing else."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._rigid = rigid = RigidMotions(model.traces, model.demands())
        opened, shut = (self._free_motions(is_closed) for is_closed in (False, True))
        self._rows = np.zeros((0, 0))
        if opened.count == shut.count:
            return
        units = np.eye(rigid.num_parts * rigid.size).reshape(-1, rigid.num_parts, rigid.size)
        hindered = np.array([opened.part_of(own - shut.part_of(own)).ravel() for own in units])
        basis = np.linalg.svd(hindered)[2][: opened.count - shut.count]
        self._basis = basis.T.reshape(rigid.num_parts, rigid.size, -1)

        loads = model.loads()
        self._work = basis @ Balance(model, opened).work(loads).ravel()
        self._excused = TYPED * total(model.comm, loads.magnitudes())
        motions = rigid.traces @ self._basis[rigid.facet_parts, None]
        rows = [faces.facets.closing(motions).reshape(-1, len(basis)) for faces in model.contacts]
        (self._rows,) = gathered(model.comm, [np.vstack(rows)])

    def supported(self, closed: Array, openings: Array) -> Array:
        """With those functions closed too that a loose part would run into first.

        Both arrays have this rank's functions of all contacts. Loads that lift a part are refused.
        """
        if not self._rows.size:
            return closed
        comm, count = self._model.comm, len(closed)
        closed, openings = gathered(comm, [closed, openings])
        while True:
            way = self._unresisted(self._rows[closed])
            if np.linalg.norm(way) <= self._excused:
                first = comm.exscan(count) or 0
                return closed[first : first + count]
            speeds = self._rows @ unit(way) * ~closed
            if speeds.max() <= TYPED:
                raise self._refusal(way)
            times = np.where(speeds > TYPED, openings, np.inf) / np.maximum(speeds, TYPED)
            closed |= times <= times.min() + NOISE * abs(times.min())

    def _unresisted(self, rows: Array) -> Array:
        """What is left of the loads' work once some functions push as best they can."""
        from scipy.optimize import nnls  # It is slow to import, and seldom needed.

        return self._work - nnls(rows.T, self._work)[0] @ rows if len(rows) else self._work

    def _refusal(self, way: Array) -> Exception:
        """The error for loads that no pressure on this mesh can carry.

        No function's force acts at a facet's very corner, so a finer mesh may do.
        """
        facets = [faces.facets for faces in self._model.contacts]
        corners = np.vstack([self._at_corners(own) for own in facets])
        (rows,) = gathered(self._model.comm, [corners.reshape(-1, len(way))])
        if np.linalg.norm(left := self._unresisted(np.vstack([self._rows, rows]))) > self._excused:
            return InputError(self._complaint(self._basis @ left))
        error = TooCoarseError(
            "A part is so near to tipping over that this mesh cannot put the pressure close enough "
            "to the edge of its contact. Use a smaller size, or let the mesh adapt."
        )
        cells = np.concatenate([own.sides.cells for own in facets])
        error.cells = np.unique(cells[(corners @ unit(way) > TYPED).any(axis=1)])
        return error

    def _at_corners(self, facets: ContactFacets) -> Array:
        """How fast each motion closes the gap, as (side, vertex, motion)."""
        rigid, points = self._rigid, simplex.vertices(self._model.dim - 1)
        positions, parts = facets.positions(points), rigid.cell_parts[facets.sides.cells, None]
        motions = rigid.at(parts, positions) @ self._basis[parts]
        if facets.is_interface:
            parts = rigid.facet_parts[facets.across, None]
            motions -= rigid.at(parts, positions) @ self._basis[parts]
        return matvec(motions.mT, facets.normals.at(points))

    def _free_motions(self, is_closed: bool) -> FreeMotions:
        contacts = [faces.all_over(is_closed) for faces in self._model.contacts]
        return FreeMotions(self._rigid, self._model.with_contacts(contacts).restraints())

    def _complaint(self, amplitudes: Array) -> str:
        """The message for loads that drive the parts along a motion (part, motion)."""
        rigid, model = self._rigid, self._model
        part = int(np.linalg.norm(amplitudes, axis=1).argmax())
        regions = neighbours(model.domain)
        name = regions.names[int(largest(model.comm, regions.own[rigid.cell_parts == part]))]
        body = "the body" if rigid.num_parts == 1 else "the part"
        body += f" {name!r}" * (name is not None and rigid.num_parts > 1)
        translation, rotation = np.split(unit(amplitudes[part]), [model.dim])
        ways = []
        if np.linalg.norm(translation) > _SLIGHT:
            ways.append(f"move its centre along {point_text(unit(translation).round(2) + 0.0)}")
        if np.linalg.norm(rotation) > _SLIGHT:
            axis = unit(rigid.axis_of(rotation)).round(2) + 0.0
            ways.append(f"turn it about {point_text(axis)}")
        return (
            f"The loads lift {body} at {point_text(rigid.centres[part].round(12), 3)} off its "
            f"contact, which cannot pull. They {' and '.join(ways)}. Add a support, or press it on."
        )
