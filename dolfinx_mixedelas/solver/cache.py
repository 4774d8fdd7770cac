"""The last operator, which is kept so that an adjoint problem can use its factorisation.

Destroying PETSc's objects is collective, and Python lets go of a solution at different times on
different ranks. So no solution owns its operator. Each group of ranks keeps one, until its next
solve.
"""

from typing import Any, NamedTuple

from mpi4py import MPI

from .border import Bordered
from .linalg.petsc import Workspace
from .structure import Structure

# An operator whose matrix has more entries than this on each rank holds too much memory to keep.
_MOST_ENTRIES = 2.5e7


class Kept(NamedTuple):
    """An operator, the structure that it was made for, and the owner of its PETSc objects."""

    solver: Bordered[Any]
    structure: Structure
    work: Workspace


_kept: dict[tuple[int, ...], Kept] = {}


def keep(kept: Kept) -> None:
    """Take charge of an operator. A large one is destroyed at once."""
    model = kept.structure.model
    block = model.element.trace.size * model.dim
    if model.traces.sharing.total * (model.dim + 1) * block**2 > _MOST_ENTRIES * model.comm.size:
        kept.work.close()
    else:
        _kept[_ranks(model.comm)] = kept


def kept_for(structure: Structure) -> Kept | None:
    """A structure's operator, if that is the one kept."""
    kept = _kept.get(_ranks(structure.model.comm))
    return kept if kept and kept.structure is structure else None


def release(comm: MPI.Intracomm) -> None:
    """Destroy the operator that these ranks keep."""
    if kept := _kept.pop(_ranks(comm), None):
        kept.work.close()


def _ranks(comm: MPI.Intracomm) -> tuple[int, ...]:
    own, world = comm.Get_group(), MPI.COMM_WORLD.Get_group()
    ranks = own.Translate_ranks(None, world)
    own.Free()
    world.Free()
    return tuple(sorted(ranks))
