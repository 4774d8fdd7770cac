"""Lowering U's misfit: exactly where cells are thin, and by sweeps over patches elsewhere.

The bubbles are eliminated, so each step on the cells' boundaries leaves them optimal. Every
iterate is admissible.
"""

from collections.abc import Callable

import numpy as np

from ..core import progress
from ..core.arrays import Array, block_diagonal, matvec
from ..core.dense import condense
from ..core.errors import SolverError
from ..core.parallel import anywhere, total
from ..elements import simplex
from ..elements.quadrature import Rule
from ..geometry.maps import Batch
from ..geometry.thinness import thin_cells
from ..kernels.bases import strains, symmetric_part
from ..postprocessing.displacement import NodalDisplacement
from ..postprocessing.fields import Fields
from ..solver.petsc import workspace
from ..solver.subdomain import Subdomain
from ..statement.beds import Bed
from ..statement.model import Model
from .lift import is_ordinary, is_thrifty, lift_space
from .patches import sweep

# U is *chosen* with the stiffness limited to this many times 2μ, which balances the
# divergence that is left against rounding. The bound is then *measured* with the true modulus.
_PENALTY = 1e8
# The limit on a cell whose divergence will be cancelled, but for its mean. It stands for the
# energy of the bubble that cancels it.
_CANCELLED = 10.0
# Sweeps end once one gains less than this share of what is left. The first gains far more than the
# second, so it is the last if it gains less than the second share, unless a material is stiff.
_WORTHWHILE, _FIRST_IS_ENOUGH = 0.08, 0.6
# If this many are not enough, they are slow. The whole mesh is then solved exactly, up to these
# numbers of unknowns by dimension. A larger one gets up to the second number of sweeps.
_QUICK, _MOST_SWEEPS, _MOST_UNKNOWNS = 2, 20, {2: 1.5e6, 3: 2e5}
# Sweeps stall above this aspect ratio.
_THIN = 4.6
# They also stall where materials meet whose shear moduli differ by more than this factor.
_CONTRAST = 10.0
# The share by which the diagonal grows in the exact solve, which free motions would make singular.
_SHIFT = 1e-13

#: Gives Rλ - U on a bed, at the points of a rule.
Stretches = Callable[[Bed, Rule], Array]


def minimise(
    fields: Fields,
    start: NodalDisplacement,
    coefficients: Array,
    stretches: Stretches,
    cancelled: Array,
) -> float:
    """Improve U's coefficients in place, and return about the misfit that is left.

    A bubble will be added on the ``cancelled`` cells.
    """
    model = fields.model
    minimiser = _Minimiser(fields, start, coefficients, stretches, cancelled)
    exact = stalling(model)
    is_done = anywhere(model.comm, exact) and minimiser.solve_on(exact)
    is_done = is_done and not anywhere(model.comm, ~exact)
    worthwhile = _FIRST_IS_ENOUGH if is_ordinary(model) else _WORTHWHILE
    is_small = start.sharing.total * model.dim <= _MOST_UNKNOWNS[model.dim]
    for count in range(1, 1 + (0 if is_done else _MOST_SWEEPS)):
        gain, rounding = minimiser.sweep(), fields.discrete.algebraic_error**2
        if gain <= worthwhile * minimiser.left + rounding or is_thrifty(model):
            break
        if count == _QUICK and is_small and minimiser.solve_on(np.ones_like(exact)):
            break
        worthwhile = _WORTHWHILE
    return max(minimiser.left, 0) ** 0.5


def stalling(model: Model) -> Array:
    """The cells on which sweeps make little progress. They lie in walls and along interfaces."""
    sharing, vertices = model.domain.skeleton.vertices, model.domain.skeleton.cell_vertices
    if len(model.statement.laws) == 1:
        return thin_cells(model.domain, _THIN)
    moduli = np.log(model.laws.shear_modulus())[:, None] * np.ones(vertices.shape)
    at_contrast = sharing.max(vertices, moduli) + sharing.max(vertices, -moduli) > np.log(_CONTRAST)
    return thin_cells(model.domain, _THIN) | at_contrast[vertices].any(axis=1)


