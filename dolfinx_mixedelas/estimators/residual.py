"""What the discrete stress leaves of the loads. It has no force and no moment on any cell."""

from functools import partial

import numpy as np

from ..core.arrays import Array
from ..core.parallel import total
from ..geometry.maps import Sides
from ..solver.solve import Discrete
from ..statement.foundations import Foundation
from ..statement.integration import (
    QUADRATURE_DOUBT,
    RESOLVED,
    Integrator,
    remainder_norms,
    with_remainder,
)
from ..statement.projections import cell_tests, side_tests
from .equilibration import equilibration
from .lift import lift_space
from .sliding import pushes, slides_on_curve


class Residual:
    """The residuals f + div σ_h and g - σ_h n, per unit of reference volume and area.

    Attributes:
        is_zero: Whether the element represents all loads. The other attributes are then not set.
        equilibration: The polynomials, and the reference matrices that balance them.
        body: Moments (cell, function, direction) against ``equilibration.body``.
        sides: Moments (cell, facet, function, direction) against ``equilibration.facet``.
        in_body: For each cell, the norm of what those polynomials leave in it.
        on_sides: Likewise the sum over its facets.
        resolved: Whether quadrature has settled on the loads.
    """

    def __init__(self, discrete: Discrete) -> None:
        self._discrete, self._model = discrete, discrete.loading.model
        self._in_body: list[Integrator] = []
        self._on_surface: list[tuple[Sides, Integrator]] = []
        model = self._model
        for condition in model.conditions:
            condition.add_residual(model, self)
        if (accelerations := discrete.loading.accelerations) is not None:
            self.add_body(partial(discrete.loading.structure.balance.inertia, accelerations))
        foundations = (
            model.foundations * model.has_curved_cells
        )  # On a flat facet, Kλ is a polynomial.
        has_any = self._in_body or self._on_surface or foundations or slides_on_curve(model)
        self.is_zero = not has_any and model.element.unique_trace
        self.resolved = True
        if not self.is_zero:
            self._gather(foundations)

    def add_body(self, integrate: Integrator) -> None:
        """Take a load on the cells."""
        self._in_body.append(integrate)

    def add_surface(self, sides: Sides, integrate: Integrator) -> None:
        """Take a load on some sides."""
        self._on_surface.append((sides, integrate))

    def moments(self) -> Array:
        """The work on the lift's polynomials (cell, function, direction), with none left out."""
        count, facets, size, dim = self.sides.shape
        return self.body + self.equilibration.on_facets @ self.sides.reshape(
            count, facets * size, dim
        )

    def norms(self, cells: Array, whole: bool) -> Array:
        """Bounds on the norms in cells and on their facets: of the remainders, or of the whole."""
        in_body, on_sides = self.in_body[cells], self.on_sides[cells]
        if whole:
            in_body = in_body + np.linalg.norm(self.body[cells], axis=(1, 2))
            on_sides = on_sides + np.linalg.norm(self.sides[cells], axis=(2, 3)).sum(axis=1)
        return np.column_stack([in_body, on_sides])

    def loaded(self) -> Array:
        """For each cell, whether it has any residual."""
        polynomial = self.body.any(axis=(1, 2)) | self.sides.any(axis=(1, 2, 3))
        return polynomial | (self.in_body + self.on_sides > 0)

    def _gather(self, foundations: list[Foundation]) -> None:
        model, loads = self._model, self._discrete.loading.loads
        self.equilibration = equilibration(model.element, lift_space(model).polynomials)
        count, dim, facet = len(model.maps), model.dim, self.equilibration.facet
        self.body = np.zeros((count, self.equilibration.body.size, dim))
        self.sides = np.zeros((count, dim + 1, facet.size, dim))
        self.in_body, self.on_sides = np.zeros((2, count))
        doubt = loads.doubt.copy()
        for integrate in self._in_body:
            rows, missed = integrate(
                with_remainder(self.equilibration.body), 2 * self.equilibration.body.degree
            )
            self._take_body(rows)
            self.in_body += QUADRATURE_DOUBT * missed
            doubt += missed
        for sides, integrate in self._on_surface:
            rows, missed = integrate(with_remainder(facet), 2 * facet.degree)
            self._take_surface(sides, rows)
            np.add.at(self.on_sides, sides.cells, QUADRATURE_DOUBT * missed)
            np.add.at(doubt, sides.cells, missed)
        for foundation in foundations:
            rule = foundation.rule(2 * facet.degree)
            tractions = foundation.tractions(rule, self._discrete.pinned_trace, model.ground)
            self._take_surface(foundation.sides, with_remainder(facet)(rule, tractions))
        for push in pushes(self._discrete, 2 * facet.degree):
            self._take_surface(push.sides, with_remainder(facet)(push.rule, push.tractions))
        if not model.element.unique_trace:
            self._take_jumps()
        forces = loads.magnitudes() + np.abs(self.moments()).max(axis=(1, 2))
        self.resolved = total(model.comm, doubt) <= RESOLVED * total(model.comm, forces)

    def _take_body(self, rows: Array) -> None:
        tests = cell_tests(self._model.element, self._model.maps)
        discrete = tests.restrict(self.equilibration.unsplit[: tests.space.size] @ rows[:, :-1])
        self.body += rows[:, :-1] - self.equilibration.equilibrated @ discrete
        self.in_body += remainder_norms(rows)

    def _take_surface(self, sides: Sides, rows: Array) -> None:
        tests = side_tests(self._model.element, self._model.maps, sides)
        discrete = tests.restrict(rows[:, : tests.space.size])  # The bases are nested.
        self.sides[sides] += rows[:, :-1] - self.equilibration.from_trace @ discrete
        np.add.at(self.on_sides, sides.cells, remainder_norms(rows))

    def _take_jumps(self) -> None:
        """The tractions that an element with ties could not meet. Neighbours take half each."""
        discrete, model = self._discrete, self._model
        unmet = discrete.loading.structure.unknowns.constraints.free_part(discrete.imbalance)
        shares = np.where(model.domain.skeleton.exterior, 1.0, 0.5)[..., None, None]
        self.sides += self.equilibration.from_trace @ model.traces.gather(unmet) * shares
