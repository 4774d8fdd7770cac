"""The "block" solver: a problem's UFL forms, compiled by FFCx and solved through PCFIELDSPLIT."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.arrays import Array, chunks
from ...core.blocks import ALL, CellMatrix
from ...forms.elasticity import load_tensors, operator_tensors
from ...forms.functions import read_stress
from ...forms.space import shared_space
from ...geometry.maps import Batch
from ...kernels.elimination import eigenstrain_moments
from ...kernels.stress import Stress
from ...statement.conditions import Loads
from ...statement.model import Model
from ..linalg.petsc import Workspace
from ..rubber import cap_for
from ..structure import Loading, Structure
from .approximation import Iterate
from .fieldsplit import FieldSplit
from .hybrid_system import CellBlocks
from .softening import Softening


class BlockOperator:
    """The whole hybrid system, as an ``Operator``.

    Attributes:
        system: Its solver.
        shape: The numbers of cells and of each one's own unknowns.
        stresses: How many of those, the first, are the stress's.
    """

    name, is_iterative = "block", False

    def __init__(
        self, work: Workspace, structure: Structure, iterative: bool, options: Mapping[str, Any]
    ) -> None:
        model, cap = structure.model, cap_for(iterative)
        space = shared_space(model.domain, model.element)
        own, border = operator_tensors(model, space)
        self.shape, self.stresses = own.shape[:2], space.stresses.element.space_dimension
        corner = CellMatrix(self.shape[0], border.shape[1], border.shape[1])
        if model.foundations:
            corner.add(ALL, ALL, -_foundation_matrices(model))
        softening = None
        if model.laws.exceeds(cap):
            added = model.laws.softening(ALL, cap)
            softening = Softening(
                model, added, self.shape[1], structure.rigid, structure.enclosure.parts
            )
        self.system = FieldSplit(
            work,
            CellBlocks(own, border.transposed(), border, corner, symmetric=True, definite=True),
            structure.unknowns,
            structure.rigid,
            softening,
            not model.element.unique_trace,
            iterative,
            options,
        )

    @staticmethod
    def loads_of(model: Model) -> Loads:
        """A problem's loads, from its UFL forms."""
        return load_tensors(model, shared_space(model.domain, model.element))

    def give_up_after(self, iterations: float) -> None:
        """Let an iteration on the Schur complement fail early."""
        if self.system.multiplier:
            self.system.multiplier.give_up_after(iterations)

    def start(self, loadings: list[Loading]) -> list["BlockState"]:
        """The states from which right-hand sides are solved."""
        return [BlockState(self, loading) for loading in loadings]

    def correct(self, states: list["BlockState"], passes: int, tolerance: float) -> list[Stress]:
        """Solve for the residuals left after so many passes, and return the changes of stress."""
        return [state.correct(passes) for state in states]


def _foundation_matrices(model: Model) -> Array:
    """The foundations' matrices on each cell, with the nodes in the facets' order."""
    cells, size = np.arange(len(model.maps)), (model.dim + 1) * model.element.trace.size * model.dim
    matrices = np.zeros((len(cells), size, size))
    model.add_facet_matrices(cells, matrices)
    return model.traces.in_facet_order(cells, matrices, axes=2)


class BlockState:
    """The unknowns of the whole system, zero at first but for the supports."""

    def __init__(self, operator: BlockOperator, loading: Loading) -> None:
        self._operator, self.loading, loads = operator, loading, loading.loads
        self.stress, self.iterations = Stress(loading.model), 0
        size = loads.cells.shape[1] * loads.cells.shape[2]
        self._displacements = slice(operator.stresses, operator.stresses + size)
        in_cells = np.zeros(operator.shape)
        in_cells[:, self._displacements] = -loads.cells.reshape(len(in_cells), size)
        model = loading.model
        for cells in chunks(np.arange(len(in_cells) * bool(model.eigenstrain)), size**2 * 64):
            batch = Batch(model.maps, cells, model.has_curved_cells)  # As the space maps its cells
            in_cells[cells, : operator.stresses] = -eigenstrain_moments(model, batch)
        at_rest = model.with_foundation_forces(loads.sides, np.zeros(model.traces.shape))
        on_facets = -model.traces.assemble(at_rest)
        self._iterate = Iterate(operator.system, (in_cells, on_facets), loading.prescribed)
        self.trace = self._iterate.trace

    def correct(self, passes: int) -> Stress:
        """Solve for the residual left after so many passes, and return the change of stress."""
        before = self._operator.system.iterations
        step = self._iterate.correct(
            self.loading.attainable(self._iterate.on_facets(), passes), passes
        )
        self.iterations += self._operator.system.iterations - before
        change = read_stress(Stress(self.loading.model), step[:, : self._operator.stresses])
        self.stress.coefficients += change.coefficients
        return change

    def add(self, other: "BlockState", factor: float) -> None:
        """Add a multiple of the solution for a right-hand side that has no loads."""
        self.stress.coefficients += factor * other.stress.coefficients
        self._iterate.add(other._iterate, factor)

    @property
    def displacement(self) -> Array:
        """u_h as (cell, function, direction)."""
        return (
            self._iterate.x[:, self._displacements].reshape(self.loading.loads.cells.shape).copy()
        )
