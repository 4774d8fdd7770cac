"""Supports, as constraints on the displacement at nodes."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, matvec, point_text
from ..core.errors import InputError
from ..core.parallel import Sharing, anywhere, largest, refuse
from ..elements.quadrature import plain_rule
from ..geometry.maps import Sides
from .integration import ladder, over_sides
from .loads import moments_against
from .model import Model, Support


@dataclass(frozen=True)
class Constraints:
    """At each constrained node, a frame in which some components are fixed.

    Attributes:
        nodes: The constrained nodes, owned and ghost, in rising order.
        frames: Orthogonal matrices, whose columns are the directions.
        fixed: Whether each direction is fixed.
        values: The prescribed displacement, in Cartesian components.
    """

    nodes: Array
    frames: Array
    fixed: Array
    values: Array

    def freedom(self) -> Array:
        """The projectors onto the free directions."""
        return self.frames * ~self.fixed[:, None] @ self.frames.mT

    def freedom_at(self, nodes: Array) -> Array:
        """The projectors onto the free directions at any nodes, constrained or not."""
        projectors = np.concatenate([self.freedom(), np.eye(self.values.shape[1])[None]])
        rows = np.where(np.isin(nodes, self.nodes), np.searchsorted(self.nodes, nodes), -1)
        return projectors[rows]

    def impose(self, field: Array) -> None:
        """Give a field (node, direction) the prescribed values, in place."""
        field[self.nodes] = matvec(self.freedom(), field[self.nodes]) + self.values


class ConstraintBuilder:
    """Gathers demands P u = P g, for projectors P, and meets them in least squares.

    Args:
        sharing: The entities that hold the nodes.
        shape: The numbers of nodes in an entity and of directions.
    """

    def __init__(self, sharing: Sharing, shape: tuple[int, int]) -> None:
        self._sharing, self._dim = sharing, shape[1]
        # For each node: the sum of P, then of P g, then the count of normals to curved facets.
        self._sums = np.zeros((sharing.size, shape[0], self._dim, self._dim + 2))

    def add(self, nodes: Array, projectors: Array, values: Array, curved: Array) -> None:
        """Add demands at nodes (side, node). ``curved`` flags the sides with a varying normal."""
        rows = np.zeros((*nodes.shape, *self._sums.shape[2:]))
        rows[..., :-2], rows[..., -2] = projectors, matvec(projectors, values)
        rows[curved, :, :, -1] = 1
        np.add.at(self._sums.reshape(-1, *rows.shape[2:]), nodes, rows)

    def finish(self) -> Constraints:
        """The constraints, equal on all ranks that share a node."""
        sums = self._sharing.combine(self._sums).reshape(-1, self._dim, self._dim + 2)
        nodes = np.flatnonzero(sums[:, range(self._dim), range(self._dim)].any(axis=1))
        sums = sums[nodes]
        weights, frames = np.linalg.eigh(sums[..., :-2])
        # A kink below 0.2 radians between curved facets is no corner, nor is one below 0.0002
        # between straight ones, which comes from coordinates saved with few digits.
        fixed = weights > np.where(sums[:, :1, -1] > 0, 1e-2, 1e-8) * weights[:, -1:]
        components = matvec(frames.mT, sums[..., -2]) / np.where(fixed, weights, np.inf)
        return Constraints(nodes, frames, fixed, matvec(frames, components))


def directions(model: Model, support: Support, normals: Array) -> tuple[Array, Array]:
    """A support's projectors at nodes with given normals, and which sides' normals vary."""
    if support.value is not None:
        projector = np.diag(support.value.given).astype(float)
        return np.broadcast_to(projector, (*normals.shape, model.dim)), np.zeros(len(normals), bool)
    unit = normals / np.linalg.norm(normals, axis=-1, keepdims=True)
    curved = np.abs(unit - unit[:, :1]).max(axis=(1, 2)) > 1e-8
    return unit[..., :, None] * unit[..., None, :], curved


def nodal_normals(model: Model, sides: Sides) -> Array:
    """Moments of the normal against the trace basis, as (side, node, direction).

    With these as a roller's directions, a pressure does no work on sliding, even on a curve.
    """
    trace = model.element.trace
    rule = plain_rule(model.dim - 1, trace.degree + (model.dim - 1) * (model.maps.degree - 1))
    return moments_against(trace.values)(rule, model.maps.on_sides(sides, rule.points)[1])


def trace_constraints(model: Model) -> Constraints:
    """The constraints λ = Q_h u_D on the multiplier."""
    traces = model.traces
    builder = ConstraintBuilder(traces.sharing, traces.shape[1:])
    demands = []
    for support in model.supports:
        projectors, curved = directions(model, support, nodal_normals(model, support.sides))
        demands.append((support, projectors, _projected_value(model, support)))
        builder.add(traces.nodes[support.sides], *demands[-1][1:], curved)
    constraints = builder.finish()

    scale = largest(model.comm, [np.abs(values).max(initial=0) for *_, values in demands])
    for support, projectors, values in demands:
        met = constraints.values[np.searchsorted(constraints.nodes, traces.nodes[support.sides])]
        missed = np.abs(matvec(projectors, met - values)).max(axis=(1, 2)) > 1e-8 * scale
        refuse(
            model.comm,
            model.maps.vertices[support.sides.cells[missed]].mean(axis=1),
            lambda x, where=support.where: (  # type: ignore[misc]
                f"The support on {where!r} contradicts another one near {point_text(x)}."
            ),
        )
    clamped = constraints.nodes[constraints.fixed.all(axis=1)]
    for load in model.surface_loads:
        if not anywhere(model.comm, ~np.isin(traces.nodes[load.sides], clamped)):
            raise InputError(
                f"The {load.value.what} has no effect, as the displacement is prescribed there."
            )
    return constraints


def _projected_value(model: Model, support: Support) -> Array:
    trace, value = model.element.trace, support.value
    if value is None:
        return np.zeros((len(support.sides.cells), trace.size, model.dim))
    moments = over_sides(
        model.comm,
        model.maps,
        support.sides,
        lambda positions, _: value(positions),
        moments_against(trace.values),
        ladder(model.comm, len(support.sides.cells), model.dim - 1, trace.degree, value),
    )
    return np.linalg.solve(trace.mass, moments.values)
