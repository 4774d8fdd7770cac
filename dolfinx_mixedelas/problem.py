"""The problem and its solution, as users see them: a thin face on the layers below."""

import os
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import Any

from .core.arrays import Array
from .estimators import estimate_of
from .estimators.estimate import Estimate
from .geometry.domain import Domain
from .geometry.groups import Name
from .materials import Material
from .postprocessing.fields import Fields
from .postprocessing.joints import Joint
from .postprocessing.linearisation import Linearised, linearise
from .postprocessing.norms import ErrorNorms, measure_errors
from .report.of_solution import write_report
from .results.evaluation import result_of
from .results.quantities import Quantity, Result
from .solver.contact import ContactSolver
from .solver.solve import Discrete, solve
from .statement.body_loads import Spin
from .statement.cases import Cases, LoadCase
from .statement.conditions import Condition
from .statement.model import Model, state
from .statement.rigid import Motion
from .writing.pictures import write_picture
from .writing.vtu import pyvista_grid, write_vtu


class Problem:
    """Linear elasticity on a domain. A boundary without a condition is free.

    Rigid motions that the supports leave free are found in each connected part. The loads must
    do no work on them, and the displacement is made orthogonal to them.

    Args:
        domain: The body.
        material: One material, or ``{region: material}``. The key ``None`` is all other cells.
        bcs: The supports and the surface loads.
        body_force: A force per unit volume: numbers, or a function of the UFL coordinate. It may
            be given as ``{region: value}``, like the next two.
        temperature: The rise above the state that is free of stress. It may also be a
            ``fem.Function``, on any mesh that covers the body.
        eigenstrain: A symmetric matrix ε*, so that ε(u) = Cσ + ε*.
        gravity: An acceleration, which acts through the materials' ``density``.
        spin: A :class:`Spin`, which does too.
        element: ``"JM"``, ``"ADG"``, ``"GN"`` or ``"AAW"``.
        degree: The degree k of ADG, by default 2. The other elements have one degree.
        geometry_degree: The degree of curved cells, by default k + 1. The paper uses k + 2. A
            mesh without CAD geometry is never raised above its own degree.
    """

    def __init__(
        self,
        domain: Domain,
        material: Material | Mapping[Name | None, Material],
        *,
        bcs: Iterable[Condition] = (),
        body_force: Any = None,
        temperature: Any = None,
        eigenstrain: Any = None,
        gravity: Any = None,
        spin: Spin | None = None,
        element: str = "JM",
        degree: int | None = None,
        geometry_degree: int | None = None,
    ) -> None:
        strains = {"temperature": temperature, "eigenstrain": eigenstrain}
        loads = {"bcs": bcs, "body_force": body_force, "gravity": gravity, "spin": spin, **strains}
        statement = state(domain, material, element, degree, geometry_degree, **loads)
        self.model = Model(statement, domain)

    @property
    def domain(self) -> Domain:
        """The domain, with its cells curved to the problem's geometry degree."""
        return self.model.domain.uncut

    def with_domain(self, domain: Domain) -> "Problem":
        """The same problem on another domain with the same names, such as a refined one."""
        problem = copy(self)
        problem.model = Model(self.model.statement, domain)
        return problem

    def solve(
        self, *, solver: str = "auto", petsc_options: Mapping[str, Any] | None = None
    ) -> "Solution":
        """Solve. The result has converged, or :class:`SolverError` is raised.

        Args:
            solver: ``"direct"`` or ``"iterative"`` on the system that elimination leaves,
                ``"block"`` for PETSc's block solver on the UFL forms, or ``"auto"`` to
                choose by predicted cost.
            petsc_options: Options for the KSP, without a prefix.
        """
        return _solutions([self.model.snapshot()], solver, petsc_options)[0]

    def solve_cases[Key](
        self,
        cases: Mapping[Key, LoadCase | Mapping[Key, float]],
        *,
        solver: str = "auto",
        petsc_options: Mapping[str, Any] | None = None,
    ) -> "dict[Key, Solution]":
        """Solve several load cases with one factorisation or preconditioner.

        With :class:`Contact` they do not add up, so each case or combination is solved by itself.

        Args:
            cases: A :class:`LoadCase` for each name. Its loads add to the problem's own. A
                dict in its place is a combination: the sum of other cases' loads, each times
                a factor.
            solver: As for :meth:`solve`.
            petsc_options: As for :meth:`solve`.
        """
        models = Cases(self.domain, cases).models(self.model)
        return dict(zip(cases, _solutions(models, solver, petsc_options), strict=True))


def _solutions(
    models: list[Model], solver: str, options: Mapping[str, Any] | None
) -> "list[Solution]":
    if models[0].contacts:
        return [*map(Solution, ContactSolver(solver, options).solutions(models))]
    return [*map(Solution, solve(models, solver, options))]


