"""The constraints on the multiplier, whose entities are the facets."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array, block_diagonal, point_text
from ..core.errors import InputError
from ..core.parallel import anywhere, largest, refuse
from ..core.tolerances import TYPED
from ..elements.quadrature import plain_rule
from ..geometry.maps import Sides
from .constraints import Constraints, Demand, meet
from .discretisation import Discretisation
from .integration import moments_against
from .traces import TraceSpace


def nodal_normals(mesh: Discretisation, sides: Sides) -> Array:
    """Moments of the normal against the trace basis, as (side, node, direction).

    With these as a roller's directions, a pressure does no work on sliding, even on a curve.
    """
    trace = mesh.element.trace
    rule = plain_rule(mesh.dim - 1, trace.degree + (mesh.dim - 1) * (mesh.maps.degree - 1))
    return moments_against(trace.values)(rule, mesh.maps.on_sides(sides, rule.points)[1])


def trace_constraints(mesh: Discretisation, demands: list[Demand]) -> Constraints:
    """Those that meet some demands. Demands that contradict each other are refused."""
    traces, facets = mesh.traces, mesh.domain.skeleton.facet_numbering
    demands = [_on_facets(traces, demand) for demand in demands]
    constraints = meet(facets, mesh.dim, traces.block, demands)
    scale = largest(mesh.comm, [np.abs(demand.values).max(initial=0) for demand in demands])
    claims, shared = np.zeros(traces.cell_facets.shape, int), [np.zeros(0, int)]
    for demand in demands:
        claims[demand.sides] += 1
    for demand in demands:
        if demand.modes is not None:
            if anywhere(mesh.comm, claims[demand.sides] > 1):
                raise InputError(
                    f"{demand.where!r} moves as one, so its faces can have no other support."
                )
            shared.append(traces.cell_facets[demand.sides][demand.modes.any(axis=(1, 2, 3))])
        is_missed = demand.misses(facets, constraints.values) > TYPED * scale
        refuse(
            mesh.comm,
            mesh.maps.vertices[demand.sides.cells[is_missed]].mean(axis=1),
            lambda x, where=demand.where: (  # type: ignore[misc]
                f"The support on {where!r} contradicts another one near {point_text(x)}."
            ),
        )
    return replace(constraints, shared=np.concatenate(shared))


def _on_facets(traces: TraceSpace, demand: Demand) -> Demand:
    """The same with one projector for each side, and its nodes in the facet's order."""
    order, dim = traces.order[demand.sides], traces.shape[2]
    rows = np.arange(len(order))[:, None]
    places = (order[..., None] * dim + np.arange(dim)).reshape(len(order), traces.block)
    projectors = block_diagonal(demand.projectors)[
        rows[..., None], places[..., None], places[:, None]
    ]
    values = demand.values[rows, order].reshape(places.shape)
    return demand._replace(projectors=projectors[:, None], values=values[:, None])
