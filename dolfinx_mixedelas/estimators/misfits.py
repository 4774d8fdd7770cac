"""U's misfit as a quadratic in the nodes on the cells' boundaries, and steps that lower it.

The bubbles are eliminated, so each step leaves them optimal. Every iterate is admissible.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..core import progress
from ..core.arrays import Array, block_diagonal, chunks
from ..core.dense import condense
from ..core.errors import SolverError
from ..core.parallel import reduce
from ..elements import simplex
from ..elements.quadrature import Rule
from ..geometry.maps import Batch
from ..kernels.bases import strains
from ..law import symmetriser
from ..postprocessing.displacement import NodalDisplacement
from ..postprocessing.fields import Fields
from ..solver.linalg.factor import SINGULAR, Factor
from ..solver.linalg.petsc import workspace
from ..statement.constraints import Constraints
from ..statement.foundations import Foundation
from .lift import lift_space
from .patches import sweep

# U is *chosen* with the stiffness limited to this many times 2μ, which balances the
# divergence that is left against rounding. The bound is then *measured* with the true modulus.
_PENALTY = 1e8
# The limit on a cell whose divergence will be cancelled, but for its mean. It stands for the
# energy of the bubble that cancels it.
_CANCELLED = 10.0


class Candidate(Protocol):
    """A displacement to improve. ``Admissible`` says what these are."""

    fields: Fields
    start: NodalDisplacement
    cancelled: Array
    coefficients: Array

    def on_boundaries(self) -> Array:
        """Its values at the nodes on each cell's boundary."""

    def stretches(self, foundation: Foundation, rule: Rule) -> Array:
        """The multiplier's stretch of a foundation less U's."""


class Springs(NamedTuple):
    """More terms xᵀAx - 2 b·x, each in the changes of some nodes (term, node)."""

    nodes: Array
    matrices: Array
    forces: Array