class Solution:
    """The result of :meth:`Problem.solve`.

    Fields are computed when they are first asked for. So every attribute, like every method, is
    collective: ask on all ranks, and then print on one.
    """

    def __init__(self, discrete: Discrete) -> None:
        self.fields = Fields(discrete)

    @property
    def domain(self) -> Domain:
        """The domain on whose mesh the fields live."""
        return self.fields.model.domain.uncut

    @property
    def stress(self) -> Any:
        """σ_h, as a UFL matrix. On curved cells it has a small skew part."""
        return self.fields.stress_tensor

    @property
    def dx(self) -> Any:
        """A measure that follows the split, and integrates the stress and its square exactly."""
        return self.fields.space.dx

    @property
    def displacement(self) -> Any:
        """The post-processed displacement u^a, a continuous ``Function`` of degree k + 1."""
        return self.fields.displacement_function

    @property
    def strain_energy(self) -> float:
        """½(Cσ_h, σ_h). In plane strain it includes σ_zz, with its thermal part."""
        return self.fields.strain_energy

    @property
    def solver(self) -> str:
        """The solver that was used."""
        return self.fields.discrete.solver

    @property
    def iterations(self) -> int:
        """The Krylov iterations of the iterative solver, over all its corrections."""
        return self.fields.discrete.iterations

    def stress_at(self, points: Any) -> Array:
        """The symmetric stress (n, d, d) at points (n, d), which must be equal on all ranks.

        Where several pieces of cells meet, it is the mean of their values.
        """
        return self.fields.stress_at(points)

    def displacement_at(self, points: Any) -> Array:
        """The displacement (n, d) at points (n, d), which must be equal on all ranks."""
        return self.fields.displacement_at(points)

    def reaction(self, where: Any) -> Array:
        """∫σ_h n over a boundary: the force that acts on the body there.

        On an interface between regions, it is the force on the region with the lower number.
        """
        return self.fields.reaction(where)

    def moment(self, where: Any, about: Any) -> Any:
        """The moment of that force about a point: a vector, or in 2D the number about z."""
        return self.fields.moment(where, about)

    def motion(self, where: Any) -> Motion:
        """The translation and rotation of a :class:`Rigid`. :class:`RigidMotion` bounds them."""
        return self.fields.motion(where)

    def contact(self, where: Any) -> Joint:
        """The force, the area and the friction that is needed on a :class:`Contact`."""
        return self.fields.contact(where)

    def linearise(self, a: Any, b: Any) -> Linearised:
        """The membrane, bending and peak stress along the line from a to b through a wall."""
        return linearise(self.fields, a, b)

    def write(self, path: str | os.PathLike[str], *, estimator: str | None = "robust") -> None:
        """Write one ``.vtu`` file for ParaView, replacing an old one only once it is complete.

        Args:
            path: The file.
            estimator: The kind of the error indicators to write, or ``None`` for none.
        """
        indicators = None if estimator is None else estimate(self, estimator).cells
        write_vtu(path, self.fields, indicators)

    def plot(
        self,
        path: str | os.PathLike[str],
        panels: Sequence[str] = ("mesh", "von_mises"),
        *,
        deformed: bool = False,
    ) -> None:
        """Save a picture. A solid shows its surface.

        Args:
            path: The file, such as ``"stress.png"``.
            panels: Any of ``"mesh"``, ``"von_mises"``, stress components such as ``"xy"``, and
                displacement components such as ``"ux"``.
            deformed: Whether to draw the fields on the deformed body, magnified.
        """
        write_picture(path, self.fields, panels, deformed)

    def report(
        self,
        path: str | os.PathLike[str],
        results: Mapping[Any, Quantity | Result] | None = None,
        *,
        steps: Iterable[Any] = (),
    ) -> None:
        """Write the report that the command writes: one HTML file, which needs no network.

        Args:
            path: The file, such as ``"report.html"``.
            results: For each name a quantity, or a :class:`Result` of this solution. By default
                they are those of the last of ``steps``, or else the peak stress in the body.
            steps: The steps of :func:`adapt`, up to this solution's. Their results are plotted
                over the meshes.
        """
        write_report(path, self.fields, results, list(steps))

    def to_pyvista(self) -> Any:
        """A ``pyvista.UnstructuredGrid`` with the cells and fields that :meth:`write` writes.

        Every rank gets the whole body, so plot it on one. PyVista must be installed.
        """
        return pyvista_grid(self.fields)


def estimate(solution: Solution, kind: str = "robust") -> Estimate:
    """Estimate the error of a solution.

    Args:
        solution: The solution.
        kind: ``"robust"`` bounds ‖σ − σ_h‖_C for every ν. ``"hypercircle"`` bounds the error of
            the mean stress ½(σ_h + Aε(u^a)), which grows without limit as ν → ½.
            ``"incompressible"`` follows the L² error for every ν, up to an unknown constant.
    """
    return estimate_of(solution.fields, kind)


def evaluate(solution: Solution, quantity: Quantity) -> Result:
    """A result of a solution, with an interval that holds its true value.

    A linear result takes one more solve, which uses the same factorisation unless another problem
    has been solved since or the mesh is large.

    Args:
        solution: The solution.
        quantity: A :class:`MeanDisplacement`, :class:`Reaction`, :class:`MeanStress`,
            :class:`RigidMotion` or :class:`PeakStress`.
    """
    return result_of(solution.fields, quantity)


def error_norms(solution: Solution, stress: Any) -> ErrorNorms:
    """The paper's error measures.

    Args:
        solution: The solution.
        stress: The exact stress, as a function of the UFL coordinate. It may be singular at
            vertices of the mesh.
    """
    return measure_errors(solution.fields, stress)
