"""The block solver for a user's own forms."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dolfinx import fem

from ...core.arrays import Array
from ...core.blocks import CellMatrix
from ...core.compat import is_on_space
from ...core.errors import InputError, SolverError
from ...core.parallel import anywhere, total
from ...core.tolerances import NOISE, TYPED
from ...forms.blocks import BlockForms
from ...forms.space import StressSpace
from ...statement.constraints import Constraints
from ..corrections import Corrections, converge
from ..linalg.petsc import Workspace, users_options
from ..multiplier.unknowns import TraceUnknowns
from ..null_space.enclosure import Enclosure
from ..null_space.rigid_motions import RigidMotions
from ..rubber import cap_for
from .approximation import Iterate
from .fieldsplit import FieldSplit, wants_multigrid
from .hybrid_system import CellBlocks
from .softening import Softening, moduli_of


class HybridProblem:
    """A linear problem in forms of your own, solved by eliminating each cell's unknowns.

    It is to a form on a :func:`stress_space` what DOLFINx's ``LinearProblem`` is to an ordinary
    one. The arguments come from a ``ufl.MixedFunctionSpace`` that holds ``space.stresses``,
    ``space.traces`` and any discontinuous spaces, in any order. On a curved mesh it must hold
    ``space.rotations`` too. The form may be unsymmetric and its material incompressible, but it
    may not have ``dS`` integrals. The supports must leave no rigid motion free. As with
    ``LinearProblem``, all ranks must let go of the object at the same point.

    Args:
        space: The stress space.
        a: The bilinear form, whole or as the blocks that ``ufl.extract_blocks`` gives.
        L: The linear form, whole or as a list of blocks.
        bcs: Conditions from ``dolfinx.fem.dirichletbc`` on ``space.traces`` or its components.
        petsc_options: Options for the KSP, as for the ``"block"`` solver.
    """

    def __init__(
        self,
        space: StressSpace,
        a: Any,
        L: Any,
        *,
        bcs: Sequence[Any],
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        self._work: Workspace | None = None
        if not isinstance(space, StressSpace):
            raise InputError(f"The first argument must come from stress_space, not be {space!r}.")
        self._space, self._mesh, self._options = space, space.discretisation, petsc_options
        self._forms, self._bcs = BlockForms(space, a, L), list(bcs)
        for bc in self._bcs:
            if not isinstance(bc, fem.DirichletBC) or not is_on_space(bc, space.facets.space):
                raise InputError("bcs must be made by dolfinx.fem.dirichletbc, on space.traces.")
        self._fixed = self._constraints()
        self._unknowns = TraceUnknowns(self._mesh.traces, self._fixed)
        self._u = [fem.Function(V) for V in self._forms.spaces]
        self._matrices: list[CellMatrix] = []

    def __del__(self) -> None:
        if sys is not None and not sys.is_finalizing():
            self._release()

    @property
    def u(self) -> list[Any]:
        """The solution: a function for each space, in the order of the mixed space."""
        return self._u

    @property
    def solver(self) -> Any:
        """The KSP of the last solve, or ``None`` before the first."""
        return self._system.ksp if self._work else None

    def solve(self) -> list[Any]:
        """Solve with the present values of all coefficients and constants, and return :attr:`u`.

        The factorisation is kept while the matrix stays the same, as from one time step to the
        next. The result has converged, or :class:`SolverError` is raised.
        """
        try:
            return self._solve()
        except SolverError as error:
            if self._leaves_motion_free():
                cause = "The conditions leave a rigid motion free, so the form must hold the body."
                raise SolverError(f"{cause} {error}") from None
            raise

    def _leaves_motion_free(self) -> bool:
        rigid, owned = RigidMotions(self._mesh.traces), slice(self._unknowns.owned)
        held = (rigid.traces - self._fixed.free_part(rigid.traces))[owned]
        grams = rigid.sum(rigid.facet_parts[owned], np.einsum("fnim,fnik->fmk", held, held))
        return bool((np.linalg.matrix_rank(grams, hermitian=True) < rigid.size).any())

    def _solve(self) -> list[Any]:
        work = self._prepare()
        state = Iterate(self._system, self._forms.loads(), self._prescribed())
        if self._softening and self._softening.consistent(state.in_cells)[1] > TYPED:
            raise InputError(
                "The material is incompressible, but the loads and the prescribed displacements "
                "change the volume of a body that its supports enclose."
            )

        def correct(_: list[int], passes: int) -> list[float]:
            return [self._size(state.correct(state.on_facets(), passes))]

        with work.active():
            converge(correct, [Corrections(lambda: self._size(state.x))])
        self._forms.distribute(state.x, state.trace, self._u)
        return self._u

    def _prepare(self) -> Workspace:
        """Set the solver up, unless the last one has the same matrices."""
        mesh, matrices = self._mesh, self._forms.matrices()
        same = self._work and all(map(_same, matrices, self._matrices))
        if not anywhere(mesh.comm, not same) and self._work:
            return self._work
        self._release()
        options, (A, B, C, D) = users_options(self._options), matrices
        iterative = wants_multigrid(options)
        missing, incompressible = moduli_of(mesh, A, cap_for(iterative))
        rigid, self._softening = RigidMotions(mesh.traces), None
        if anywhere(mesh.comm, missing):
            enclosed = Enclosure(mesh, self._fixed, rigid, incompressible).parts
            self._softening = Softening(mesh, missing, A.shape[1], rigid, enclosed)
        pairs = ((A, A), (B, C), (D, D))
        symmetric = not anywhere(
            mesh.comm, [_differ(one, other.transposed()) for one, other in pairs]
        )
        blocks = CellBlocks(A, B, C, D, symmetric, definite=False)
        shifted = not mesh.element.unique_trace
        work = Workspace(mesh.comm)
        try:
            with work.active():
                self._system = FieldSplit(
                    work,
                    blocks,
                    self._unknowns,
                    rigid,
                    self._softening,
                    shifted,
                    iterative,
                    options,
                )
        except BaseException:
            work.close()
            raise
        self._work, self._matrices = work, matrices
        return work

    def _release(self) -> None:
        if self._work:
            self._work.close()
        self._work = None

    def _size(self, x: Array) -> float:
        return total(self._mesh.comm, (self._system.matrix.weights * x) ** 2) ** 0.5

    def _constraints(self) -> Constraints:
        """The components that the conditions fix."""
        dim = self._mesh.dim
        flags = np.zeros(self._space.facets.dofs.size * dim, bool)
        for bc in self._bcs:
            flags[bc.dof_indices()[0]] = True
        fixed = flags.reshape(-1, dim)[self._space.facets.dofs]
        traces = self._mesh.traces
        fixed = traces.sharing.combine(fixed, np.logical_or).reshape(len(fixed), traces.block)
        return Constraints.along_axes(dim, fixed)

    def _prescribed(self) -> Array:
        """The multiplier that has the conditions' present values, and is otherwise zero."""
        dofs = self._space.facets.dofs
        values = np.zeros(dofs.size * self._mesh.dim)
        for bc in self._bcs:
            bc.set(values)
        return self._mesh.traces.sharing.update(values.reshape(-1, self._mesh.dim)[dofs])


def _same(one: CellMatrix, other: CellMatrix) -> bool:
    """Whether two assemblies of the same forms are equal."""
    return all(np.array_equal(a[2], b[2]) for a, b in zip(one.blocks, other.blocks, strict=True))


def _differ(one: CellMatrix, other: CellMatrix) -> bool:
    """Whether two stacks differ by more than rounding. Each block has its own unit."""
    for cells in one.runs():
        difference = np.abs(one.dense(cells) - other.dense(cells))
        for rows, columns, values in (*one.blocks, *other.blocks):
            sizes = np.abs(values[cells]).max(axis=(1, 2), keepdims=True)
            if (difference[:, rows, columns] > NOISE * sizes).any():
                return True
    return False