class Misfits:
    """The misfits as quadratics on each cell, in the changes of the nodes on its boundary.

    The candidates have the same operator, and the same cancelled cells. Forces and changes are
    (cell, candidate, unknown).

    Attributes:
        left: Each candidate's squared misfit.
    """

    def __init__(self, candidates: Sequence[Candidate]) -> None:
        self._candidates, start = candidates, candidates[0].start
        self._model = model = candidates[0].fields.model
        self._lift, self._sharing = lift_space(model), start.sharing
        count, size, dim = candidates[0].coefficients.shape
        outer = self._lift.outer * dim
        self._matrices = np.empty((count, outer, outer))
        self._forces, self._changes = np.zeros((2, count, len(candidates), outer))
        self._bubbles: list[tuple[Array, Array]] = []
        left = np.zeros(len(candidates))
        for batch in model.maps.batches((size * dim) ** 2 // 4):
            progress.report("building a continuous displacement")
            left += self._add_cells(batch)
        for foundation in model.foundations:
            left += self._add_foundation(foundation)
        self.left = reduce(model.comm, left)
        self._nodes, self._constraints = start.nodes[:, : self._lift.outer], start.constraints

    def _add_cells(self, batch: Batch) -> Array:
        """Eliminate a batch's bubbles. Returns the squared misfits after that."""
        model, cells, lift, laws = self._model, batch.cells, self._lift, self._model.laws
        # A curved cell's rule need only be exact for the change of volume.
        bending = (model.dim - 1) * (model.maps.degree - 1) * batch.curved
        rule = model.element.rule(
            max(2 * lift.degree - 2 + 2 * batch.curved, lift.degree - 1 + bending)
        )
        cancelled, root = self._candidates[0].cancelled[cells], laws.stiffness_root(cells, _PENALTY)
        root[cancelled] = laws.stiffness_root(cells[cancelled], _CANCELLED)
        stiffness, identity = root.mT @ root, np.eye(model.dim).ravel()

        # The unknowns are the bubbles and the outer nodes, and the next columns have the forces.
        basis, outer = strains(batch, lift.bubbles_first(rule)), self._matrices.shape[1]
        size, inner = basis.size, basis.size - outer
        system = np.zeros((len(cells), *[size + len(self._candidates)] * 2))
        system[:, :size, :size], missing = basis.gram(stiffness), []
        for column, each in enumerate(self._candidates, size):
            own = basis.values(np.roll(each.coefficients[cells], -lift.outer, axis=1))
            misfit = each.fields.stress.strains(batch, rule) - own
            stress = misfit @ (symmetriser(model.dim) @ stiffness)
            system[:, :size, column] = basis.moments(stress)
            system[:, column, column] = basis.squares(misfit, stress)
            missing.append(np.vecdot(misfit @ identity, basis.weights) if cancelled.any() else 0)
        responses, schur = condense(system, inner)
        if cancelled.any():
            fluxes = np.column_stack([basis.integrals(identity)[:, inner:], *missing])
            softest = 0.5 / (_PENALTY * laws.shear_modulus(cells))
            bulk = cancelled / np.maximum(laws.compressibility(cells), softest)
            fluxes *= np.sqrt(bulk / basis.weights.sum(axis=1))[:, None]
            schur += fluxes[:, :, None] * fluxes[:, None]

        self._matrices[cells], self._forces[cells] = (
            schur[:, :outer, :outer],
            schur[:, outer:, :outer],
        )
        for column, each in enumerate(self._candidates, outer):
            bubbles = responses[..., column].reshape(len(cells), -1, model.dim)
            each.coefficients[cells, lift.outer :] += bubbles
        self._bubbles.append((cells, responses[..., :outer].copy()))
        return np.einsum("cii->i", schur[:, outer:, outer:])

    def _add_foundation(self, foundation: Foundation) -> Array:
        """Add ‖K^½ (Rλ - U)‖², and return its values."""
        dim, degree = self._model.dim, self._lift.degree
        rule = foundation.rule(2 * degree)
        stretches = np.array([each.stretches(foundation, rule) for each in self._candidates])
        matrices, forces = foundation.on_nodes(rule, degree, stretches)
        own = simplex.facet_nodes(dim, degree)[..., None] * dim + np.arange(dim)
        cells, own = (
            foundation.sides.cells[:, None],
            own.reshape(dim + 1, -1)[foundation.sides.facets],
        )
        np.add.at(self._matrices, (cells[..., None], own[..., None], own[:, None]), matrices)
        for index, force in enumerate(forces):
            np.add.at(self._forces[:, index], (cells, own), force.reshape(own.shape))
        return foundation.products(rule, stretches, stretches).sum(axis=1)

    def sweep(self) -> Array:
        """Visit each vertex's patch once. Returns the falls of the squared misfits."""
        progress.report("minimising on patches")
        nodes, matrices, before = self._nodes, self._matrices, self._forces.copy()
        # For that time, the cells at supports have the held directions projected out.
        held = np.flatnonzero(self._constraints.is_held[nodes].any(axis=1))
        free, whole = block_diagonal(self._constraints.freedom_at(nodes[held])), matrices[held]
        scale = np.einsum("cii->ci", whole).mean(axis=1)[:, None, None]
        matrices[held] = free @ whole @ free + scale * (np.eye(matrices.shape[1]) - free)
        self._forces[held] = before[held] @ free
        numbers, patch_nodes = self._sharing.numbers[nodes], self._lift.patch_nodes
        step = sweep(self._model.domain, numbers, patch_nodes, matrices, self._forces)
        matrices[held], step[held] = whole, step[held] @ free
        self._forces[held] = before[held] - step[held] @ whole
        return self._take(step, before)

    def solve_on(self, chosen: Array) -> bool:
        """Minimise over all the nodes of some cells at once. Returns false if that fails."""
        step = self.best_step(chosen, self._constraints)
        if step is not None:
            self._move(step)
        return step is not None

    def best_step(
        self, chosen: Array, constraints: Constraints, springs: Sequence[Springs] = ()
    ) -> Array | None:
        """That step (node, direction, candidate) under given constraints, or ``None``."""
        progress.report("minimising exactly")
        dim, sharing, nodes = self._model.dim, self._sharing, self._nodes
        columns, (_, cases, outer) = constraints.columns(nodes), self._forces.shape
        moved = sharing.any(columns[chosen[:, None] & (columns >= 0)])
        forces = sharing.sum(nodes, self._forces.mT.reshape(*nodes.shape, dim, cases))
        for ends, _, pushes in springs:
            forces += sharing.sum(ends, pushes.reshape(*ends.shape, dim, 1))
        step, owned = np.zeros_like(forces), np.flatnonzero(moved[: sharing.owned])
        first = sharing.comm.exscan(len(owned)) or 0
        numbers = sharing.update(np.where(moved, first + np.cumsum(moved) - 1, -1))

        terms = [(nodes, self._matrices), *(own[:2] for own in springs)]
        columns_of = [constraints.columns(own) for own, _ in terms]
        width = max(own.shape[1] for own in columns_of)
        rows = [
            np.pad(own, ((0, 0), (0, width - own.shape[1])), constant_values=-1)
            for own in columns_of
        ]
        starts = np.cumsum([0, *map(len, rows)])
        try:
            with workspace(sharing.comm) as work:
                numbers = np.append(numbers, -1)[np.vstack(rows)]
                factor = Factor(work, len(owned), numbers, dim, by_mumps=True)
                for start, (own, matrices) in zip(starts, terms, strict=False):
                    for run in chunks(np.flatnonzero(moved[own].any(axis=1)), outer**2):
                        for some, reduced in constraints.reduced(own[run], matrices[run]):
                            factor.add(start + run[some], reduced)
                factor.factorise("lift_", SINGULAR)  # It is so with free motions.
                step[owned] = factor.solve(constraints.restrict(forces)[owned])
        except SolverError:  # U is admissible without it.
            return None
        return constraints.extend(sharing.update(step))

    def values(self, index: int) -> Array:
        """One candidate's present values (node, direction), which are zero inside the cells."""
        own = self._candidates[index].on_boundaries()
        return self._sharing.pick(self._nodes, own + self._changes[:, index].reshape(own.shape))

    def move(self, index: int, step: Array) -> None:
        """Change those."""
        self._move(step[..., None] * np.eye(len(self._candidates))[index])

    def _move(self, by_node: Array) -> None:
        count, cases, outer = self._forces.shape
        step, before = (
            by_node[self._nodes].reshape(count, outer, cases).mT.copy(),
            self._forces.copy(),
        )
        for cells in chunks(np.flatnonzero(step.any(axis=(1, 2))), outer**2):
            self._forces[cells] -= step[cells] @ self._matrices[cells]
        self._take(step, before)

    def finish(self) -> None:
        """Add the changes to the candidates' coefficients, with the bubbles that go with them."""
        for cells, response in self._bubbles:
            changes = self._changes[cells]
            changes = np.concatenate([changes, -changes @ response.mT], axis=2)
            for index, each in enumerate(self._candidates):
                each.coefficients[cells] += changes[:, index].reshape(
                    len(cells), -1, self._model.dim
                )

    def _take(self, step: Array, before: Array) -> Array:
        """Add a step, after which the forces are no longer those ``before``. Returns the gains."""
        self._changes += step
        gains = reduce(self._model.comm, np.vecdot(step, before + self._forces).sum(axis=0))
        self.left -= gains
        return gains
