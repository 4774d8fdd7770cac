"""The least stress ρ that balances the residual on straight cells, with help from neighbours.

Each cell can balance its own residual, but the result is two or three times as large as it need
be. So neighbours also pass each other tractions, of degree k + 1 and with no force or moment on
the facet. A few steps of conjugate gradients choose them, and every step gives a valid ρ.
"""

from functools import cache

import numpy as np

from ..core.arrays import Array, chunks, kron
from ..core.parallel import total
from ..elements import simplex
from ..elements.polynomials import kernel, skew_tensors
from ..elements.trace import TraceElement, trace_element
from ..solver.structure import Structure
from ..statement.traces import TraceSpace
from .equilibration import Equilibration
from .residual import Residual

# The iteration ends once a step gains less than this share of what is left.
_WORTHWHILE, _MOST_STEPS = 0.03, 12


def balanced_energies(structure: Structure, residual: Residual, negligible: float) -> Array:
    """‖ρ‖_C on each straight cell, and zero on curved ones. A ``negligible`` norm is kept."""
    model, is_straight = structure.model, structure.model.maps.bend == 0
    loaded = residual.loaded() & is_straight
    if not total(model.comm, loaded):
        return np.zeros(len(loaded))
    exchange = _Exchange(structure, residual, loaded)
    tractions = np.zeros(exchange.shape)
    squares, gradient = exchange.energy(tractions, True)
    left, direction, last = total(model.comm, squares), 0 * tractions, 1.0
    if left <= negligible**2:
        return np.sqrt(squares)
    for _ in range(_MOST_STEPS):
        descent = exchange.precondition(gradient)
        if not (slope := exchange.dot(descent, gradient)) > 0:
            break
        direction, last = slope / last * direction - descent, slope
        change = exchange.energy(direction, False)[1]
        length = slope / exchange.dot(direction, change)
        tractions, gradient = tractions + length * direction, gradient + length * change
        left -= length * slope
        if length * slope < _WORTHWHILE * left:
            break
    return np.sqrt(exchange.energy(tractions, True)[0])


class _Exchange:
    """The tractions between cells, as their moments (facet, node, direction) on one side."""

    def __init__(self, structure: Structure, residual: Residual, loaded: Array) -> None:
        model, self._residual = structure.model, residual
        self._model, skeleton = model, model.domain.skeleton
        self._space = TraceSpace(model.domain, trace_element(model.dim, model.element.degree + 1))
        self._stress, self._inverses = _reference(residual.equilibration, self._space.element)
        self.shape, facets, sharing = self._space.shape, skeleton.cell_facets, skeleton.facets

        # A clamp takes any traction.
        freedom = structure.constraints.freedom_at(model.traces.nodes[..., 0])
        is_closed = skeleton.exterior & freedom.any(axis=(2, 3)) | (model.maps.bend > 0)[:, None]
        is_closed |= structure.constraints.is_tied[facets]
        is_open = (sharing.any(facets[loaded]) & ~sharing.any(facets[is_closed]))[facets]
        self._cells = np.flatnonzero(loaded | is_open.any(axis=1))
        first = model.domain.mesh.topology.index_map(model.dim).local_range[0]
        numbers = (first + np.arange(len(facets)))[:, None] * np.ones(facets.shape)
        self._signs = is_open * np.where(sharing.max(facets, numbers)[facets] == numbers, 1, -1)

        # The energy of a coefficient of ρ is about this. A side counts by its share of it.
        scales = model.maps.sizes**4 / model.maps.affine.volume[:, 0] / model.laws.shear_modulus()
        scales = scales[:, None] * np.ones(facets.shape)
        self._weights = is_open * scales / sharing.sum(facets, scales)[facets] ** 2

    def dot(self, one: Array, other: Array) -> float:
        """The product of two fields."""
        owned = slice(self._space.sharing.owned)
        return total(self._model.comm, np.vdot(one[owned], other[owned]))

    def energy(self, tractions: Array, with_residual: bool) -> tuple[Array, Array]:
        """‖ρ‖²_C on each cell, and half its sum's derivative by the tractions."""
        model, residual, dim = self._model, self._residual, self._model.dim
        seen = self._space.gather(tractions) * self._signs[..., None, None]
        squares, derivatives = np.zeros(len(seen)), np.zeros_like(seen)
        for cells in chunks(self._cells, len(self._stress)):
            count, pull_back = len(cells), model.maps.affine.inverse[cells, 0].mT
            moments = seen[cells].reshape(count, -1, dim)
            regular = (moments @ pull_back).reshape(count, -1) @ self._stress.T
            if with_residual:
                moments = np.hstack(
                    [residual.body[cells], residual.sides[cells].reshape(count, -1, dim)]
                )
                regular += (moments @ pull_back).reshape(
                    count, -1
                ) @ residual.equilibration.stress.T
            # With F the map from the regular simplex, F ρ Fᵀ is the stress on the cell.
            shapes = model.maps.spans[cells] @ np.linalg.inv(simplex.regular(dim))
            root = model.laws.compliance_root(cells) @ kron(shapes, shapes)
            root /= np.sqrt(model.maps.affine.volume[cells, :, None])
            weighed = regular.reshape(count, -1, dim * dim) @ root.mT
            squares[cells] = np.einsum("cpe,cpe->c", weighed, weighed)
            pulled = ((weighed @ root).reshape(count, -1) @ self._stress).reshape(count, -1, dim)
            derivatives[cells] = (pulled @ pull_back.mT).reshape(-1, *seen.shape[1:])
        return squares, self._space.assemble(derivatives * self._signs[..., None, None])

    def precondition(self, gradient: Array) -> Array:
        """Tractions with no force or moment: the best for each side alone, were it regular."""
        spans, seen = self._model.maps.spans[:, None], self._space.gather(gradient)
        pulled = (seen @ spans).reshape(*seen.shape[:2], self._inverses.shape[1]).swapaxes(0, 1)
        steps = (pulled @ self._inverses).swapaxes(0, 1).reshape(seen.shape) @ spans.mT
        return self._space.assemble(steps * self._weights[..., None, None])


@cache
def _reference(balance: Equilibration, trace: TraceElement) -> tuple[Array, Array]:
    """From the tractions' moments to ρ; and for each facet, the inverse of ρ's squared norm."""
    dim = balance.body.dim
    on_facets = balance.stress[:, balance.body.size * dim :].reshape(
        len(balance.stress), dim + 1, -1
    )
    stress = on_facets @ np.kron(balance.from_nodal(trace), np.eye(dim))
    inverses = []
    for own, points in zip(stress.swapaxes(0, 1), simplex.on_facets(trace.points), strict=True):
        turns = np.tensordot(points, skew_tensors(dim).T, 1).reshape(points.size, -1)
        free = kernel(np.hstack([np.tile(np.eye(dim), (len(points), 1)), turns]).T).T
        inverses.append(free @ np.linalg.inv(free.T @ own.T @ own @ free) @ free.T)
    return stress.reshape(len(stress), -1), np.array(inverses)
