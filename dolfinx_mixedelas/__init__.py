"""Linear elasticity with symmetric, equilibrated stresses and a guaranteed error bound."""

from . import _dolfinx_check  # noqa: F401
from .adaptivity.loop import adapt
from .adaptivity.run import Step
from .core.errors import InputError, SolverError
from .core.version import __version__ as __version__
from .estimators.estimate import Estimate
from .forms.space import StressSpace, stress_space
from .geometry.domain import Domain
from .geometry.faces import near
from .materials import Anisotropic, Isotropic, Orthotropic
from .postprocessing.joints import Joint
from .postprocessing.linearisation import Linearised
from .postprocessing.norms import ErrorNorms
from .problem import Problem, Solution, error_norms, estimate, evaluate
from .reading.reader import read_mesh
from .results.quantities import (
    MeanDisplacement,
    MeanStress,
    PeakStress,
    Reaction,
    Result,
    RigidMotion,
)
from .solver.block.hybrid_problem import HybridProblem
from .statement.body_loads import Spin
from .statement.cases import LoadCase
from .statement.contact import Contact
from .statement.loads import Pressure, Traction
from .statement.resultants import Bearing, Force
from .statement.rigid import Motion, Rigid
from .statement.springs import Spring
from .statement.supports import Displacement, Roller

__all__ = [
    "Anisotropic",
    "Bearing",
    "Contact",
    "Displacement",
    "Domain",
    "ErrorNorms",
    "Estimate",
    "Force",
    "HybridProblem",
    "InputError",
    "Isotropic",
    "Joint",
    "Linearised",
    "LoadCase",
    "MeanDisplacement",
    "MeanStress",
    "Motion",
    "Orthotropic",
    "PeakStress",
    "Pressure",
    "Problem",
    "Reaction",
    "Result",
    "Rigid",
    "RigidMotion",
    "Roller",
    "Solution",
    "SolverError",
    "Spin",
    "Spring",
    "Step",
    "StressSpace",
    "Traction",
    "adapt",
    "error_norms",
    "estimate",
    "evaluate",
    "near",
    "read_mesh",
    "stress_space",
]
