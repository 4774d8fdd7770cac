"""The rigid motions of each connected part of a body, whether they are free or not."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...core.arrays import Array, sum_by
from ...core.parallel import gathered, reduce
from ...elements.polynomials import skew_tensors
from ...geometry.skeleton import components
from ...statement.constraints import Demand
from ...statement.traces import TraceSpace


class RigidMotions:
    """For each part: the translations, then the rotations about its centre.

    A rotation is scaled by the part's radius, so that all motions are of size one.

    Args:
        space: The multiplier's space.
        demands: The supports. One whose sides move as one makes one part of those that it is on.

    Attributes:
        size: The number of motions of a part.
        num_parts: The number of parts on all ranks.
        facet_parts: The part of each facet.
        cell_parts: The part of each owned cell.
        centres: Each part's centre.
        radii: Each part's radius of gyration.
    """

    def __init__(self, space: TraceSpace, demands: Sequence[Demand] = ()) -> None:
        self.space, self.comm, maps = space, space.domain.comm, space.domain.maps
        self.size: int = maps.dim * (maps.dim + 1) // 2
        self.num_parts, self.facet_parts = space.domain.skeleton.parts
        for sides in (demand.sides for demand in demands if demand.modes is not None):
            (touched,) = gathered(
                self.comm, [np.unique(self.facet_parts[space.cell_facets[sides]])]
            )
            self.num_parts, merged = components(touched, np.roll(touched, 1), self.num_parts)
            self.facet_parts = merged[self.facet_parts]
        self.cell_parts = parts = self.facet_parts[space.cell_facets[:, 0]]
        centres, volumes = maps.vertices.mean(axis=1), maps.affine.volume[:, 0]
        masses = self.sum(parts, volumes)
        self.centres = self.sum(parts, centres * volumes[:, None]) / masses[:, None]
        spread = ((centres - self.centres[parts]) ** 2).sum(axis=1) + maps.sizes**2
        self.radii = np.sqrt(self.sum(parts, spread * volumes) / masses)

    def at(self, parts: Array, positions: Array) -> Array:
        """The motions of the parts at positions, as (..., direction, motion)."""
        dim = positions.shape[-1]
        arms = (positions - self.centres[parts]) / self.radii[parts][..., None]
        rotations = np.tensordot(arms, skew_tensors(dim).T, 1)
        return np.concatenate([np.broadcast_to(np.eye(dim), (*arms.shape, dim)), rotations], -1)

    @staticmethod
    def axis_of(rotations: Array) -> Array:
        """The vector in space for some amplitudes of the rotations, which are in xy, xz and yz."""
        return np.pad(rotations, (0, 3 - len(rotations)))[::-1] * [1, -1, 1] + 0.0

    @cached_property
    def traces(self) -> Array:
        """The motions in the multiplier's space, as (facet, node, direction, motion)."""
        return self.at(self.facet_parts[:, None], self.space.positions)

    def sum(self, parts: Array, values: Array) -> Array:
        """For each part, the sum over all ranks of the values that are in it."""
        return reduce(self.comm, sum_by(parts, values, self.num_parts))
