"""The one map from free unknowns to a displacement: to the multiplier, or to U.

Conditions state ``Demand``s, and the values that meet them all are x = T y + G a + g. T is sparse.
It is the identity but on small groups of entities: a supported facet or node, or the copies of one
that are tied across a cut. There it is an orthogonal frame, with zero columns for the directions
that are fixed. So y has the shape of x, and a matrix TᵀST keeps its blocks.

G has a column for each unknown that many entities share. Those are solved for with the multiplier,
and are a part of g for U.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, block_diagonal, matvec
from ..core.parallel import largest
from ..core.tolerances import NOISE
from ..geometry.maps import Sides
from ..geometry.numbering import Numbering
from ..geometry.smooth_normals import KINK

# Normals of straight facets are one direction within this angle, which comes from coordinates that
# were saved with few digits.
_STRAIGHT_KINK = 2e-4


class Demand(NamedTuple):
    """P u = P (G a + g) on some sides.

    Attributes:
        where: The boundary, for messages.
        sides: Its facets.
        projectors: P as (side, node, direction, direction). For the multiplier it may also act on
            a side's nodes together, as (side, 1, unknown, unknown).
        values: g as (side, node, direction).
        curved: For each side, whether P varies over it.
        modes: G as (side, node, direction, shared unknown), if the sides move as one.
        is_relative: Whether u is the side's displacement less that across a cut. The sides are then
            both of each facet, with equal P and opposite g.
    """

    where: Any
    sides: Sides
    projectors: Array
    values: Array
    curved: Array
    modes: Array | None = None
    is_relative: bool = False

    @property
    def shared_modes(self) -> Array:
        """G, which may have no column."""
        return np.zeros((*self.values.shape, 0)) if self.modes is None else self.modes

    def misses(self, numbering: Numbering, field: Array) -> Array:
        """For each side, by how much a field (entity, unknown) misses it at most."""
        found = field[numbering.on(self.sides)]
        if self.is_relative:
            found = found - field[np.asarray(numbering.across)[self.sides]]
        return np.abs(matvec(self.projectors, found - self.values)).max(axis=(1, 2))


@dataclass(frozen=True)
class Constraints:
    """T and g. Fields are (entity, unknown, ...), owned and ghost, and equal on all ranks.

    Attributes:
        dim: The number of directions. An entity has one node or several, each with all of them.
        fixed: For each y, whether its column of T is zero.
        values: g.
        turned: The entities on which T is a frame, in rising order.
        partners: For each of those itself, and then the others of its group or -1.
        frames: Its blocks (turned entity, partner, x, y) of the frame.
        shared: This rank's entities that shared unknowns move.
    """

    dim: int
    fixed: Array
    values: Array
    turned: Array
    partners: Array
    frames: Array
    shared: Array

    @classmethod
    def along_axes(cls, dim: int, fixed: Array) -> "Constraints":
        """Those that fix some of the unknowns themselves, at zero."""
        none, block = np.zeros(0, int), fixed.shape[1]
        frames = np.zeros((0, 1, block, block))
        return cls(dim, fixed, np.zeros(fixed.shape), none, none[:, None], frames, none)

    def fixing(self, more: Array) -> "Constraints":
        """The same with more columns of T zero."""
        return replace(self, fixed=self.fixed | more)

    @cached_property
    def is_tied(self) -> Array:
        """For each entity, whether its group has others."""
        return (self._partners[self._places, 1:] >= 0).any(axis=1)

    @cached_property
    def is_held(self) -> Array:
        """For each entity, whether T is anything but the identity on it."""
        return self.fixed.any(axis=1) | (self._places >= 0)

    def extend(self, free: Array) -> Array:
        """T y."""
        x = self._as_columns(free) * ~self.fixed[..., None]
        x[self.turned] = (self.frames @ x[self.partners]).sum(axis=1)
        return x.reshape(free.shape)

    def restrict(self, forces: Array) -> Array:
        """Tᵀ r."""
        y = self._as_columns(forces).copy()
        shares = self.frames.mT @ y[self.turned, None]
        y[self.turned] = 0
        np.add.at(y, self.partners, shares)
        return (y * ~self.fixed[..., None]).reshape(forces.shape)

    def free_part(self, field: Array) -> Array:
        """T Tᵀ x. Of forces, that is the part which no support takes."""
        return self.extend(self.restrict(field))

    def imposed(self, field: Array) -> Array:
        """The nearest field that meets the demands."""
        return self.free_part(field) + self.values.reshape(field.shape)

    def freedom_at(self, nodes: Array) -> Array:
        """The projectors onto the directions in which single nodes can move while no other does."""
        entities, own = np.divmod(nodes, self.fixed.shape[1] // self.dim)
        held, projectors = np.flatnonzero(self.is_held), self._freedom
        rows = np.where(self.is_held[entities], np.searchsorted(held, entities), -1)
        return projectors[rows, own]

    def columns(self, entities: Array) -> Array:
        """The entities (cell, own) of some cells, then the others whose y they see, or -1."""
        others = self._partners[self._places[entities], 1:]
        return np.hstack([entities, *np.moveaxis(others, 2, 0)])

    def on_cells(self, entities: Array, with_others: bool = True) -> Array:
        """T as (cell, x, y), for the entities (cell, own) of some cells and their ``columns``."""
        frames = self._frames[self._places[entities]]
        columns = np.split(self.columns(entities), frames.shape[2], axis=1)
        blocks = [
            block_diagonal(frames[:, :, index] * ~self.fixed[own][:, :, None])
            for index, own in enumerate(columns if with_others else columns[:1])
        ]
        return np.concatenate(blocks, axis=2)

    def reduced(self, entities: Array, matrices: Array) -> Iterator[tuple[Array | slice, Array]]:
        """TᵀST for cells' matrices, which are overwritten. The fixed y get a diagonal entry.

        Yields:
            Some of the cells, and their matrices. Those end after the cells' own entities, unless
            the cells are tied.
        """
        is_tied = self.is_tied[entities].any(axis=1)
        held = np.flatnonzero(self.is_held[entities].any(axis=1) & ~is_tied)
        matrices[held] = self._reduced(entities[held], matrices[held], with_others=False)
        if not is_tied.any():
            yield slice(None), matrices
            return
        yield np.flatnonzero(is_tied), self._reduced(entities[is_tied], matrices[is_tied], True)
        if not is_tied.all():
            yield np.flatnonzero(~is_tied), matrices[~is_tied]

    def _reduced(self, entities: Array, matrices: Array, with_others: bool) -> Array:
        turn, own = self.on_cells(entities, with_others), np.arange(matrices.shape[1])
        reduced = turn.mT @ matrices @ turn
        is_fixed = self.fixed[entities].reshape(matrices.shape[:2])
        reduced[:, own, own] += is_fixed * matrices[:, own, own].mean(axis=1, keepdims=True)
        return reduced

    def _as_columns(self, field: Array) -> Array:
        return field.reshape(*self.fixed.shape, prod(field.shape[1:]) // self.fixed.shape[1])

    @cached_property
    def _places(self) -> Array:
        """Each entity's row in the next two, whose last row is for those that are not turned."""
        places = np.full(len(self.fixed), -1)
        places[self.turned] = np.arange(len(self.turned))
        return places

    @cached_property
    def _partners(self) -> Array:
        return np.vstack([self.partners, np.full(self.partners.shape[1], -1)])

    @cached_property
    def _frames(self) -> Array:
        identity = np.zeros((1, *self.frames.shape[1:]))
        identity[0, 0] = np.eye(self.fixed.shape[1])
        return np.concatenate([self.frames, identity])

    @cached_property
    def _freedom(self) -> Array:
        """For each node of the held entities, and in a last row for any other."""
        turn, dim = self.on_cells(np.flatnonzero(self.is_held)[:, None]), self.dim
        rows = turn.reshape(len(turn), turn.shape[1] // dim, dim, turn.shape[2])
        weights, frames = np.linalg.eigh(rows @ rows.mT)
        projectors = frames * (weights > 1 - NOISE)[..., None, :] @ frames.mT
        return np.concatenate([projectors, np.tile(np.eye(dim), (1, rows.shape[1], 1, 1))])


def meet(numbering: Numbering, dim: int, block: int, demands: list[Demand]) -> Constraints:
    """Constraints that meet some demands in least squares.

    Args:
        numbering: The entities.
        dim: The number of directions.
        block: The number of unknowns on an entity.
        demands: The demands, with a projector for each entity of a side.
    """
    turned, firsts, counts = _groups(numbering, demands)
    slots, width = (
        np.arange(len(turned)) - firsts,
        max(int(largest(numbering.sharing.comm, counts)), 1),
    )

    # Each entity's rows of its group's normal equations: the sums of P and of P g
    matrices, right = np.zeros((len(turned), width, block, block)), np.zeros((len(turned), block))
    is_curved = np.zeros(len(turned), bool)
    for demand in demands:
        own = np.searchsorted(turned, numbering.on(demand.sides))
        np.add.at(matrices, (own, slots[own]), demand.projectors)
        np.add.at(right, own, matvec(demand.projectors, demand.values))
        is_curved[own[demand.curved]] = True
        if demand.is_relative:
            other = np.searchsorted(turned, np.asarray(numbering.across)[demand.sides])
            np.add.at(matrices, (own, slots[other]), -demand.projectors)
    sharing = numbering.sharing.repeated(np.bincount(turned, minlength=numbering.sharing.size))
    for sums in (matrices, right, is_curved):
        sharing.combine(sums)

    fixed = np.zeros((numbering.sharing.size, block), bool)
    values, partners = np.zeros(fixed.shape), np.full((len(turned), width), -1)
    frames = np.zeros_like(matrices)
    for count in range(1, width + 1):
        members = np.flatnonzero((slots == 0) & (counts == count))[:, None] + np.arange(count)
        shape = (len(members), count * block)
        gram = matrices[members, :count].swapaxes(2, 3).reshape(*shape, shape[1])
        weights, frame = np.linalg.eigh(gram)
        # Two unit normals at an angle θ give eigenvalues in the ratio θ² / 4.
        kink = (
            np.where(is_curved[members].any(axis=1, keepdims=True), KINK, _STRAIGHT_KINK) ** 2 / 4
        )
        is_fixed = weights > kink * weights[:, -1:]
        amplitudes = matvec(frame.mT, right[members].reshape(shape))
        found = matvec(frame, amplitudes / np.where(is_fixed, weights, np.inf))
        fixed[turned[members]] = is_fixed.reshape(*members.shape, block)
        values[turned[members]] = found.reshape(*members.shape, block)

        own = np.arange(count)[:, None]
        others = (own + own.T) % count  # Each member first, and then the rest
        blocks = frame.reshape(len(members), count, block, count, block).swapaxes(2, 3)
        partners[members, :count] = turned[members[:, others]]
        frames[members, :count] = blocks[:, own, others]
    return Constraints(dim, fixed, values, turned, partners, frames, np.zeros(0, int))


def _groups(numbering: Numbering, demands: list[Demand]) -> tuple[Array, Array, Array]:
    """The demanded entities, and for each the place of its group's first one and their number."""

    def flags(chosen: list[Demand]) -> Array:
        rows = [numbering.on(demand.sides).ravel() for demand in chosen]
        return numbering.sharing.any(np.concatenate([np.zeros(0, int), *rows]))

    keys, is_held = np.arange(numbering.sharing.size), flags(demands)
    if (originals := numbering.originals) is not None:
        is_tied = flags([demand for demand in demands if demand.is_relative])
        is_tied = np.isin(originals, originals[is_tied])
        keys = np.where(is_tied, np.searchsorted(originals, originals), keys)
        is_held |= is_tied
    keys = keys[is_held]
    firsts = np.searchsorted(keys, keys)
    return np.flatnonzero(is_held), firsts, np.searchsorted(keys, keys, side="right") - firsts
