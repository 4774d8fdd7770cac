"""A continuous displacement U that meets the supports, and whose strain is near Cσ_h + ε*.

The paper's u^a fails for rubber because its divergence is wrong, and the bulk modulus magnifies
the difference. Here U gets the multiplier's fluxes, which makes the divergence right in the mean on
each cell. Bubbles on the split then remove the rest, and a minimiser improves the whole.
"""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.parallel import anywhere, total
from ..elements.quadrature import Rule
from ..geometry.maps import Batch
from ..kernels.bases import Basis, gradients
from ..kernels.bubbles import Bubbles, bubbles
from ..postprocessing.displacement import averaged_displacement, foundation_misfit, inadmissible
from ..postprocessing.fields import Fields
from ..statement.foundations import Foundation
from .contact import Parting, keep_apart
from .fluxes import match_volumes
from .lift import lift_space
from .minimiser import minimise
from .misfits import Misfits
from .sliding import Slip, slip

# Above this bulk modulus, over μ, a divergence that U's polynomials cannot give is cancelled.
_STIFF = 100.0
# The highest degree of a divergence that is cancelled for the sake of an eigenstrain, by dimension.
_MOST_DEGREE = {2: 10, 3: 6}


class Admissible:
    """U: polynomials on the split, and in stiff cells that need one a bubble mapped by Piola.

    It is admissible from the start, and ``admissible_displacements`` makes it tight.

    Attributes:
        fields: The solution.
        start: The averaged displacement that it starts from.
        cancelled: For each cell, whether it gets such a bubble.
        coefficients: In the lift's basis (cell, function, direction), less a translation.
        missed: Why U does not meet the supports, or ``None`` if it does.
        parting: How it leaves any faces in contact.
        misfit: Roughly the norm of its misfit.
    """

    def __init__(self, fields: Fields) -> None:
        self.fields, self._model, model = fields, fields.model, fields.model
        self._lift = lift = lift_space(model)
        if lift.degree == model.element.degree + 1:
            start = fields.averaged
        else:
            start = averaged_displacement(model, fields.local, lift.degree)
        self.start, values = start, start.values[start.nodes]
        if model.element.unique_trace:
            lift.match_moments(values, model.traces.gather(fields.discrete.trace))

        is_stiff = _STIFF * model.laws.compressibility() * model.laws.shear_modulus() < 1
        is_rough = bool(model.eigenstrain and model.eigenstrain.space.degree >= lift.degree)
        self.cancelled = is_stiff & ((model.maps.bend > 0) | is_rough)
        if anywhere(model.comm, self.cancelled) or not model.element.unique_trace:
            match_volumes(fields, values)
        self.missed = inadmissible(model, values, lift.degree)

        self.coefficients, self._translations = lift.coefficients(values), values[:, :1]
        self.misfit, self.parting = np.inf, Parting(model, np.zeros(len(values)))
        self._targets: dict[bool, Array] = {}

    def cancel(self) -> None:
        """Add the bubbles, once the polynomials are final."""
        for batch in self.fields.stress.batches(cells=np.flatnonzero(self.cancelled)):
            self._cancel(batch)

    def gradients(self, batch: Batch, rule: Rule) -> tuple[Basis, Array]:
        """A basis for its weights, and ∇U as (cell, point, entry)."""
        basis, values = self._polynomial_gradients(batch, rule)
        if self.cancelled[batch.cells].any():
            solver, targets = self._solver(batch.curved), self._targets_of(batch)
            values += solver.gradients(batch, rule, targets).reshape(values.shape)
        return basis, values

    def degree_on(self, batch: Batch) -> int:
        """The degree of ∇U, but for the cells' maps."""
        is_cancelled = self.cancelled[batch.cells].any()
        return self._solver(batch.curved).degree if is_cancelled else self._lift.degree - 1

    def bubble_sizes(self, batch: Batch) -> Array:
        """A bound on the L² norm on the reference cell of U's part that is no polynomial."""
        if not self.cancelled[batch.cells].any():
            return np.zeros(len(batch))
        solver = self._solver(batch.curved)
        jacobian = batch.jacobian(solver.rule.points)
        stretch = (np.linalg.norm(jacobian.matrix, axis=(2, 3)) / jacobian.volume).max(axis=1)
        return stretch * solver.size(self._targets_of(batch))[:, 0]

    def trace(self) -> Array:
        """U's projection onto the multiplier's space."""
        outer = self.coefficients[:, None, : self._lift.outer]
        return self._model.traces.mean(self._translations[:, None] + self._lift.to_trace @ outer)

    def stretches(self, foundation: Foundation, rule: Rule) -> Array:
        """The multiplier's stretch of a foundation less U's, as (side, point, component)."""
        return foundation_misfit(
            self.fields.discrete, foundation, rule, self.on_boundaries(), self._lift.degree
        )

    def slip(self) -> Slip:
        """What U lacks of meeting the curved supports that it slides on."""
        return slip(self.parting.model, self.on_boundaries(), self._lift.degree)

    def on_boundaries(self) -> Array:
        """Its values at the nodes on each cell's boundary."""
        return self._translations + self.coefficients[:, : self._lift.outer]

    def _polynomial_gradients(self, batch: Batch, rule: Rule) -> tuple[Basis, Array]:
        basis = gradients(batch, self._lift.table(rule))
        return basis, basis.values(self.coefficients[batch.cells])

    def _solver(self, curved: bool) -> Bubbles:
        """One for the degree of det J (tr Cσ_h + tr ε* - div U)."""
        model, bending = self._model, (self._model.maps.degree - 1) * curved
        degree = self._lift.degree - 1 + (model.dim - 1) * bending
        if model.eigenstrain:
            wanted = model.eigenstrain.space.degree + model.dim * bending
            degree = max(degree, min(wanted, _MOST_DEGREE[model.dim]))
        return bubbles(model.dim, degree)

    def _cancel(self, batch: Batch) -> None:
        solver, identity = self._solver(batch.curved), np.eye(self._model.dim).reshape(-1, 1)
        strains = self.fields.stress.strains(batch, solver.rule)
        missing = (strains - self._polynomial_gradients(batch, solver.rule)[1]) @ identity
        targets = solver.targets(batch, missing)
        if batch.curved not in self._targets:
            self._targets[batch.curved] = np.zeros((len(self.cancelled), *targets.shape[1:]))
        self._targets[batch.curved][batch.cells] = targets

    def _targets_of(self, batch: Batch) -> Array:
        return self._targets[batch.curved][batch.cells]


def admissible_displacements(solutions: Sequence[Fields]) -> list[Admissible]:
    """U for some solutions of one operator. They share the cells' and the patches' matrices."""
    Fields.locals_of(solutions)
    displacements, comm = [Admissible(each) for each in solutions], solutions[0].model.comm
    # A rough eigenstrain cancels on more cells, which have other matrices.
    counts = [total(comm, each.cancelled) for each in displacements]
    for count in sorted(set(counts)):
        group = [each for each, own in zip(displacements, counts, strict=True) if own == count]
        minimise(misfits := Misfits(group), group)
        for index, each in enumerate(group):
            model = each.fields.model
            if any(faces.forces is not None for faces in model.contacts):
                each.parting = keep_apart(misfits, index, model, lift_space(model).degree)
                each.missed = each.missed or each.parting.missed
        misfits.finish()
        for each, left in zip(group, misfits.left, strict=True):
            each.misfit = max(left, 0) ** 0.5
            each.cancel()
    return displacements
