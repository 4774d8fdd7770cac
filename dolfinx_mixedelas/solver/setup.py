"""What both solvers start from: supports, balanced loads and the free unknowns."""

import numpy as np

from ..core.arrays import Array
from ..forms.loads import assemble_loads
from ..forms.model import Model
from ..forms.stress import Stress
from ..forms.supports import trace_constraints
from .rigid import RigidMotions
from .unknowns import TraceUnknowns, enclosed_parts

# Passes of defect correction after which ties between tractions are taken as contradictory.
_PASSES_WITH_TIES = 4


class Setup:
    """The data of the discrete problem. Making it checks that the problem has a solution."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.constraints = trace_constraints(model)
        self.rigid = RigidMotions(model, self.constraints)
        self.loads = self.rigid.balance(assemble_loads(model))
        self.unknowns = TraceUnknowns(model, self.constraints, self.rigid)
        #: For each part, whether its pressure is fixed only up to a constant.
        self.enclosed = enclosed_parts(model, self.constraints, self.unknowns)

    def imbalance(self, stress: Stress) -> Array:
        """Moments of the applied traction less the stress's, summed on each facet."""
        return self.model.traces.assemble(self.loads.sides - stress.tractions())

    def attainable(self, imbalance: Array, passes: int) -> Array:
        """The part of an imbalance that the solver should still remove, after so many passes.

        Where an element ties tractions together, loads can contradict the ties. What is left of
        them after a few passes has no linear moments, and is left to the error estimate.
        """
        if self.model.element.unique_trace or passes < _PASSES_WITH_TIES:
            return imbalance
        return self.model.element.trace.linear_part.T @ imbalance

    def facet_shift(self) -> Array:
        """A tiny facet matrix that makes a singular multiplier's system definite.

        It acts on the multiplier's part above degree one only, so that every facet's force and
        moment balance exactly. Its scale is for a matrix with a unit diagonal.
        """
        trace = self.model.element.trace
        rough = np.eye(trace.size) - trace.linear_part
        matrix = rough.T @ trace.mass @ rough / trace.mass.diagonal().mean()
        return 1e-10 * np.kron(matrix, np.eye(self.model.dim))
