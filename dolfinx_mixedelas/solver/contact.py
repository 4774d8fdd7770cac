"""Finding where faces touch, by a primal-dual active set.

Each pass solves a linear problem. It then opens the functions of the pressure that pull, and closes
those whose openings are negative. That may go round in a circle. So whenever a guess comes up
again, fewer changes are allowed, down to Murty's rule of one at a time.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..core import progress
from ..core.arrays import Array
from ..core.errors import InputError, SolverError
from ..core.parallel import anywhere, gathered, largest, reduce
from ..core.tolerances import NOISE
from ..statement.contact import ContactFaces
from ..statement.model import Model
from .corrections import ACCEPTED
from .null_space.lifting import Lifting
from .null_space.rigid_motions import RigidMotions
from .solve import Discrete, solve

_MOST_PASSES = 100


class _Pass(NamedTuple):
    """A guess's solution, with this rank's forces and openings of all contacts, end to end."""

    discrete: Discrete
    forces: Array
    openings: Array
    interferences: list[float]


class ContactSolver:
    """Solves problems with contact. On a further mesh it starts from what touched on the last."""

    def __init__(self, solver: str, options: Mapping[str, Any] | None) -> None:
        self._solver, self._options = solver, options
        # By load case and contact: the centres of all the functions, and which were closed
        self._zones: dict[int | None, list[list[Array]]] = {}

    def solutions(self, models: Sequence[Model]) -> Iterator[Discrete]:
        """Those of some load cases, one after another, as each has an operator of its own."""
        _check_alone(models[0])
        contacts = models[0].contacts
        if any(faces.preload for faces in contacts):
            found = self._settle(None, _unloaded(models[0], contacts), self._tightening)
            tight = found.loading.model.contacts
            contacts = [
                faces.changed(closed=own.closed, interference=own.interference)
                for faces, own in zip(contacts, tight, strict=True)
            ]
        for case, model in enumerate(models):
            yield self._settle(case, model.with_contacts(contacts), self._loading)

    def _settle(
        self, case: int | None, model: Model, make_pass: Callable[[Model], _Pass]
    ) -> Discrete:
        comm, contacts = model.comm, model.contacts
        lifting, seen, allowed = (
            Lifting(model, RigidMotions(model.traces, model.demands())),
            set(),
            np.inf,
        )
        closed = _joined([faces.closed for faces in contacts])
        distances = _joined(
            [faces.openings_of(model, np.zeros(model.traces.shape)) for faces in contacts]
        )
        if case in self._zones:
            pairs = zip(contacts, self._zones[case], strict=True)
            closed = _joined(
                [old[KDTree(x).query(own.facets.centres)[1]] for own, (x, old) in pairs]
            )
        for passes in range(1, 1 + _MOST_PASSES):
            guesses = _parted(contacts, lifting.supported(closed, distances))
            contacts = [
                faces.changed(closed=faces.facets.agreed(1.0 * own) > 0)
                for faces, own in zip(contacts, guesses, strict=True)
            ]
            closed = _joined([faces.closed for faces in contacts])
            with progress.task(f"finding the contact, pass {passes}"):
                found = make_pass(model.with_contacts(contacts))
            faults = _faults(found, closed)
            if not anywhere(comm, faults):
                self._zones[case] = [
                    gathered(comm, [own.facets.centres.reshape(-1, model.dim), own.closed.ravel()])
                    for own in contacts
                ]
                return _settled(found, passes)

            every_guess, every_fault = gathered(comm, [closed, faults])
            if every_guess.tobytes() in seen:
                allowed = max(min(allowed, np.count_nonzero(every_fault)) // 2, 1)
            seen.add(every_guess.tobytes())
            least = np.sort(every_fault)[-int(min(allowed, np.count_nonzero(every_fault)))]
            closed, distances = closed ^ (faults >= least), np.where(closed, NOISE * faults, 1)
            distances = distances * np.maximum(
                found.openings, NOISE * largest(comm, found.openings)
            )
        raise SolverError(
            f"The contact did not settle: after {_MOST_PASSES} passes the faces still pull or "
            "overlap in places. A part may be about to tip over. Try a finer mesh."
        )

    def _solve(self, models: list[Model]) -> Iterator[_Pass]:
        for discrete in solve(models, self._solver, self._options):
            model, imbalance = discrete.loading.model, discrete.imbalance
            forces = _joined([faces.forces_of(model, imbalance) for faces in model.contacts])
            openings = _joined(
                [faces.openings_of(model, discrete.trace) for faces in model.contacts]
            )
            yield _Pass(discrete, forces, openings, [own.interference for own in model.contacts])

    def _loading(self, model: Model) -> _Pass:
        return next(self._solve([model]))

    def _tightening(self, model: Model) -> _Pass:
        """The solution for the gaps, plus those for the interferences that give the preloads."""
        contacts, still = model.contacts, model.with_conditions(model.at_rest())
        bolts = [index for index, faces in enumerate(contacts) if faces.preload]
        units = [
            still.with_contacts(
                [own.changed(interference=1.0 * (own is bolt)) for own in still.contacts]
            )
            for bolt in (still.contacts[index] for index in bolts)
        ]
        passes = list(self._solve([model, *units]))
        forces, openings = (np.array(own) for own in list(zip(*passes, strict=True))[1:3])
        totals = [[own.sum() for own in _parted(contacts, row)] for row in forces]
        totals = reduce(model.comm, totals) * [faces.facets.share for faces in contacts]
        stiffness = totals[1:, bolts].T
        scales = np.array([own.discrete.scale for own in passes[1:]])
        weakest, ways = np.linalg.eigh(stiffness / np.outer(scales, scales))
        if weakest[0] < NOISE:
            loose = contacts[bolts[np.abs(ways[:, 0]).argmax()]]
            raise InputError(
                f"Nothing resists the preload on {loose.where!r}: its two sides can move apart "
                "freely. A bolt must be held at its other end."
            )
        interferences, preloads = np.zeros(len(contacts)), [contacts[i].preload for i in bolts]
        interferences[bolts] = np.linalg.solve(stiffness, preloads - totals[0, bolts])
        weights = np.append(1, interferences[bolts])
        return _Pass(
            passes[0].discrete, weights @ forces, weights @ openings, interferences.tolist()
        )


def _faults(found: _Pass, closed: Array) -> Array:
    """How far each function pulls or overlaps, over the largest of its kind. Rounding is zero."""
    discrete, comm = found.discrete, found.discrete.loading.model.comm
    force = max(largest(comm, found.forces), largest(comm, discrete.stress.tractions()))
    way = max(largest(comm, discrete.trace), largest(comm, found.interferences))
    faults = np.where(closed, -found.forces / (force or 1), -found.openings / (way or 1))
    return faults * (faults > ACCEPTED)


def _settled(found: _Pass, passes: int) -> Discrete:
    """The solution, with its contacts knowing their forces."""
    discrete, loading = found.discrete, copy(found.discrete.loading)
    contacts = loading.model.contacts
    forces = _parted(contacts, np.maximum(found.forces, 0))
    contacts = [
        faces.changed(forces=own * faces.closed, interference=interference, passes=passes)
        for faces, own, interference in zip(contacts, forces, found.interferences, strict=True)
    ]
    loading.model = discrete.stress.model = loading.model.with_contacts(contacts)
    return replace(discrete, loading=loading)


def _unloaded(model: Model, contacts: list[ContactFaces]) -> Model:
    """The body at rest, but for its gaps."""
    return model.with_conditions(model.at_rest()).with_contacts(contacts)


def _check_alone(model: Model) -> None:
    """Refuse faces whose pressure could not be told from another support's force."""
    claims = np.zeros(model.traces.cell_facets.shape, int)
    for demand in model.demands():
        claims[demand.sides] += 1
    for faces in model.contacts:
        if anywhere(model.comm, claims[faces.facets.sides] > 1):
            raise InputError(
                f"{faces.where!r} is in contact, so its faces can have no other support."
            )


def _joined(arrays: list[Array]) -> Array:
    return np.concatenate([own.ravel() for own in arrays])


def _parted(contacts: list[ContactFaces], joined: Array) -> list[Array]:
    parts = np.split(joined, np.cumsum([faces.closed.size for faces in contacts])[:-1])
    return [own.reshape(faces.closed.shape) for faces, own in zip(contacts, parts, strict=True)]
