"""A discrete stress, held as coefficients in each owned cell's basis."""

from collections.abc import Callable, Iterator

import numpy as np

from ..core.arrays import Array, kron, matvec
from ..core.parallel import total
from ..elements import simplex, variant
from ..elements.quadrature import Rule
from ..geometry.maps import Batch
from ..statement.model import Model
from .bases import row_map, stress_basis


class Stress:
    """A stress field, zero at first.

    Each cell has a row of ``coefficients``, and uses as much of it as its element needs: the
    symmetric element on a straight cell, and the larger one without symmetry on a curved cell.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        widest = variant(model.element, model.has_curved_cells)
        self.coefficients = np.zeros((len(model.maps), widest.size))

    def batches(self, cells: Array | None = None) -> Iterator[Batch]:
        """Batches for work on the stress, of all cells or of some."""
        element = self.model.element
        points = len(element.rule(2 * element.degree))
        return self.model.maps.batches(2 * points * self.model.dim**2, cells)

    def on(self, batch: Batch) -> Array:
        """The coefficients of a batch of cells."""
        return self.coefficients[batch.cells, : self.model.element_on(batch).size]

    def values(self, batch: Batch, rule: Rule) -> Array:
        """σ_h as (cell, point, entry)."""
        return stress_basis(self.model, batch, rule).values(self.on(batch))

    def strains(self, batch: Batch, rule: Rule) -> Array:
        """Cσ_h + ε* as (cell, point, entry)."""
        return self.model.strain(batch, rule, self.values(batch, rule))

    def at(self, cells: Array, points: Array, pieces: Array) -> Array:
        """σ_h as matrices, at one reference point in a piece of each of the cells."""
        maps, dim = self.model.maps, self.model.dim
        values = np.zeros((len(cells), dim * dim))
        for curved in np.unique(maps.bend[cells] > 0):
            rows = np.flatnonzero((maps.bend[cells] > 0) == curved)
            batch = Batch(maps, cells[rows], bool(curved))
            table = self.model.element_on(batch).tabulate(
                simplex.inward(points[rows]), pieces[rows]
            )
            jacobians = maps.at(batch.cells, points[rows, None])[1][:, 0]
            push = kron(row_map(batch), jacobians / np.abs(np.linalg.det(jacobians))[:, None, None])
            values[rows] = matvec(push, matvec(table, self.on(batch)))
        return values.reshape(-1, dim, dim)

    def tractions(self) -> Array:
        """Moments of σ_h n against the trace basis: (cell, facet, the cell's node, direction)."""
        moments = np.zeros((*self.model.traces.nodes.shape, self.model.dim))
        for batch in self.batches():
            table = self.model.element_on(batch).tractions
            reference = self.on(batch) @ table.reshape(-1, table.shape[-1]).T
            forces = reference.reshape(len(batch), -1, self.model.dim) @ row_map(batch).mT
            moments[batch.cells] = forces.reshape(-1, *moments.shape[1:])
        return moments

    def energy_norm(self) -> float:
        """‖σ‖_C."""
        return total(self.model.comm, self.energies()) ** 0.5

    def energies(self) -> Array:
        """Its square on each cell."""
        return self._squares(self.model.laws.weigh_stress, None)

    def size(self) -> float:
        """The L² norm, with each material's largest compliance as the weight.

        It is no less than the energy norm, and remains a norm for incompressible materials.
        It only sets tolerances, so curved cells get no finer rule.
        """

        def weigh(cells: Array, values: Array) -> Array:
            return values * np.sqrt(self.model.laws.largest_compliance(cells))[:, None, None]

        rule = self.model.element.rule(2 * self.model.element.degree)
        return total(self.model.comm, self._squares(weigh, rule)) ** 0.5

    def _squares(self, weigh: Callable[[Array, Array], Array], rule: Rule | None) -> Array:
        squares = np.zeros(len(self.coefficients))
        for batch in self.batches():
            basis = stress_basis(self.model, batch, rule)
            squares[batch.cells] = basis.squares(weigh(batch.cells, basis.values(self.on(batch))))
        return squares
