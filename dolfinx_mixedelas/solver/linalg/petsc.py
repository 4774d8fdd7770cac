"""Owning PETSc objects and options, and turning PETSc's failures into errors."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array, triu

from ...core.arrays import Array, sum_by
from ...core.errors import SolverError
from ...core.parallel import Router, largest

PREFIX = "mixedelas_"
MUMPS = {"ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 60}
# MUMPS's errors that a larger ICNTL(14) cures, and the margin in per cent at which to give up.
_MUMPS_WORKSPACE, _MOST_MARGIN = (-8, -9, -11, -12, -14, -15, -17, -20), 10_000
_METIS = 5
_NO_MEMORY = "there is not enough memory. Use a coarser mesh, or solver='iterative'"
_MUMPS_ERRORS = {
    -5: _NO_MEMORY,
    -6: "the matrix is singular",
    -7: _NO_MEMORY,
    -10: "the matrix is singular to working precision, as extremely thin cells can make it",
    -13: _NO_MEMORY,
    -19: "it needs more memory than ICNTL(23) allows",
    -40: "the matrix is not positive definite to working precision",
}


class Workspace(ExitStack):
    """Destroys PETSc objects on leaving, on all ranks in the same order."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        super().__init__()
        self.comm = comm
        self._options: dict[str, Any] = {}
        # In parallel, petsc4py only sets aside what Python has let go of. This frees it.
        PETSc.garbage_cleanup(comm)

    def own(self, petsc_object: Any) -> Any:
        """Take charge of an object."""
        self.callback(_destroy, petsc_object)
        return petsc_object

    @contextmanager
    def active(self) -> Iterator[None]:
        """Hold the solvers' options in PETSc's database, and turn its errors into ours.

        PETSc reads some options only when it first solves, so all work is done in here.
        """
        database = PETSc.Options()
        before = database.getAll()
        self._set({})
        try:
            yield
        except PETSc.Error as error:
            details = " ".join(str(error).splitlines()[-2:])
            raise SolverError(f"The linear solve failed in PETSc: {details}") from error
        finally:
            for key in self._options:
                if key in before:
                    database[key] = before[key]
                else:
                    database.delValue(key)

    def solver(
        self, matrix: Any, options: Mapping[str, Any], approximation: Any = None, name: str = ""
    ) -> Any:
        """A KSP with options. Its preconditioner is built from ``approximation``, if given."""
        self._set({PREFIX + name + key: value for key, value in options.items()})
        ksp = self.own(PETSc.KSP().create(self.comm))
        ksp.setOptionsPrefix(PREFIX + name)
        ksp.setOperators(matrix, approximation)
        ksp.setFromOptions()
        return ksp

    def set_up(self, ksp: Any) -> None:
        """Factorise, or build the preconditioner. Failure is an error."""
        ksp.setUp()
        while ksp.getPC().getFailedReason() and self._enlarge_mumps_workspace(ksp):
            ksp.getPC().setFailedReason(PETSc.PC.FailedReason.NOERROR)
            ksp.setUp()
        if ksp.getPC().getFailedReason():
            raise SolverError(f"The linear solve failed: {_cause(ksp)}.")

    def solve(self, ksp: Any, right: Array, inner: Any = None) -> Array:
        """The solution for this rank's part of a right-hand side, or of several as columns.

        Failure is an error. ``inner`` is a KSP inside the preconditioner, where it may have begun.
        """
        if right.shape[1:] == (1,):
            return self.solve(ksp, right[:, 0], inner)[:, None]
        with ExitStack() as stack:
            x, b = (
                stack.enter_context(_wrapped(self.comm, a)) for a in (np.zeros_like(right), right)
            )
            run = ksp.solve if right.ndim == 1 else ksp.matSolve
            run(b, x)
            while ksp.getConvergedReason() < 0 and self._enlarge_mumps_workspace(inner or ksp):
                ksp.getPC().setFailedReason(PETSc.PC.FailedReason.NOERROR)
                x.zeroEntries()
                run(b, x)
            if ksp.getConvergedReason() < 0 or not np.isfinite(x.norm()):
                culprit = inner if inner and inner.getConvergedReason() < 0 else ksp
                raise SolverError(f"The linear solve failed: {_cause(culprit)}.")
            return np.array(x.array_r if right.ndim == 1 else x.getDenseArray())

    def _enlarge_mumps_workspace(self, ksp: Any) -> bool:
        """If MUMPS underestimated its workspace, as it can in parallel, prepare another attempt."""
        if (factor := _mumps_factor(ksp)) is None:
            return False
        margin = factor.getMumpsIcntl(14)  # In per cent
        if factor.getMumpsInfog(1) not in _MUMPS_WORKSPACE or margin > _MOST_MARGIN:
            return False
        self._set({f"{ksp.getOptionsPrefix()}mat_mumps_icntl_14": 2 * max(margin, 0) + 100})
        matrices = ksp.getOperators()
        ksp.reset()
        ksp.setOperators(*matrices)
        return True

    def _set(self, options: Mapping[str, Any]) -> None:
        self._options.update(options)
        for key, value in self._options.items():
            PETSc.Options()[key] = value

    def assembled(self, rows: int, numbers: Array, matrices: Array) -> Any:
        """The sum of small matrices, each with a row of global numbers. This rank has ``rows``."""
        matrix = self.own(PETSc.Mat().createAIJ(((rows, None),) * 2, comm=self.comm))
        matrix.setUp()
        add_blocks(matrix, numbers, matrices)
        matrix.assemble()
        return matrix

    def blocked(self, kind: str, block: int, owned: int, numbers: Array) -> Any:
        """An empty square matrix of blocks, with room for the cells' matrices.

        This rank has ``owned`` block rows. ``numbers`` (cell, block) are global, or negative.
        """
        counts = _room(self.comm, owned, numbers, is_upper=kind == "sbaij")
        check_size(self.comm, counts.sum() * block**2)
        matrix = self.own(PETSc.Mat().create(self.comm))
        matrix.setSizes(((owned * block, None),) * 2, block)
        matrix.setType(kind)
        if kind == "aij":  # Counted in single rows and columns.
            counts = block * counts.repeat(block, axis=0)
        matrix.setPreallocationNNZ(tuple(counts.T.astype(PETSc.IntType)) if len(counts) else (0, 0))
        if kind == "sbaij":
            matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        return matrix


