"""The rigid motions that the supports leave free, and taking them out of a displacement."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Array, matvec
from ...core.tolerances import PRECISION
from ...elements.quadrature import plain_rule
from ...geometry.maps import Batch
from ...geometry.normals import SAVED_DIGITS
from ...statement.conditions import Restraint
from .rigid_motions import RigidMotions


class FreeMotions:
    """A motion is free if it moves along no held direction by more than that direction's doubt.

    Attributes:
        rigid: All rigid motions.
        basis: For each part, orthonormal columns (motion, motion) of amplitudes. Those that do
            not belong to a free motion are zero.
        count: The number of free motions in all parts.
        doubt: For each part, the angle by which ``basis`` may be off.
    """

    def __init__(self, rigid: RigidMotions, restraints: list[Restraint]) -> None:
        self.rigid = rigid
        # Two quadratic forms in the amplitudes, each a sum over the supported points: the squared
        # movement along the held directions in units of their doubt, and what that doubt excuses.
        held, excused = np.zeros((2, rigid.num_parts, rigid.size, rigid.size))
        for cells, positions, directions, doubt, is_summed in restraints:
            parts = rigid.cell_parts[cells]
            motions = rigid.at(parts[:, None], positions)  # (side, point, direction, motion)
            along = directions @ motions / np.maximum(doubt, SAVED_DIGITS)[:, None, None, None]
            along = along.sum(axis=1, keepdims=True) if is_summed else along
            held += rigid.sum(parts, (along.mT @ along).sum(axis=1))
            excused += rigid.sum(parts[doubt > 0], (motions.mT @ motions).sum(axis=1)[doubt > 0])
        excess = np.linalg.eigvalsh(held - excused)
        free = excess <= PRECISION * np.abs(excess[:, -1:])
        # That counts the free motions. They are the least held ones, which the excuse would skew.
        residues, amplitudes = np.linalg.eigh(held)
        self.basis, self.count = amplitudes * free[:, None], int(free.sum())

        # An eigenvector is off by at most the root of its own residue over the next eigenvalue.
        least_held = np.where(free, np.inf, residues).min(axis=1)
        self.doubt = np.sqrt(np.abs(residues * free).max(axis=1) / least_held)

    def solve(self, matrices: Array, vectors: Array) -> Array:
        """Solve a system (part, motion, motion) for each part, within its free motions."""
        basis = self.basis
        inverses = np.linalg.pinv(basis.mT @ matrices @ basis, PRECISION)
        return matvec(basis @ inverses @ basis.mT, vectors)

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
