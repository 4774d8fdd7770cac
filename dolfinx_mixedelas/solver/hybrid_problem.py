"""The block solver for a user's own forms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dolfinx import fem

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.parallel import anywhere, total
from ..forms.blocks import BlockForms
from ..forms.space import StressSpace
from ..statement.constraints import Constraints
from .corrections import converge
from .fieldsplit import CellBlocks, FieldSplit, wants_multigrid
from .multiplier import DIRECT_CAP, ITERATIVE_CAP
from .petsc import Workspace, users_options
from .rigid import RigidMotions
from .softening import missing_compressibility, softening_vectors
from .unknowns import TraceUnknowns

# Blocks that differ from each other's transposes by less than this share are symmetric.
_SYMMETRY = 1e-11


class HybridProblem:
    """A linear problem in forms of your own, solved by eliminating each cell's unknowns.

    It is to a form on a :func:`stress_space` what DOLFINx's ``LinearProblem`` is to an ordinary
    one. The arguments come from a ``ufl.MixedFunctionSpace`` that holds ``space.stresses``,
    ``space.traces`` and any discontinuous spaces, in any order. On a curved mesh it must hold
    ``space.rotations`` too. The form may be unsymmetric and its material incompressible, but it
    may not have ``dS`` integrals. The supports must leave no rigid motion free.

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
            if not isinstance(bc, fem.DirichletBC) or not space.facets.holds(bc):
                raise InputError("bcs must be made by dolfinx.fem.dirichletbc, on space.traces.")
        self._unknowns = TraceUnknowns(self._mesh.traces, self._constraints())
        self._u = [fem.Function(V) for V in self._forms.spaces]
        self._matrices: list[Array] = []

    def __del__(self) -> None:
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
        work, loads = self._prepare(), self._forms.loads()
        x, trace = np.zeros_like(loads[0]), self._prescribed()

        def correct(passes: int) -> float:
            step, trace_step = self._system.solve(self._system.residual(loads, x, trace), passes)
            x[:] += step
            trace[:] += trace_step
            return self._size(step)

        with work.active():
            correct(0)
            converge(correct, lambda: self._size(x))
        self._forms.distribute(x, trace, self._u)
        return self._u

    def _prepare(self) -> Workspace:
        """Set the solver up, unless the last one has the same matrices."""
        mesh, matrices = self._mesh, self._forms.matrices()
        same = self._work and all(map(np.array_equal, matrices, self._matrices))
        if not anywhere(mesh.comm, not same) and self._work:
            return self._work
        self._release()
        options, (A, B, C, D) = users_options(self._options), matrices
        iterative = wants_multigrid(options)
        missing = missing_compressibility(mesh, A, ITERATIVE_CAP if iterative else DIRECT_CAP)
        softening = None
        if anywhere(mesh.comm, missing):
            softening = softening_vectors(mesh, np.abs(missing), A.shape[1])
        pairs = ((A, A), (B, C), (D, D))
        symmetric = not anywhere(mesh.comm, [_differ(first, second.mT) for first, second in pairs])
        blocks = CellBlocks(A, B, C, D, symmetric, definite=False)
        rigid, shifted = RigidMotions(mesh.traces), not mesh.element.unique_trace
        work = Workspace(mesh.comm)
        try:
            with work.active():
                self._system = FieldSplit(
                    work, blocks, self._unknowns, rigid, softening, shifted, iterative, options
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
        return total(self._mesh.comm, (self._system.weights * x) ** 2) ** 0.5

    def _constraints(self) -> Constraints:
        """The components that the conditions fix."""
        dim = self._mesh.dim
        flags = np.zeros(self._space.facets.dofs.size * dim, bool)
        for bc in self._bcs:
            flags[bc.dof_indices()[0]] = True
        fixed = flags.reshape(-1, dim)[self._space.facets.dofs]
        fixed = self._mesh.traces.sharing.combine(fixed, np.logical_or).reshape(-1, dim)
        nodes = np.flatnonzero(fixed.any(axis=1))
        frames = np.tile(np.eye(dim), (len(nodes), 1, 1))
        return Constraints(nodes, frames, fixed[nodes], np.zeros((len(nodes), dim)))

    def _prescribed(self) -> Array:
        """The multiplier that has the conditions' present values, and is otherwise zero."""
        dofs = self._space.facets.dofs
        values = np.zeros(dofs.size * self._mesh.dim)
        for bc in self._bcs:
            bc.set(values)
        return self._mesh.traces.sharing.update(values.reshape(-1, self._mesh.dim)[dofs])


def _differ(first: Array, second: Array) -> bool:
    """Whether two stacks of matrices differ by more than rounding, entry by entry."""
    sizes = np.abs(first).max(axis=(1, 2), initial=0, keepdims=True)
    return bool((np.abs(first - second) > _SYMMETRY * sizes).any())