@contextmanager
def workspace(comm: MPI.Intracomm) -> Iterator[Workspace]:
    """A workspace that is active for as long as it lives."""
    with Workspace(comm) as work, work.active():
        yield work


def mumps_by_blocks(block: int) -> dict[str, Any]:
    """Options by which MUMPS orders whole blocks, which is much quicker than single unknowns.

    Left to itself it would take a graph of blocks for small, and not use nested dissection.
    """
    ordering = {"mat_mumps_icntl_7": _METIS} if PETSc.Sys.hasExternalPackage("metis") else {}
    return {"mat_mumps_icntl_15": -block, **ordering} if block > 1 else ordering


def set_near_nullspace(work: Workspace, matrix: Any, motions: Array) -> None:
    """Tell algebraic multigrid of the rigid motions, given as (block, unknown, motion)."""
    vectors: list[Any] = []
    for motion in np.moveaxis(motions, -1, 0):
        vector = work.own(matrix.createVecRight())
        vector.array = motion.ravel()
        for earlier in vectors:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
        vectors.append(vector)
    matrix.setNearNullSpace(work.own(PETSc.NullSpace().create(vectors=vectors, comm=work.comm)))


def users_options(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Those under ``PREFIX`` in PETSc's database, and over them a dict's."""
    everything = {**PETSc.Options(PREFIX).getAll(), **(given or {})}
    return {key.lstrip("-"): value for key, value in everything.items()}


def steers(options: Mapping[str, Any]) -> bool:
    """Whether any option changes a solver, and does not just ask it to report."""
    return not all(re.search("view|monitor|converged", key) for key in options)


def add_blocks(matrix: Any, numbers: Array, matrices: Array) -> None:
    """Add small matrices, each with a row of global block numbers. They may end before it does."""
    if len(numbers):
        numbers = numbers[:, : matrices.shape[1] // matrix.getBlockSize()].astype(PETSc.IntType)
        values = matrices.reshape(len(numbers), -1)
        matrix.setValuesBlockedRCV(numbers, numbers, values, PETSc.InsertMode.ADD_VALUES)


def graph_of(numbers: Array, size: int) -> csr_array:
    """Which nodes share a cell, given as (cell, node). Each is its own neighbour."""
    cells, columns = np.nonzero(numbers >= 0)
    entries = (np.ones(len(cells), bool), (cells, numbers[cells, columns]))
    incidence = coo_array(entries, shape=(len(numbers), size)).tocsr()
    return csr_array(incidence.T @ incidence + eye_array(size, dtype=bool))


def check_size(comm: MPI.Intracomm, entries: float) -> None:
    """PETSc's integer must hold a rank's blocks times the square of their size."""
    most, limit = largest(comm, entries), np.iinfo(PETSc.IntType).max
    if most > limit:
        raise SolverError(
            f"The linear solve is too large: one rank would hold {most:.3g} entries of the matrix, "
            f"and this PETSc's integers count to {limit:.3g}. Use more ranks."
        )


def _room(comm: MPI.Intracomm, owned: int, numbers: Array, is_upper: bool) -> Array:
    """For each owned row, the most blocks that it has in its own rank's columns and in others."""
    starts = np.cumsum([0, *comm.allgather(owned)])
    present = np.unique(numbers[numbers >= 0])
    graph = graph_of(np.where(numbers >= 0, np.searchsorted(present, numbers), -1), len(present))
    rows, columns = (triu(graph) if is_upper else graph.tocoo()).coords

    # A pair that several ranks see is counted by each, which leaves a little room to spare.
    owners = np.searchsorted(starts, present, side="right") - 1
    is_beyond = owners[columns] != owners[rows]
    counts = np.bincount(2 * rows + is_beyond, minlength=2 * len(present)).reshape(-1, 2)
    router, first = Router(comm, owners), starts[comm.rank]
    room = sum_by(router.send(present) - first, router.send(counts), owned)
    own, beyond = owned - is_upper * np.arange(owned), starts[-1] - is_upper * first - owned
    return np.minimum(room, np.column_stack([own, np.full(owned, beyond)]))


def _destroy(petsc_object: Any) -> None:
    """PCFIELDSPLIT cannot be destroyed after an inner solve fails, which is reported instead."""
    with suppress(PETSc.Error):
        petsc_object.destroy()


@contextmanager
def _wrapped(comm: MPI.Intracomm, rows: Array) -> Iterator[Any]:
    """A vector or a dense matrix with a copy of this rank's rows."""
    if rows.ndim == 1:
        result = PETSc.Vec().create(comm)
        result.setSizes((len(rows), None))
        result.setType("standard")
        result.array[:] = rows
    else:
        result = PETSc.Mat().createDense(((len(rows), None), (None, rows.shape[1])), comm=comm)
        result.setUp()
        result.getDenseArray()[:] = rows
        result.assemble()
    try:
        yield result
    finally:
        result.destroy()


def _mumps_factor(ksp: Any) -> Any:
    """MUMPS's factor, if it is the preconditioner. Otherwise ``None``."""
    pc = ksp.getPC()
    is_mumps = pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"
    return pc.getFactorMatrix() if is_mumps else None


def _cause(ksp: Any) -> str:
    """Why a solve failed."""
    if (factor := _mumps_factor(ksp)) is not None and (code := factor.getMumpsInfog(1)) < 0:
        meaning = "it ran out of workspace" if code in _MUMPS_WORKSPACE else _MUMPS_ERRORS.get(code)
        codes = f"MUMPS stopped with INFOG(1) = {code}, INFOG(2) = {factor.getMumpsInfog(2)}"
        return f"{codes}: {meaning}" if meaning else codes
    reason = ksp.getConvergedReason()
    if ksp.getPC().getFailedReason():
        failure = _name_of(PETSc.PC.FailedReason, ksp.getPC().getFailedReason())
        return f"PETSc's {ksp.getPC().getType()} preconditioner broke down ({failure})"
    if reason > 0:
        return f"PETSc's {ksp.getType()} solver gave numbers that are not finite"
    return (
        f"PETSc's {ksp.getType()} solver did not converge in {ksp.getIterationNumber()} "
        f"iterations ({_name_of(PETSc.KSP.ConvergedReason, reason)})"
    )


def _name_of(enumeration: Any, code: int) -> str:
    return next((name for name, value in vars(enumeration).items() if value == code), str(code))
