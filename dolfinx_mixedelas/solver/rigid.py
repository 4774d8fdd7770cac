"""Rigid motions that the supports leave free, in each connected part of the body."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array, matvec, point_text, sum_by
from ..core.errors import InputError
from ..core.parallel import reduce
from ..elements import simplex
from ..elements.polynomials import skew_tensors
from ..elements.quadrature import Rule, plain_rule
from ..forms.loads import Loads, moments_against
from ..forms.model import Model
from ..forms.supports import Constraints
from ..geometry.maps import Batch


class RigidMotions:
    """The free motions. A motion is given by amplitudes (part, translation or rotation).

    Attributes:
        count: The number of free motions in all parts.
    """

    def __init__(self, model: Model, constraints: Constraints) -> None:
        self._model, maps = model, model.maps
        self._num_parts, self.facet_parts = model.domain.skeleton.parts
        self.cell_parts = self.facet_parts[model.traces.cell_facets[:, 0]]
        centres, volumes = maps.vertices.mean(axis=1), maps.affine.volume[:, 0]
        mass = self._sum(self.cell_parts, volumes)
        self._centres = self._sum(self.cell_parts, centres * volumes[:, None]) / mass[:, None]
        spread = ((centres - self._centres[self.cell_parts]) ** 2).sum(axis=1) + maps.sizes**2
        self._radii = np.sqrt(self._sum(self.cell_parts, spread * volumes) / mass)

        size = model.dim * (model.dim + 1) // 2
        stiffness, slack = np.zeros((2, self._num_parts, size, size))
        points = plain_rule(model.dim - 1, 3).points
        for support in model.supports:
            parts = self.cell_parts[support.sides.cells]
            positions, normals, doubt = model.domain.true_normals(support.sides, points)
            motions = self.at(parts[:, None], positions)
            if support.value is None:
                held = normals[..., None, :] @ motions / doubt[:, None, None, None]
                slack += self._sum(parts, (motions.mT @ motions).sum(axis=1))
            else:
                held = motions[:, :, support.value.given] / 3e-5
            stiffness += self._sum(parts, (held.mT @ held).sum(axis=1))
        weights, motions = np.linalg.eigh(stiffness - slack)
        free = weights <= 1e-14 * np.abs(weights[:, -1:])
        self._free = motions * free[:, None]
        self.count = int(free.sum())
        residues = np.einsum("pik,pij,pjk->pk", motions, stiffness, motions)
        self._doubt = np.sqrt(
            np.abs(residues * free).max(axis=1) / np.where(free, np.inf, residues).min(axis=1)
        )

    def at(self, parts: Array, positions: Array) -> Array:
        """All rigid motions of the parts at positions, as (..., direction, motion)."""
        dim = self._model.dim
        arms = (positions - self._centres[parts]) / self._radii[parts][..., None]
        rotations = np.tensordot(arms, skew_tensors(dim).T, 1)
        return np.concatenate([np.broadcast_to(np.eye(dim), (*arms.shape, dim)), rotations], -1)

    @cached_property
    def traces(self) -> Array:
        """All rigid motions in the multiplier's space, as (facet, node, direction, motion)."""
        space, positions = self._model.traces, self._node_positions(slice(None))
        sums = space.assemble(np.concatenate([positions, np.ones_like(positions[..., :1])], -1))
        return self.at(self.facet_parts[:, None], sums[..., :-1] / sums[..., -1:])

    def balance(self, loads: Loads) -> Loads:
        """Check that the loads do no work on free motions, and remove what rounding leaves.

        The remainder is taken up by a body force in the shape of the motions, as a Lagrange
        multiplier for them would do.
        """
        if not self.count:
            return loads
        model, parts = self._model, self.cell_parts
        space = model.element.displacement_space
        rule = plain_rule(model.dim, space.degree + (model.dim + 1) * model.maps.degree)
        moments = moments_against(space.values)
        shapes = np.zeros((*loads.cells.shape, self._free.shape[1]))
        forces = np.zeros_like(shapes)
        for batch in model.maps.batches(len(rule) * self._free[0].size):
            motions, volume = self._sample(batch, rule)
            flat = motions.reshape(len(batch), len(rule), -1)
            shapes[batch.cells] = moments(rule, flat).reshape(-1, *shapes.shape[1:])
            forces[batch.cells] = moments(rule, flat * volume[..., None]).reshape(
                -1, *shapes.shape[1:]
            )
        work = self._sum(
            parts,
            np.einsum("cuim,cui->cm", shapes, loads.cells)
            + np.einsum("cfnim,cfni->cm", model.traces.gather(self.traces), loads.sides),
        )
        excusable = (
            1e-6 + model.maps.bend**2 + self._doubt[parts]
        ) * loads.magnitudes() + 10 * loads.doubt
        self._check(matvec(self._free @ self._free.mT, work), self._sum(parts, excusable))
        inertia = self._sum(parts, np.einsum("cuim,cuin->cmn", shapes, forces))
        relief = matvec(forces, self._solve(inertia, work)[parts, None])
        return replace(loads, cells=loads.cells - relief)

    def pins(self, motions: Array) -> Array:
        """Flags a few owned unknowns whose fixing stops the free motions and nothing else.

        Args:
            motions: The rigid motions' values (owned facet, unknown of the facet, motion).
        """
        comm, size = self._model.comm, self._free.shape[1]
        parts = self.facet_parts[: len(motions)].repeat(motions.shape[1])
        rows, remaining = motions.reshape(-1, size), self._free.copy()
        pinned = np.zeros(len(rows), bool)
        for _ in range(size):  # Gram-Schmidt, with the largest row of each part as the pivot.
            sizes = np.linalg.norm(np.einsum("nm,nmk->nk", rows, remaining[parts]), axis=1)
            order = np.lexsort((-sizes, parts))
            present, first = np.unique(parts[order], return_index=True)
            best, offers = order[first], np.zeros((self._num_parts, size))
            offers[present] = matvec(remaining[present].mT, rows[best])
            everyone = np.array(comm.allgather(offers))
            winners = np.linalg.norm(everyone, axis=2).argmax(axis=0)
            pivots = everyone[winners, np.arange(self._num_parts)]
            lengths = np.linalg.norm(pivots, axis=1)
            pinned[best[(winners[present] == comm.rank) & (lengths[present] > 1e-8)]] = True
            pivots /= np.where(lengths > 1e-8, lengths, np.inf)[:, None]
            remaining -= matvec(remaining, pivots)[..., None] * pivots[:, None]
        return pinned.reshape(motions.shape[:2])

    def centre(self, trace: Array) -> None:
        """Take the free motions out of a multiplier, so that it does not depend on the pins."""
        if self.count:
            owned = slice(self._model.traces.sharing.owned)
            motions, parts = self.traces[owned], self.facet_parts[owned]
            gram = self._sum(parts, np.einsum("fnim,fnik->fmk", motions, motions))
            moments = self._sum(parts, np.einsum("fnim,fni->fm", motions, trace[owned]))
            trace -= matvec(self.traces, self._solve(gram, moments)[self.facet_parts, None])

    def fit(self, sample: Callable[[Batch, Array], Array], degree: int) -> Array:
        """The amplitudes of the free motion nearest in L² to a field of a degree.

        ``sample`` gives the field (cell, point, direction) at reference points of a batch.
        """
        maps, size = self._model.maps, self._free.shape[1]
        rule = plain_rule(maps.dim, degree + (maps.dim + 1) * maps.degree - maps.dim)
        sums = np.zeros((len(maps), size, size + 1))
        for batch in maps.batches(len(rule) * size * size):
            motions, volume = self._sample(batch, rule)
            both = np.concatenate([motions, sample(batch, rule.points)[..., None]], axis=-1)
            weighted = motions * (volume * rule.weights)[..., None, None]
            sums[batch.cells] = np.einsum("cqim,cqik->cmk", weighted, both, optimize=True)
        sums = self._sum(self.cell_parts, sums)
        return self._solve(sums[..., :-1], sums[..., -1])

    def _sample(self, batch: Batch, rule: Rule) -> tuple[Array, Array]:
        motions = self.at(self.cell_parts[batch.cells, None], batch.positions(rule.points))
        return motions, batch.jacobian(rule.points).volume

    def _node_positions(self, cells: Array | slice) -> Array:
        """Q_h x, as (cell, facet, the cell's node, direction)."""
        maps, trace = self._model.maps, self._model.element.trace
        rule = plain_rule(maps.dim - 1, trace.degree + maps.degree)
        geometry = simplex.tabulate(maps.element, simplex.on_facets(rule.points))[0]
        projection = np.linalg.solve(trace.mass, moments_against(trace.values)(rule, geometry))
        return projection @ maps.nodes[cells, None]

    def _sum(self, parts: Array, values: Array) -> Array:
        return reduce(self._model.comm, sum_by(parts, values, self._num_parts))

    def _solve(self, matrices: Array, vectors: Array) -> Array:
        """Solve each part's system within its free motions."""
        free = self._free
        return matvec(free @ np.linalg.pinv(free.mT @ matrices @ free, 1e-14) @ free.mT, vectors)

    def _check(self, work: Array, allowance: Array) -> None:
        dim = self._model.dim
        for part in np.flatnonzero(np.abs(work).max(axis=1) > allowance):
            net = work[part] * (np.abs(work[part]) > allowance[part])
            moment = net[dim:] * self._radii[part]
            moment = moment if dim == 2 else moment[::-1] * [1, -1, 1] + 0.0
            body = (
                "the body" if self._num_parts == 1 else f"one of {self._num_parts} separate parts"
            )
            raise InputError(
                f"The loads do not balance, and the supports leave {body} free to move rigidly. "
                f"Nothing resists a force of {point_text(net[:dim] + 0.0)} and a moment of "
                f"{point_text(moment + 0.0)} about its centre {point_text(self._centres[part])}. "
                "Add a support, or balance the loads."
            )
