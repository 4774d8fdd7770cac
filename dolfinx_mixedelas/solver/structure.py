"""What every solver starts from: the supported body, and one set of loads on it."""

from copy import copy

import numpy as np

from ..core.arrays import Array
from ..core.parallel import anywhere, total
from ..kernels.elimination import Eliminated
from ..kernels.stress import Stress
from ..statement.conditions import Loads
from ..statement.constraints import Constraints
from ..statement.model import Model
from ..statement.trace_constraints import trace_constraints
from .multiplier.unknowns import TraceUnknowns
from .null_space.enclosure import Enclosure
from .null_space.free_motions import FreeMotions
from .null_space.load_balance import Balance
from .null_space.pins import choose_pins
from .null_space.rigid_motions import RigidMotions

# Passes of defect correction after which ties between tractions are taken as contradictory.
_PASSES_WITH_TIES = 4

#: For a cap on the bulk modulus, what ``eliminate`` gives for each batch of cells.
type Eliminations = dict[float, list[tuple[Array, Eliminated]]]


class Structure:
    """All that the operator depends on: the mesh, the materials and the supported directions.

    Attributes:
        eliminated: Where to keep the cells' matrices, for structures with other supports.
        shared: The demands that have shared unknowns.
        num_shared: The number of those unknowns.
    """

    def __init__(self, model: Model, eliminated: Eliminations | None = None) -> None:
        self.eliminated, demands = eliminated, model.demands()
        self.model, self.constraints = model, trace_constraints(model, demands)
        self.shared = [demand for demand in demands if demand.modes is not None]
        self.num_shared = sum(demand.shared_modes.shape[-1] for demand in self.shared)
        self.rigid = RigidMotions(model.traces, demands)
        self.free = FreeMotions(self.rigid, model.restraints())
        self.balance = Balance(model, self.free)
        self.unknowns = TraceUnknowns(model.traces, self.constraints)
        if self.free.count:
            pins = choose_pins(self.free, self.constraints)
            self.unknowns = TraceUnknowns(model.traces, self.constraints.fixing(pins))
        self.enclosure = Enclosure(model, self.constraints, self.rigid, model.laws.incompressible())


class Loading:
    """A right-hand side. Making it checks that the problem has a solution.

    Args:
        structure: The supported body.
        model: A problem with the same mesh, materials and supported directions.
        loads: Its loads.

    Attributes:
        loads: The loads, balanced.
        accelerations: Those whose inertia balances them, unless that is rounding.
        prescribed: The multiplier that meets the supports and is otherwise zero.
        is_displaced: Whether that is anywhere other than zero.
    """

    def __init__(self, structure: Structure, model: Model, loads: Loads) -> None:
        self.structure, self.model = structure, model
        constraints = structure.constraints
        if model is not structure.model:
            constraints = trace_constraints(model, model.demands())
        _check_effects(model, constraints)
        self.loads, self.accelerations = structure.balance(loads)
        self.is_displaced = anywhere(model.comm, constraints.values)
        self.prescribed = constraints.values.reshape(model.traces.shape).copy()
        structure.enclosure.keep_volume(self.prescribed, model.eigenstrain)

    def displaced_by(self, trace: Array) -> "Loading":
        """The same with another prescribed multiplier."""
        self.structure.enclosure.keep_volume(trace, None)
        loading = copy(self)
        loading.prescribed, loading.is_displaced = trace, True
        return loading

    def solved(self, trace: Array) -> "Loading":
        """The same with the shared unknowns prescribed as a solution has them."""
        if not self.structure.shared:
            return self
        loading = copy(self)
        loading.model = self.model.solved(trace)
        loading.prescribed = trace - self.structure.constraints.free_part(trace)
        return loading

    def imbalance(self, stress: Stress, trace: Array) -> Array:
        """Moments of the applied tractions less the stress's, summed on each facet."""
        applied = self.model.with_foundation_forces(self.loads.sides, trace)
        return self.model.traces.assemble(applied - stress.tractions())

    def attainable(self, imbalance: Array, passes: int) -> Array:
        """The part of an imbalance that the solver should still remove, after so many passes.

        Where an element ties tractions together, loads can contradict the ties. What is left of
        them after a few passes has no linear moments, and is left to the error estimate.
        """
        if self.model.element.unique_trace or passes < _PASSES_WITH_TIES:
            return imbalance
        return self.model.element.trace.linear_part.T @ imbalance

    def kinematic_scale(self) -> float:
        """The energy norm of the strains that the data suggest, even if they cause no stress."""
        model = self.model
        # Loads may just move a body on springs, or go straight through rigid faces.
        may_cause_none = model.foundations or self.structure.shared
        if not (self.is_displaced or model.eigenstrain or may_cause_none):
            return 0.0
        largest = np.abs(self.prescribed).max(axis=(1, 2))[model.traces.cell_facets]
        strains, volumes = largest.max(axis=1) / model.maps.sizes, model.maps.affine.volume[:, 0]
        if may_cause_none:
            strains = (
                strains
                + self.loads.magnitudes() * model.maps.sizes / volumes / model.laws.shear_modulus()
            )
        if model.ground is not None:
            strains = strains + np.abs(model.ground).max(axis=(1, 2)) / model.maps.sizes
        if model.eigenstrain:
            strains = strains + np.abs(model.eigenstrain.coefficients).max(axis=(1, 2))
        return total(model.comm, model.laws.shear_modulus() * strains**2 * volumes) ** 0.5


def _check_effects(model: Model, constraints: Constraints) -> None:
    """A contact that is closed for now may open, and so takes no load's effect away."""
    if contacts := model.contacts:
        others = [own for own in model.conditions if all(own is not faces for faces in contacts)]
        constraints = trace_constraints(model, [d for own in others for d in own.demands(model)])
    for condition in model.conditions:
        condition.check_effect(model, constraints)
