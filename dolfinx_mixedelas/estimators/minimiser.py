"""Lowering U's misfit: exactly where cells are thin, and by sweeps over patches elsewhere.

The bubbles are eliminated, so each step on the cells' boundaries leaves them optimal. Every
iterate is admissible.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..core import progress
from ..core.arrays import Array, block_diagonal, chunks
from ..core.dense import condense
from ..core.errors import SolverError
from ..core.parallel import anywhere, reduce
from ..elements import simplex
from ..elements.quadrature import Rule
from ..geometry.maps import Batch
from ..geometry.thinness import thin_cells
from ..kernels.bases import strains
from ..law import symmetriser
from ..postprocessing.displacement import NodalDisplacement
from ..postprocessing.fields import Fields
from ..solver.linalg.factor import SINGULAR, Factor
from ..solver.linalg.petsc import workspace
from ..statement.foundations import Foundation
from .lift import is_thrifty, lift_space
from .patches import sweep

# U is *chosen* with the stiffness limited to this many times 2μ, which balances the
# divergence that is left against rounding. The bound is then *measured* with the true modulus.
_PENALTY = 1e8
# The limit on a cell whose divergence will be cancelled, but for its mean. It stands for the
# energy of the bubble that cancels it.
_CANCELLED = 10.0
# Sweeps end once one gains less than this share of what is left.
_WORTHWHILE = 0.08
# If this many are not enough, they are slow. The whole mesh is then solved exactly, up to these
# numbers of unknowns by dimension. A larger one gets up to the second number of sweeps.
_QUICK, _MOST_SWEEPS, _MOST_UNKNOWNS = 2, 20, {2: 1.5e6, 3: 2e5}


class Candidate(Protocol):
    """A displacement to improve. ``Admissible`` says what these are."""

    fields: Fields
    start: NodalDisplacement
    cancelled: Array
    coefficients: Array

    def stretches(self, foundation: Foundation, rule: Rule) -> Array:
        """The multiplier's stretch of a foundation less U's."""


def minimise(candidates: Sequence[Candidate]) -> Array:
    """Improve the coefficients in place, and return about the misfits that are left.

    The candidates have the same operator, and the same cancelled cells.
    """
    model, minimiser = candidates[0].fields.model, _Minimiser(candidates)
    start = candidates[0].start
    exact = thin_cells(model.domain) | start.constraints.is_tied[start.nodes].any(axis=1)
    is_done = anywhere(model.comm, exact) and minimiser.solve_on(exact)
    is_done = is_done and not anywhere(model.comm, ~exact)
    is_small = start.sharing.total * model.dim <= _MOST_UNKNOWNS[model.dim]
    rounding = np.array([each.fields.discrete.algebraic_error**2 for each in candidates])
    for count in range(1, 1 + (0 if is_done else _MOST_SWEEPS)):
        gains = minimiser.sweep()
        if (gains <= _WORTHWHILE * minimiser.left + rounding).all() or is_thrifty(model):
            break
        if count == _QUICK and is_small and minimiser.solve_on(np.ones_like(exact)):
            break
    minimiser.finish()
    return np.sqrt(np.maximum(minimiser.left, 0))


class _Minimiser:
    """The misfits as quadratics on each cell, in the changes of the nodes on its boundary.

    Forces and changes are (cell, candidate, unknown).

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
        progress.report("minimising exactly")
        model, sharing, nodes, constraints = (
            self._model,
            self._sharing,
            self._nodes,
            self._constraints,
        )
        columns, (count, cases, outer) = constraints.columns(nodes), self._forces.shape
        moved = sharing.any(columns[chosen[:, None] & (columns >= 0)])
        forces = sharing.sum(nodes, self._forces.mT.reshape(*nodes.shape, model.dim, cases))
        step, owned = np.zeros_like(forces), np.flatnonzero(moved[: sharing.owned])
        first = model.comm.exscan(len(owned)) or 0
        numbers = sharing.update(np.where(moved, first + np.cumsum(moved) - 1, -1))
        numbers = np.append(numbers, -1)[columns]
        touched = np.flatnonzero(moved[nodes].any(axis=1))
        try:
            with workspace(model.comm) as work:
                factor = Factor(work, len(owned), numbers, model.dim, by_mumps=True)
                for cells in chunks(touched, outer**2):
                    for rows, matrices in constraints.reduced(nodes[cells], self._matrices[cells]):
                        factor.add(cells[rows], matrices)
                factor.factorise("lift_", SINGULAR)  # It is so with free motions.
                step[owned] = factor.solve(constraints.restrict(forces)[owned])
        except SolverError:  # U is admissible without it.
            return False
        step = (
            constraints.extend(sharing.update(step))[nodes].reshape(count, outer, cases).mT.copy()
        )
        before = self._forces.copy()
        for cells in chunks(touched, outer**2):
            self._forces[cells] -= step[cells] @ self._matrices[cells]
        self._take(step, before)
        return True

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
