"""The "block" solver: a problem's UFL forms, compiled by FFCx and solved through PCFIELDSPLIT."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..forms.elasticity import load_tensors, operator_tensors
from ..forms.functions import read_stress
from ..forms.space import shared_space
from ..kernels.stress import Stress
from ..statement.conditions import Loads
from ..statement.model import Model
from .fieldsplit import CellBlocks, FieldSplit
from .multiplier import DIRECT_CAP, ITERATIVE_CAP
from .petsc import Workspace
from .setup import Loading, Structure
from .softening import softening_vectors


class BlockOperator:
    """The whole hybrid system. The interface is that of ``CondensedOperator``.

    Attributes:
        system: Its solver.
        shape: The numbers of cells and of each one's own unknowns.
        stresses: How many of those, the first, are the stress's.
    """

    def __init__(
        self, work: Workspace, structure: Structure, iterative: bool, options: Mapping[str, Any]
    ) -> None:
        model, cap = structure.model, ITERATIVE_CAP if iterative else DIRECT_CAP
        space = shared_space(model.domain, model.element)
        own, border = operator_tensors(model, space)
        self.shape, self.stresses = own.shape[:2], space.stresses.element.space_dimension
        softening = None
        if model.laws.exceeds(cap):
            softening = softening_vectors(
                model, model.laws.softening(slice(None), cap), self.shape[1]
            )
        self.system = FieldSplit(
            work,
            CellBlocks(own, border.mT, border, None, symmetric=True, definite=True),
            structure.unknowns,
            structure.rigid,
            softening,
            not model.element.unique_trace,
            iterative,
            options,
        )

    @property
    def iterations(self) -> int:
        """The Krylov iterations on the multiplier's matrix so far."""
        return self.system.iterations

    @staticmethod
    def loads_of(model: Model) -> Loads:
        """A problem's loads, from its UFL forms."""
        return load_tensors(model, shared_space(model.domain, model.element))

    def start(self, loading: Loading) -> "BlockState":
        """The state from which a right-hand side is solved."""
        return BlockState(self, loading)


class BlockState:
    """The unknowns of the whole system, zero at first but for the supports."""

    def __init__(self, operator: BlockOperator, loading: Loading) -> None:
        self._operator, self._loading, loads = operator, loading, loading.loads
        self.stress, self.trace = Stress(loading.model), loading.prescribed.copy()
        self._x, in_cells = np.zeros((2, *operator.shape))
        size = loads.cells.shape[1] * loads.cells.shape[2]
        self._displacements = slice(operator.stresses, operator.stresses + size)
        in_cells[:, self._displacements] = -loads.cells.reshape(len(in_cells), size)
        self._loads = (in_cells, -loading.model.traces.assemble(loads.sides))

    def correct(self, passes: int) -> Stress:
        """Solve for the residual left after so many passes, and return the change of stress."""
        system, loading = self._operator.system, self._loading
        in_cells, on_facets = system.residual(self._loads, self._x, self.trace)
        x, trace = system.solve((in_cells, loading.attainable(on_facets, passes)), passes)
        self._x += x
        self.trace += trace
        change = read_stress(Stress(loading.model), x[:, : self._operator.stresses])
        self.stress.coefficients += change.coefficients
        return change

    def displacement(self) -> Array:
        """u_h as (cell, function, direction)."""
        return self._x[:, self._displacements].reshape(self._loading.loads.cells.shape).copy()
