"""The few unknowns to fix so that the free motions stop, and nothing else does.

A cluster of parts with m free motions needs m pins. They are chosen by Gram-Schmidt with pivoting:
pin the unknown that the remaining motions move most, then keep only the motions that leave it at
rest. So the pins lie far apart, and the system stays as well conditioned as it can. All clusters
take their turn at once.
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
    pinned, every = np.zeros(constraints.fixed.size, bool), np.arange(free.num_clusters)
    for _ in range(remaining.shape[2]):
        moved = np.einsum("um,umk->uk", values, remaining[parts])
        own, candidates = _largest_in_each(free.clusters[parts], np.linalg.norm(moved, axis=1))

        # Each rank offers its candidate for each cluster, and the largest offer wins.
        offer = np.zeros((free.num_clusters, remaining.shape[2]))
        offer[own] = moved[candidates]
        offers = np.array(rigid.comm.allgather(offer))  # (rank, cluster, remaining motion)
        winners = np.linalg.norm(offers, axis=2).argmax(axis=0)
        pivots = offers[winners, every]
        lengths = np.linalg.norm(pivots, axis=1)
        is_needed = lengths > NOISE
        pinned[candidates[(is_needed & (winners == rigid.comm.rank))[own]]] = True

        stopped = (pivots / np.where(is_needed, lengths, np.inf)[:, None])[free.clusters]
        remaining -= matvec(remaining, stopped)[..., None] * stopped[:, None]
    return sharing.update(pinned.reshape(constraints.fixed.shape))


def _largest_in_each(groups: Array, sizes: Array) -> tuple[Array, Array]:
    """The groups that occur, and the index of the largest size in each."""
    order = np.lexsort((-sizes, groups))
    present, first = np.unique(groups[order], return_index=True)
    return present, order[first]
