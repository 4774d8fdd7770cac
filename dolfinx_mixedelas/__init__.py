"""Linear elasticity with symmetric, equilibrated stresses and a guaranteed error bound."""

from . import _dolfinx_check  # noqa: F401
from .adaptivity.loop import Step, adapt
from .core.errors import InputError, SolverError
from .estimators.result import Estimate
from .files.reader import read_mesh
from .forms.space import StressSpace, stress_space
from .geometry.domain import Domain
from .materials import Anisotropic, Isotropic
from .postprocessing.norms import ErrorNorms
from .problem import LoadCase, Problem, Solution, error_norms, estimate
from .solver.hybrid_problem import HybridProblem
from .statement.loads import Pressure, Traction
from .statement.supports import Displacement, Roller

__version__ = "0.1.0"

__all__ = [
    "Anisotropic",
    "Displacement",
    "Domain",
    "ErrorNorms",
    "Estimate",
    "HybridProblem",
    "InputError",
    "Isotropic",
    "LoadCase",
    "Pressure",
    "Problem",
    "Roller",
    "Solution",
    "SolverError",
    "Step",
    "StressSpace",
    "Traction",
    "adapt",
    "error_norms",
    "estimate",
    "read_mesh",
    "stress_space",
]
