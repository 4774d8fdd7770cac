"""Choosing a solver, and correcting its answer until equilibrium holds to rounding."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx.common import Timer

from ..core.arrays import Array
from ..core.errors import InputError, SolverError, unknown
from ..core.parallel import anywhere, total
from ..forms.model import Model
from ..forms.stress import Stress
from .block import BlockSystem
from .condensed import ITERATIVE_CAP, CondensedSystem
from .elimination import augmentation
from .petsc import workspace
from .setup import Setup

SOLVERS = ("auto", "direct", "iterative", "block")
# Unknowns above which "auto" iterates, by dimension: for ordinary, then rubber-like materials.
_DIRECT_LIMIT = {2: (3e5, 3e6), 3: (6e4, 1.5e5)}
_MOST_PASSES = 200


@dataclass(frozen=True)
class Discrete:
    """The solution of the hybrid system.

    Attributes:
        setup: The data that it solves for.
        stress: σ_h.
        trace: λ.
        norm: ‖σ_h‖_C.
        scale: A size, in the same unit, against which rounding errors are small.
        algebraic_error: A bound on what further corrections would change, from the last ones.
        solver: The solver that was used.
        iterations: Its Krylov iterations.
    """

    setup: Setup
    stress: Stress
    trace: Array
    norm: float
    scale: float
    algebraic_error: float
    solver: str
    iterations: int


def solve(model: Model, solver: str, options: Mapping[str, Any] | None) -> Discrete:
    """Solve a problem. The result has converged, or an error is raised."""
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    if solver == "iterative" and not model.element.unique_trace:
        raise InputError(
            f"The {model.element.name} element's system can be singular: use solver='direct'."
        )
    with Timer("mixedelas: loads and supports"):
        setup = Setup(model)
    if solver == "auto" and _is_large(setup):
        try:
            return _solve(setup, "iterative", options or {})
        except SolverError:
            if options:  # They were meant for the solver that failed.
                raise
    return _solve(setup, "direct" if solver == "auto" else solver, options or {})


def _is_large(setup: Setup) -> bool:
    model = setup.model
    facets = model.traces.sharing.total
    limit = _DIRECT_LIMIT[model.dim][int(augmentation(model, ITERATIVE_CAP).any())]
    return bool(model.element.unique_trace and facets * setup.unknowns.block > limit)


def _solve(setup: Setup, solver: str, options: Mapping[str, Any]) -> Discrete:
    """Defect correction on the tractions.

    The residual is taken from the stress itself, and the stress is updated rather than computed
    anew from λ. So equilibrium is as exact as the stress's own digits, however large the
    displacements, the bulk modulus or the contrast between materials.
    """
    model = setup.model
    with workspace(model.comm) as work:
        with Timer("mixedelas: assembly"):
            system = (
                BlockSystem(work, setup, options)
                if solver == "block"
                else CondensedSystem(work, setup, solver == "iterative", options)
            )
        with Timer("mixedelas: first solve"):
            system.correct(0)
        kinematic, changes = _kinematic_scale(setup), [0.0]
        for passes in range(1, _MOST_PASSES):
            changes.append(system.correct(passes).norms()[1])
            norm, size = system.stress.norms()
            scale, rounding = max(size, kinematic), 1e-14 * max(size, kinematic)
            # What is left is less than the last change, unless the changes shrink slowly.
            rate = min(changes[-1] / (changes[-2] if passes > 1 else scale or 1), 0.95)
            error = changes[-1] * max(1, rate / (1 - rate))
            # Go on while another pass would still improve equilibrium above rounding.
            exhausted = changes[-1] * rate <= 1e-12 * size or rate > 0.9
            if (error <= 1e-8 * size and exhausted) or changes[-1] <= rounding:
                setup.rigid.centre(system.trace)
                found = (norm, scale, error + rounding, solver, system.iterations)
                return Discrete(setup, system.stress, system.trace, *found)
            if passes > 8 and not changes[-1] < 0.7 * changes[-4]:
                break
    raise SolverError(
        f"The linear solve did not converge: after {passes} corrections the stress still changes "
        f"by {changes[-1] / size:.1e} of its size. Check petsc_options. Or the system is too "
        "ill-conditioned, as for a body thousands of times longer than it is thick."
    )


def _kinematic_scale(setup: Setup) -> float:
    """The energy norm of strains as large as the prescribed displacement over a cell's size."""
    model = setup.model
    if not anywhere(model.comm, setup.constraints.values):
        return 0.0
    largest = np.abs(setup.unknowns.prescribed).max(axis=(1, 2))[model.traces.cell_facets]
    strains, volumes = largest.max(axis=1) / model.maps.sizes, model.maps.affine.volume[:, 0]
    return total(model.comm, model.shear_modulus() * strains**2 * volumes) ** 0.5
