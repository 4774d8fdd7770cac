"""The rigid motions that the supports leave free, and taking them out of a displacement."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Array, matvec, sum_by
from ...core.parallel import gathered, reduce
from ...core.tolerances import PRECISION
from ...elements.quadrature import plain_rule
from ...geometry.maps import Batch
from ...geometry.normals import SAVED_DIGITS
from ...geometry.skeleton import components
from ...statement.conditions import Restraint
from .rigid_motions import RigidMotions


class FreeMotions:
    """A motion is free if it moves along no held direction by more than that direction's doubt.

    Parts that hold each other make a *cluster*, and a free motion may move all of those.

    Attributes:
        rigid: All rigid motions.
        clusters: The cluster of each part.
        basis: The amplitudes (part, motion, free motion), which are orthonormal in each cluster.
            The columns that a cluster has no use for are zero.
        count: The number of free motions in all clusters.
        doubt: For each part, the angle by which ``basis`` may be off.
    """

    def __init__(self, rigid: RigidMotions, restraints: list[Restraint]) -> None:
        self.rigid = rigid
        self.num_clusters, self.clusters, slots = _clusters(rigid, restraints)
        size = (slots.max() + 1) * rigid.size
        places = slots[:, None] * rigid.size + np.arange(rigid.size)  # In the cluster's amplitudes

        def motions_of(parts: Array, positions: Array) -> Array:
            """As (side, point, direction, the cluster's motion)."""
            return rigid.at(parts[:, None], positions) @ np.eye(size)[places[parts, None]]

        # Two quadratic forms in the amplitudes, each a sum over the supported points: the squared
        # movement along the held directions in units of their doubt, and what that doubt excuses.
        held, excused = np.zeros((2, self.num_clusters, size, size))
        for cells, positions, directions, doubt, is_summed, across in restraints:
            parts = rigid.cell_parts[cells]
            motions = motions_of(parts, positions)
            if across is not None:
                motions -= motions_of(rigid.facet_parts[across], positions)
            along = directions @ motions / np.maximum(doubt, SAVED_DIGITS)[:, None, None, None]
            along = along.sum(axis=1, keepdims=True) if is_summed else along
            held += self.sum(parts, (along.mT @ along).sum(axis=1))
            excused += self.sum(parts[doubt > 0], (motions.mT @ motions).sum(axis=1)[doubt > 0])
        held, excused = reduce(rigid.comm, [held, excused])
        is_spare = np.arange(size) >= rigid.size * np.bincount(self.clusters)[:, None]
        held += (is_spare * (1 + held.max(axis=(1, 2)))[:, None])[..., None] * np.eye(size)

        excess = np.linalg.eigvalsh(held - excused)
        free = excess <= PRECISION * np.abs(excess[:, -1:])
        # That counts the free motions. They are the least held ones, which the excuse would skew.
        residues, amplitudes = np.linalg.eigh(held)
        basis = (amplitudes * free[:, None])[..., : free.sum(axis=1).max()]
        self.basis, self.count = basis[self.clusters[:, None], places], int(free.sum())

        # An eigenvector is off by at most the root of its own residue over the next eigenvalue.
        least_held = np.where(free, np.inf, residues).min(axis=1)
        self.doubt = np.sqrt(np.abs(residues * free).max(axis=1) / least_held)[self.clusters]

    def sum(self, parts: Array, values: Array) -> Array:
        """For each cluster, the sum on this rank of the values that are in its parts."""
        return sum_by(self.clusters[parts], values, self.num_clusters)

    def solve(self, matrices: Array, vectors: Array) -> Array:
        """Solve systems (part, motion, motion) within the free motions."""
        basis, parts = self.basis, np.arange(len(self.basis))
        if not self.count:
            return np.zeros_like(vectors)
        inverses = np.linalg.pinv(self.sum(parts, basis.mT @ matrices @ basis), PRECISION)
        amplitudes = matvec(inverses, self.sum(parts, matvec(basis.mT, vectors)))
        return matvec(basis, amplitudes[self.clusters])

    def part_of(self, amplitudes: Array) -> Array:
        """The projection of amplitudes (part, motion) onto the free motions."""
        return self.solve(np.eye(self.rigid.size), amplitudes)

    def in_trace(self, trace: Array) -> Array:
        """The amplitudes (part, motion) of the free motion nearest to a multiplier."""
        rigid = self.rigid
        owned = slice(rigid.space.sharing.owned)
        motions, parts = rigid.traces[owned], rigid.facet_parts[owned]
        gram = rigid.sum(parts, np.einsum("fnim,fnik->fmk", motions, motions))
        moments = rigid.sum(parts, np.einsum("fnim,fni->fm", motions, trace[owned]))
        return self.solve(gram, moments)

    def in_body(self, sample: Callable[[Batch, Array], Array], degree: int) -> Array:
        """The amplitudes (part, motion) of the free motion nearest in L² to a field of a degree.

        ``sample`` gives the field (cell, point, direction) at reference points of a batch.
        """
        rigid = self.rigid
        maps, size = rigid.space.domain.maps, rigid.size
        rule = plain_rule(maps.dim, degree + (maps.dim + 1) * maps.degree - maps.dim)
        sums = np.zeros((len(maps), size, size + 1))  # The Gram matrix, and the field's moments
        for batch in maps.batches(len(rule) * size * size):
            motions = rigid.at(rigid.cell_parts[batch.cells, None], batch.positions(rule.points))
            both = np.concatenate([motions, sample(batch, rule.points)[..., None]], axis=-1)
            weights = batch.jacobian(rule.points).volume * rule.weights
            weighted = motions * weights[..., None, None]
            sums[batch.cells] = np.einsum("cqim,cqik->cmk", weighted, both, optimize=True)
        sums = rigid.sum(rigid.cell_parts, sums)
        return self.solve(sums[..., :-1], sums[..., -1])


def _clusters(rigid: RigidMotions, restraints: list[Restraint]) -> tuple[int, Array, Array]:
    """Their number, and for each part its cluster and its place among the parts of that."""
    pairs = [
        np.column_stack([rigid.cell_parts[own.cells], rigid.facet_parts[own.across]])
        for own in restraints
        if own.across is not None
    ]
    (found,) = gathered(rigid.comm, [np.unique(np.vstack([np.zeros((0, 2), int), *pairs]), axis=0)])
    count, clusters = components(found[:, 0], found[:, 1], rigid.num_parts)
    order, slots = np.argsort(clusters, kind="stable"), np.zeros(rigid.num_parts, int)
    slots[order] = np.arange(rigid.num_parts) - np.searchsorted(clusters[order], clusters[order])
    return count, clusters, slots