class _Minimiser:
    """The misfit as a quadratic on each cell, in the changes of the nodes on its boundary.

    Attributes:
        left: The squared misfit.
    """

    def __init__(
        self,
        fields: Fields,
        start: NodalDisplacement,
        coefficients: Array,
        stretches: Stretches,
        cancelled: Array,
    ) -> None:
        model, (count, size, dim) = fields.model, coefficients.shape
        self._fields, self._lift, self._sharing = fields, lift_space(model), start.sharing
        outer, flat = self._lift.outer * dim, coefficients.reshape(count, size * dim)
        self._outer, self._inner = flat[:, :outer], flat[:, outer:]
        self._matrices, self._forces = np.empty((count, outer, outer)), np.empty((count, outer))
        self._bubbles: list[tuple[Array, Array]] = []
        left = 0.0
        for batch in model.maps.batches((size * dim) ** 2 // 2):
            progress.report("building a continuous displacement")
            left += self._add_cells(batch, coefficients[batch.cells], cancelled[batch.cells])
        left += sum(self._add_bed(bed, stretches) for bed in model.beds)
        self.left = total(model.comm, left)

        # Supported directions are projected out of the cells that have them.
        self._nodes, constraints = start.nodes[:, : self._lift.outer], start.constraints
        self._held = held = np.flatnonzero(np.isin(self._nodes, constraints.nodes).any(axis=1))
        self._free = free = block_diagonal(constraints.freedom_at(self._nodes[held]))
        scale = np.trace(self._matrices[held], axis1=1, axis2=2)[:, None, None] / outer
        self._matrices[held] = free @ self._matrices[held] @ free + scale * (np.eye(outer) - free)
        self._forces[held] = matvec(free, self._forces[held])

    def _add_cells(self, batch: Batch, coefficients: Array, cancelled: Array) -> float:
        """Eliminate a batch's bubbles. Returns its squared misfit after that."""
        model, cells, lift = self._fields.model, batch.cells, self._lift
        # A curved cell's rule need only be exact for the change of volume.
        bending = (model.dim - 1) * (model.maps.degree - 1) * batch.curved
        rule = model.element.rule(
            max(2 * lift.degree - 2 + 2 * batch.curved, lift.degree - 1 + bending)
        )
        own = strains(batch, lift.table(rule)).values(coefficients)
        misfit, laws = symmetric_part(self._fields.stress.strains(batch, rule)) - own, model.laws
        root = laws.stiffness_root(cells, _PENALTY)
        root[cancelled] = laws.stiffness_root(cells[cancelled], _CANCELLED)
        stiffness = root.mT @ root

        # The unknowns are the bubbles and the outer nodes, and the next column has the forces.
        basis, stress = strains(batch, lift.bordered_table(rule)), misfit @ stiffness
        inner, outer, system = self._inner.shape[1], self._outer.shape[1], basis.gram(stiffness)
        system[:, :, inner + outer] = basis.moments(stress)
        system[:, inner + outer, inner + outer] = basis.squares(misfit, stress)
        responses, schur = condense(system, inner)
        responses, schur = responses[..., : outer + 1], schur[:, : outer + 1, : outer + 1]
        if cancelled.any():
            identity = np.eye(model.dim).ravel()
            missing = np.vecdot(misfit @ identity, basis.weights)
            fluxes = np.column_stack([basis.integrals(identity)[:, inner : inner + outer], missing])
            softest = 0.5 / (_PENALTY * laws.shear_modulus(cells))
            bulk = cancelled / np.maximum(laws.compressibility(cells), softest)
            fluxes *= np.sqrt(bulk / basis.weights.sum(axis=1))[:, None]
            schur += fluxes[:, :, None] * fluxes[:, None]
        self._matrices[cells], self._forces[cells] = schur[:, :-1, :-1], schur[:, -1, :-1]
        self._inner[cells] += responses[..., -1]
        self._bubbles.append((cells, responses[..., :-1].copy()))
        return float(schur[:, -1, -1].sum())

    def _add_bed(self, bed: Bed, stretches: Stretches) -> float:
        """Add ‖K^½ (Rλ - U)‖², and return its value."""
        dim, degree = self._fields.model.dim, self._lift.degree
        rule = bed.rule(2 * degree)
        values = simplex.tabulate(simplex.lagrange(dim - 1, degree), rule.points)[0]
        stretch = stretches(bed, rule)
        forces = matvec(bed.stiffness(rule), stretch) * rule.weights[:, None]
        own = simplex.facet_nodes(dim, degree)[..., None] * dim + np.arange(dim)
        cells, own = bed.sides.cells[:, None], own.reshape(dim + 1, -1)[bed.sides.facets]
        np.add.at(self._forces, (cells, own), (values.T @ forces).reshape(own.shape))
        np.add.at(
            self._matrices, (cells[..., None], own[..., None], own[:, None]), bed.gram(rule, values)
        )
        return float(np.vdot(forces, stretch))

    def sweep(self) -> float:
        """Visit each vertex's patch once. Returns the fall of the squared misfit."""
        progress.report("minimising on patches")
        before, numbers = self._forces.copy(), self._sharing.numbers[self._nodes]
        domain, patch_nodes = self._fields.model.domain, self._lift.patch_nodes
        return self._take(sweep(domain, numbers, patch_nodes, self._matrices, self._forces), before)

    def solve_on(self, chosen: Array) -> bool:
        """Minimise over all the nodes of some cells at once. Returns false if that fails."""
        progress.report("minimising exactly")
        model, sharing, nodes = self._fields.model, self._sharing, self._nodes
        moved = sharing.any(nodes[chosen])
        forces = sharing.sum(nodes, self._forces.reshape(*nodes.shape, model.dim))
        step, shift = np.zeros_like(forces), 1 + _SHIFT * np.eye(self._outer.shape[1])
        try:
            with workspace(model.comm) as work:
                subdomain = Subdomain(work, sharing, moved, nodes, model.dim)
                for cells, _ in self._bubbles:
                    subdomain.add(cells, self._matrices[cells] * shift)
                subdomain.factorise("lift_")
                step[subdomain.owned] = subdomain.solve(forces[: sharing.owned])
        except SolverError:  # U is admissible without it.
            return False
        step, before = sharing.update(step)[nodes].reshape(self._forces.shape), self._forces.copy()
        self._forces -= matvec(self._matrices, step)
        self._take(step, before)
        return True

    def _take(self, step: Array, before: Array) -> float:
        """Add a step, after which the forces are no longer those ``before``. Returns the gain."""
        step[self._held] = matvec(self._free, step[self._held])
        self._outer += step
        for cells, response in self._bubbles:
            self._inner[cells] -= matvec(response, step[cells])
        gain = total(self._fields.model.comm, np.vecdot(step, before + self._forces))
        self.left -= gain
        return gain
