"""The multiplier's system, which elimination leaves: its matrix, and the solvers for it."""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

import numpy as np

from ...core import progress
from ...core.arrays import Array
from ...core.parallel import reduce
from ..linalg.petsc import MUMPS, Workspace, add_blocks, mumps_by_blocks, set_near_nullspace
from ..null_space.rigid_motions import RigidMotions
from .multigrid import Multigrid
from .unknowns import TraceUnknowns

MOST_ITERATIONS = 1000
# An iteration shows its rate after this many steps. It is given up if it promises to need more
# than the second times the steps that are allowed.
_RATE_SHOWS, _HOPELESS = 20, 1.5
# The most cases that iterate together. More would gain little, and each takes several vectors.
_MOST_CASES = 4


class MultiplierSystem:
    """Gathers the cells' matrices, and sets up a KSP to factorise them or to iterate.

    Args:
        work: Owns the PETSc objects.
        unknowns: The multiplier's unknowns.
        rigid: The rigid motions, which multigrid needs to know.
        iterative: Whether the default is conjugate gradients with multigrid, or a factorisation.
        chosen: The user's options for the KSP.
        symmetric: Whether the matrix is.
        definite: Whether it is positive definite too.

    Attributes:
        matrix: The matrix in the free unknowns, with the fixed ones uncoupled.
        options: The KSP's options: the user's, and defaults that go with them.
        iterations: The Krylov iterations so far.
    """

    def __init__(
        self,
        work: Workspace,
        unknowns: TraceUnknowns,
        rigid: RigidMotions,
        iterative: bool,
        chosen: Mapping[str, Any],
        symmetric: bool = True,
        definite: bool = True,
    ) -> None:
        self._work, self._unknowns, self._rigid = work, unknowns, rigid
        self._symmetric, self._definite, self._chosen = symmetric, definite, chosen
        defaults = _krylov(chosen, symmetric) if iterative else _direct(chosen, symmetric)
        self.options = {**defaults, **chosen}
        preconditioner = self.options["pc_type"]
        self._multigrid = Multigrid(work, unknowns) if preconditioner == "mg" else None
        if self._multigrid:
            self.options["pc_type"] = "none"  # Until ``attach`` puts ours in its place
        by_mumps = self.options.get("pc_factor_mat_solver_type") == "mumps"
        if by_mumps and preconditioner in ("lu", "cholesky"):
            self.options = {**mumps_by_blocks(unknowns.block), **self.options}

        # Symmetric block storage suits MUMPS, but few of PETSc's other solvers.
        self._kind = "sbaij" if by_mumps and preconditioner == "cholesky" and symmetric else "aij"
        if self._multigrid and symmetric:
            self._kind, self.matrix = "python", self._multigrid.matrix()
        else:
            self.matrix = work.blocked(self._kind, unknowns.block, unknowns.owned, unknowns.numbers)
        self._for_cases: dict[int, Any] = {}
        self.iterations, self._patience, self._first = 0, np.inf, 0.0

    def add(self, cells: Array, matrices: Array) -> None:
        """Add cells' matrices in the free unknowns."""
        if self._kind != "python":
            add_blocks(self.matrix, self._unknowns.numbers[cells], matrices)
        if self._multigrid:
            self._multigrid.add(
                cells, matrices if self._symmetric else (matrices + matrices.mT) / 2
            )

    def assemble(self) -> None:
        """Complete the matrix."""
        progress.report("preconditioning" if self._multigrid else "factorising")
        self.matrix.assemble()
        if self._multigrid:
            self._multigrid.assemble(self._chosen)
        if self._definite:
            self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        if self._kind == "aij":
            set_near_nullspace(self._work, self.matrix, self._unknowns.rigid_motions(self._rigid))

    def attach(self, ksp: Any) -> None:
        """Make a KSP that has read ``options`` the solver of this system."""
        self.ksp = self._for_cases[1] = ksp
        ksp.setOperators(self.matrix)
        if self._multigrid:
            self._multigrid.attach(ksp.getPC())
        self.is_factorised: bool = ksp.getType() == "preonly"
        if self.is_factorised:  # With a monitor, PETSc would compute two residuals.
            ksp.setPostSolve(lambda *_: self._count(ksp, 1, 0.0))
        else:
            ksp.setMonitor(self._count)

    def solve(self, forces: Array, tolerance: float) -> tuple[Array, list[int]]:
        """The solutions for some right-hand sides, both in rows, and the iterations for each."""
        if self.is_factorised and not self._multigrid and len(forces) > 1:
            return self._work.solve(self.ksp, forces.T).T, [1] * len(forces)
        together = _MOST_CASES if self._kind == "python" else 1
        solutions, iterations = np.empty_like(forces), []
        for start in range(0, len(forces), together):
            run, before = slice(start, start + together), self.iterations
            solutions[run] = self._iterate(forces[run], tolerance)
            iterations += [self.iterations - before] * len(forces[run])
        return solutions, iterations

    def _iterate(self, forces: Array, tolerance: float) -> Array:
        """Solve for some cases as for one system, which has a copy of the matrix for each."""
        multigrid, cases, unknowns = self._multigrid, len(forces), self._unknowns
        if not multigrid:
            self.aim_at(tolerance)
            return self._work.solve(self.ksp, forces[0])[None]
        if cases not in self._for_cases:
            ksp = self._for_cases[cases] = self._work.solver(multigrid.matrix(cases), self.options)
            multigrid.attach(ksp.getPC(), cases)
            ksp.setMonitor(self._count)
        self.aim_at(tolerance)

        right = np.ascontiguousarray(
            forces.reshape(cases, unknowns.owned, unknowns.block).swapaxes(0, 1)
        )
        sizes = np.ones((cases, 1))
        if cases > 1:  # With equal energies they gain equally many digits.
            energies = reduce(self._work.comm, np.vecdot(right, multigrid.cycle(right)).sum(axis=0))
            sizes[energies > 0, 0] = np.sqrt(energies[energies > 0])
        x = self._work.solve(self._for_cases[cases], (right / sizes).ravel())
        x = multigrid.balance(multigrid.shaped(x, cases) * sizes, right)
        return x.swapaxes(0, 1).reshape(forces.shape)

    def aim_at(self, tolerance: float) -> None:
        """Set the relative tolerance, unless the user has."""
        if "ksp_rtol" not in self._chosen:
            for ksp in self._for_cases.values():
                ksp.setTolerances(rtol=tolerance)

    def give_up_after(self, iterations: float) -> None:
        """Let a solve fail as soon as its rate shows that it needs many more iterations."""
        self._patience = iterations

    def _count(self, ksp: Any, iteration: int, residual: float) -> None:
        if iteration == 0:
            self._first = residual
            return
        self.iterations += 1
        if self.is_factorised:
            return
        progress.report(f"iteration {self.iterations}")
        if iteration >= _RATE_SHOWS and self._patience < np.inf and residual > 0:
            gained, wanted = np.log(self._first / residual), -np.log(ksp.getTolerances()[0])
            if (wanted - gained) * iteration > _HOPELESS * self._patience * gained:
                ksp.setTolerances(max_it=iteration)


def _direct(chosen: Mapping[str, Any], symmetric: bool) -> dict[str, Any]:
    """The options of a factorisation. Few packages but MUMPS have a parallel Cholesky."""
    package = chosen.get("pc_factor_mat_solver_type", "mumps")
    has_cholesky = package in ("mumps", "cholmod")
    return {**MUMPS, "pc_type": "cholesky" if symmetric and has_cholesky else "lu"}


def _krylov(chosen: Mapping[str, Any], symmetric: bool) -> dict[str, Any]:
    """The options of an iteration. Only conjugate gradients can measure in the natural norm."""
    method = chosen.get("ksp_type", "cg" if symmetric else "gmres")
    options = {"ksp_type": method, "ksp_max_it": MOST_ITERATIONS, "pc_type": "mg"}
    return {**options, "ksp_norm_type": "natural"} if method == "cg" else options
