"""Finding where faces touch, by a primal-dual active set.

Each pass solves a linear problem. It then opens the functions of the pressure that pull, and closes
those whose openings are negative. That may go round in a circle. So whenever a guess comes up
again, fewer changes are allowed, down to Murty's rule of one at a time.

Arrays have this rank's functions of all contacts, end to end.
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
from .solve import Discrete, solve
from .structure import Eliminations, Structure

_MOST_PASSES = 100


class _Pass(NamedTuple):
    """A guess's solution, with its functions' forces and openings, and each contact's own gap."""

    discrete: Discrete
    forces: Array
    openings: Array
    interferences: list[float]

    def relative_forces(self) -> Array:
        """The forces over the largest, or over that on any node of the multiplier."""
        comm, stress = self.discrete.loading.model.comm, self.discrete.stress
        scale = max(largest(comm, self.forces), largest(comm, stress.tractions()))
        return self.forces / (scale or 1)

    def relative_openings(self) -> Array:
        """The openings over the largest displacement."""
        comm = self.discrete.loading.model.comm
        scale = max(largest(comm, self.discrete.trace), largest(comm, self.interferences))
        return self.openings / (scale or 1)


class ContactSolver:
    """Starts each load case from what touched on the last mesh, or else in the last case."""

    def __init__(self, solver: str, options: Mapping[str, Any] | None) -> None:
        self._solver, self._options = solver, options
        # By load case and contact: the centres of all the functions, and which were closed
        self._zones: dict[int | None, list[list[Array]]] = {}
        self._eliminated: Eliminations = {}

    def solutions(self, models: Sequence[Model]) -> Iterator[Discrete]:
        """Those of some load cases, one after another, as each has an operator of its own."""
        first, contacts, self._eliminated = models[0], models[0].contacts, {}
        _check_alone(first)
        if any(faces.preload for faces in contacts):
            unloaded = first.with_conditions(first.at_rest()).with_contacts(contacts)
            tight = self._settle(None, unloaded, self._tightening).loading.model.contacts
            contacts = [faces.changed(forces=None) for faces in tight]
        for case, model in enumerate(models):
            discrete = self._settle(case, model.with_contacts(contacts), self._loading)
            contacts = [faces.changed(forces=None) for faces in discrete.loading.model.contacts]
            if model is models[-1]:
                self._eliminated = {}
            yield discrete

    def _settle(
        self, case: int | None, model: Model, make_pass: Callable[[Model], _Pass]
    ) -> Discrete:
        comm, contacts, lifting = model.comm, model.contacts, Lifting(model)
        closed, at_rest = self._first_guess(case, contacts), np.zeros(model.traces.shape)
        distances = _joined([faces.openings_of(model, at_rest) for faces in contacts])
        seen, allowed = set(), np.iinfo(int).max
        for passes in range(1, 1 + _MOST_PASSES):
            guesses = _parted(contacts, lifting.supported(closed, distances))
            contacts = [
                faces.changed(closed=faces.facets.agreed(1.0 * own) > 0)
                for faces, own in zip(contacts, guesses, strict=True)
            ]
            closed = _joined([faces.closed for faces in contacts])
            with progress.task(f"finding the contact, pass {passes}"):
                found = make_pass(model.with_contacts(contacts))
            openings = found.relative_openings()
            faults = -np.where(closed, found.relative_forces(), openings)
            if not anywhere(comm, faults > ACCEPTED):
                self._zones[case] = [
                    gathered(comm, [own.facets.centres.reshape(-1, model.dim), own.closed.ravel()])
                    for own in contacts
                ]
                return _settled(found, passes)

            every_guess, every_fault = gathered(comm, [closed, faults])
            worst = np.sort(every_fault[every_fault > ACCEPTED])[::-1]
            if every_guess.tobytes() in seen:
                allowed = max(min(allowed, len(worst)) // 2, 1)
            seen.add(every_guess.tobytes())
            # A part that this leaves loose falls back on the function that pulled least.
            distances = np.where(closed, ACCEPTED * faults, openings)
            closed = closed ^ (faults >= worst[:allowed][-1])
        raise SolverError(
            f"The contact did not settle: after {_MOST_PASSES} passes the faces still pull or "
            "overlap in places. Try another mesh, or hold the parts in more directions."
        )

    def _first_guess(self, case: int | None, contacts: list[ContactFaces]) -> Array:
        if case not in self._zones:
            return _joined([faces.closed for faces in contacts])
        pairs = zip(contacts, self._zones[case], strict=True)
        return _joined([old[KDTree(x).query(own.facets.centres)[1]] for own, (x, old) in pairs])

    def _solve(self, models: list[Model]) -> Iterator[_Pass]:
        structure = Structure(models[0], self._eliminated)
        solved = solve(models, self._solver, self._options, ACCEPTED, structure)
        structure.eliminated = None  # Users keep their solutions, and this is large.
        for discrete in solved:
            model, imbalance = discrete.loading.model, discrete.imbalance
            trace = discrete.pinned_trace  # On a curve, the free motions change the openings a bit.
            forces = _joined([own.forces_of(model, imbalance)[0] for own in model.contacts])
            openings = _joined([own.openings_of(model, trace) for own in model.contacts])
            yield _Pass(discrete, forces, openings, [own.interference for own in model.contacts])

    def _loading(self, model: Model) -> _Pass:
        return next(self._solve([model]))

    def _tightening(self, model: Model) -> _Pass:
        """The solution for the gaps, plus those for the interferences that give the preloads."""
        contacts, still = model.contacts, model.with_conditions(model.at_rest())
        bolts = [index for index, faces in enumerate(contacts) if faces.preload]
        units = [
            [faces.changed(interference=float(i == bolt)) for i, faces in enumerate(still.contacts)]
            for bolt in bolts
        ]
        passes = list(self._solve([model, *map(still.with_contacts, units)]))
        sums = [[part.sum() for part in _parted(contacts, own.forces)] for own in passes]
        totals = reduce(model.comm, sums) * [faces.facets.share for faces in contacts]
        stiffness, scales = totals[1:, bolts].T, [own.discrete.scale for own in passes[1:]]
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
        forces = weights @ [own.forces for own in passes]
        openings = weights @ [own.openings for own in passes]
        return _Pass(passes[0].discrete, forces, openings, interferences.tolist())


def _settled(found: _Pass, passes: int) -> Discrete:
    """The solution, with its contacts knowing their forces."""
    discrete, loading = found.discrete, copy(found.discrete.loading)
    model, imbalance, contacts = loading.model, discrete.imbalance, []
    forces = _parted(model.contacts, found.forces * (found.relative_forces() > NOISE))
    for faces, own, interference in zip(model.contacts, forces, found.interferences, strict=True):
        carried = {"forces": own * faces.closed, "shears": faces.forces_of(model, imbalance)[1]}
        contacts.append(faces.changed(**carried, interference=interference, passes=passes))
    loading.model = discrete.stress.model = loading.model.with_contacts(contacts)
    return replace(discrete, loading=loading)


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
