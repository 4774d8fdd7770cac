"""The few unknowns to fix so that the free motions stop, and nothing else does.

A part with m free motions needs m pins. They are chosen by Gram-Schmidt with pivoting: pin the
unknown that the remaining motions move most, then keep only the motions that leave it at rest.
So the pins lie far apart, and the system stays as well conditioned as it can. All parts take
their turn at once.
"""

import numpy as np

from ...core.arrays import Array, matvec
from ...core.tolerances import NOISE
from ...statement.constraints import Constraints
from .free_motions import FreeMotions


def choose_pins(free: FreeMotions, constraints: Constraints) -> Array:
    """Flags (facet, unknown of the facet) for the pins, among the unknowns that are still free."""
    rigid, sharing = free.rigid, free.rigid.space.sharing
    motions = constraints.restrict(rigid.traces) * ~constraints.is_tied[:, None, None, None]
    values = motions[: sharing.owned].reshape(-1, rigid.size)  # (unknown, motion)
    parts = rigid.facet_parts[: sharing.owned].repeat(rigid.space.block)
    remaining = free.basis.copy()  # (part, motion, remaining motion)
    pinned = np.zeros(constraints.fixed.size, bool)
    for _ in range(rigid.size):
        moved = np.einsum("um,umk->uk", values, remaining[parts])
        own_parts, candidates = _largest_in_each(parts, np.linalg.norm(moved, axis=1))

        # Each rank offers its candidate for each part, and the largest offer wins.
        offer = np.zeros((rigid.num_parts, rigid.size))
        offer[own_parts] = moved[candidates]
        offers = np.array(rigid.comm.allgather(offer))  # (rank, part, remaining motion)
        winners = np.linalg.norm(offers, axis=2).argmax(axis=0)
        pivots = offers[winners, np.arange(rigid.num_parts)]
        lengths = np.linalg.norm(pivots, axis=1)
        is_needed = lengths > NOISE
        pinned[candidates[(is_needed & (winners == rigid.comm.rank))[own_parts]]] = True

        stopped = pivots / np.where(is_needed, lengths, np.inf)[:, None]
        remaining -= matvec(remaining, stopped)[..., None] * stopped[:, None]
    return sharing.update(pinned.reshape(constraints.fixed.shape))


def _largest_in_each(parts: Array, sizes: Array) -> tuple[Array, Array]:
    """The parts that occur, and the index of the largest size in each."""
    order = np.lexsort((-sizes, parts))
    present, first = np.unique(parts[order], return_index=True)
    return present, order[first]
