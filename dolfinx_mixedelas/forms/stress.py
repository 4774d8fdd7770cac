"""A discrete stress, held as coefficients in each owned cell's basis."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from dolfinx import fem

from ..core.arrays import Array, kron, matvec
from ..core.parallel import total
from ..elements import variant
from ..elements.polynomials import Polynomials, skew_tensors
from ..elements.quadrature import Rule
from ..elements.stress import StressElement
from ..geometry.maps import Batch
from .hybrid import StressSpace
from .kernels import Basis, exact_rule, row_map, stress_table, stresses
from .model import Model


class Stress:
    """A stress field, zero at first.

    Each cell has a row of ``coefficients``, and uses as much of it as its element needs: the
    symmetric element on a straight cell, and the larger one without symmetry on a curved cell.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        widest = variant(model.element, model.has_curved_cells)
        self.coefficients = np.zeros((len(model.maps), widest.size))

    def batches(self, points: int | None = None) -> Iterator[Batch]:
        """Batches for work on the stress at so many points of each cell."""
        element = self.model.element
        points = points or len(element.rule(2 * element.degree))
        return self.model.maps.batches(2 * points * self.model.dim**2)

    def on(self, batch: Batch) -> Array:
        """The coefficients of a batch of cells."""
        return self.coefficients[batch.cells, : self.model.element_on(batch).size]

    def values(self, batch: Batch, rule: Rule) -> Array:
        """σ_h as (cell, point, entry)."""
        return stress_basis(self.model, batch, rule).values(self.on(batch))

    def strains(self, batch: Batch, rule: Rule) -> Array:
        """Cσ_h as (cell, point, entry)."""
        return self.values(batch, rule) @ self.model.compliance(batch.cells)

    def at(self, cells: Array, points: Array, pieces: Array) -> Array:
        """σ_h as matrices, at one reference point in a piece of each of the cells."""
        maps, dim = self.model.maps, self.model.dim
        values = np.zeros((len(cells), dim * dim))
        for curved in np.unique(maps.bend[cells] > 0):
            rows = np.flatnonzero((maps.bend[cells] > 0) == curved)
            batch = Batch(maps, cells[rows], bool(curved))
            table = self.model.element_on(batch).tabulate(inward(points[rows]), pieces[rows])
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

    def norms(self) -> tuple[float, float]:
        """‖σ‖_C, and the L² norm with each material's largest compliance as the weight.

        The second is no less than the first, and remains a norm for incompressible materials.
        """
        model, squares = self.model, np.zeros(2)
        for batch in self.batches():
            basis = stress_basis(model, batch)
            values = basis.values(self.on(batch))
            weights = model.per_cell((law.largest_compliance for law in model.laws), batch.cells)
            roots = model.per_cell((law.compliance_root for law in model.laws), batch.cells)
            squares += basis.squares(values @ roots.mT).sum(), weights @ basis.squares(values)
        return total(model.comm, squares[0]) ** 0.5, total(model.comm, squares[1]) ** 0.5

    def to_function(self, space: StressSpace) -> Any:
        """The stress as a function of ``space.stresses``."""
        function = fem.Function(space.stresses, name="stress")
        for batch in self.batches():
            rows = self.on(batch)
            if self.model.has_curved_cells and not batch.curved:
                rows = np.einsum("cij,ijmn,cn->cm", row_map(batch), _rows(self.model.element), rows)
            function.x.array[space.stresses.dofmap.list[batch.cells]] = rows
        function.x.scatter_forward()
        return function

    def read(self, space: StressSpace, array: Array) -> None:
        """Take the coefficients from the owned part of a function of ``space.stresses``."""
        for batch in self.batches():
            rows = array[space.stresses.dofmap.list[batch.cells]]
            if self.model.has_curved_cells and not batch.curved:
                inverse = np.linalg.inv(row_map(batch))
                rows = np.einsum("cji,ijmn,cm->cn", inverse, _rows(self.model.element), rows)
            self.coefficients[batch.cells, : rows.shape[1]] = rows


def stress_basis(model: Model, batch: Batch, rule: Rule | None = None) -> Basis:
    """The stress basis on a batch, by default at a rule for products of two stresses."""
    element = model.element_on(batch)
    return stresses(
        batch, stress_table(element, rule or exact_rule(element, batch, element.degree))
    )


def symmetric_frame(model: Model, batch: Batch) -> Array:
    """On curved cells, a basis for the stresses whose skew part has no moments of degree k.

    Returns:
        Columns of coefficients: the solenoidal fields first, then fields with the same
        divergence as the element's remaining basis functions.
    """
    element, dim = model.element_on(batch), model.dim
    rule, solenoidal = exact_rule(element, batch, element.degree), element.num_solenoidal
    tests = Polynomials(dim, element.degree, split=True).values(rule.points).T * rule.weights
    # skew : (R Jᵀ) = (skew J) : R, and |det J| cancels against the measure.
    skews = skew_tensors(dim) @ batch.jacobian(rule.points).matrix[:, :, None]
    parts = skews.reshape(len(batch), len(rule), -1, dim * dim) @ stress_table(element, rule).values
    moments = (tests @ parts.reshape(len(batch), len(rule), -1)).reshape(
        len(batch), -1, element.size
    )

    count = moments.shape[1]
    q, r = np.linalg.qr(moments[..., :solenoidal].mT, mode="complete")
    frame = np.tile(np.eye(element.size)[:, count:], (len(batch), 1, 1))
    frame[:, :solenoidal, : solenoidal - count] = q[..., count:]
    frame[:, :solenoidal, solenoidal - count :] = -q[..., :count] @ np.linalg.solve(
        r[:, :count].mT, moments[..., solenoidal:]
    )
    return frame


def inward(points: Array) -> Array:
    """Reference points, moved off the vertices by rounding: a rational stress is 0/0 there."""
    return points + 1e-14 * (1 / (points.shape[-1] + 1) - points)


@cache
def _rows(element: StressElement) -> Array:
    """[i, j, m, n]: coefficient m, without symmetry, of row j of function n put in row i."""
    rule, dim = element.rule(2 * element.degree), element.dim
    narrow, wide = (
        stress_table(variant(element, curved), rule).values.reshape(len(rule), dim, dim, -1)
        for curved in (False, True)
    )
    return np.einsum("qiam,qjan,q->ijmn", wide, narrow, rule.weights, optimize=True)
