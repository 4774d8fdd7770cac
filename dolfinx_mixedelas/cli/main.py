"""The entry point. Exit status: 0 done, 1 solver failed, 2 bad input, 3 tolerance not reached."""

import argparse
import io
import os
import signal
import sys
import tempfile
import traceback
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path

from mpi4py import MPI

from threadpoolctl import threadpool_limits

from .. import __version__
from ..adaptivity.loop import adapt
from ..core.errors import InputError, SolverError
from ..core.parallel import on_root
from ..files.reader import read_mesh
from ..geometry.locate import Locator
from .case import read_case
from .info import describe, separate_parts
from .results import history_row, summarise, verdict, write_results


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command on all ranks, with only rank 0 speaking."""
    comm = MPI.COMM_WORLD
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    if comm.size == 1:  # PETSc would report a closed pipe, as after `| head`, as a crash.
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    try:
        with ExitStack() as stack:
            if comm.rank > 0:
                stack.enter_context(redirect_stdout(io.StringIO()))
                stack.enter_context(redirect_stderr(io.StringIO()))
            if not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"} & os.environ.keys():
                stack.enter_context(threadpool_limits(1))
            stack.enter_context(warnings.catch_warnings())
            warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
            return _run(_parser().parse_args(arguments), comm)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 141
    except Exception:  # A fault of ours, perhaps on this rank alone: the others must not wait.
        traceback.print_exc()
        if comm.size > 1:
            comm.Abort(1)
        return 1


def _run(options: argparse.Namespace, comm: MPI.Intracomm) -> int:
    try:
        if options.command == "info":
            print(describe(read_mesh(options.mesh, comm, size=options.size)))
            return 0
        return _solve(options.case, options.out or Path(f"out_{options.case.stem}"), comm)
    except (InputError, SolverError, ImportError) as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        return 2 if isinstance(error, InputError) else 1


def _solve(path: Path, folder: Path, comm: MPI.Intracomm) -> int:
    case = read_case(path, comm)
    on_root(comm, lambda: _check_writable(folder))
    problem = case.problem(path.parent, comm)
    for note in separate_parts(problem.domain):
        print(note, flush=True)
    locator = Locator(problem.domain)
    for name, point in case.probes.items():
        try:
            locator.find(point)
        except InputError as error:
            raise InputError(f"The probe {name!r} is misplaced. {error}") from None

    history = []
    settings = case.adapt.model_dump() if case.adapt else {"max_cells": 1}
    for step in adapt(problem, solver=case.solver, **settings):
        history.append(history_row(step))
        print(
            f"{step.num_cells:9d} cells   strain energy {step.solution.strain_energy:<14.9g}"
            f"relative error {step.estimate.relative:.3e}",
            flush=True,
        )
    summary = summarise(case, step, history)
    write_results(folder, step, summary)
    print(f"{verdict(summary)}\nResults are in {folder}.", flush=True)
    if not summary["converged"]:
        print(
            f"The tolerance {summary['tolerance']:g} was not reached with {step.num_cells} cells. "
            "Raise max_cells in [adapt], or use an element of higher degree.",
            file=sys.stderr,
        )
    return 0 if summary["converged"] else 3


def _check_writable(folder: Path) -> None:
    """Fail before the work, not after it, and leave nothing behind."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"Cannot write results to {folder}: {error.strerror}.") from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "mixedelas",
        description="Linear elasticity with a guaranteed error bound. Runs under mpirun too.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    solve = commands.add_parser("solve", help="solve a case file")
    solve.add_argument("case", type=Path, help="a TOML case file")
    solve.add_argument(
        "--out", type=Path, metavar="DIR", help="the folder for results (default: out_CASE)"
    )
    info = commands.add_parser("info", help="list the groups of a mesh")
    info.add_argument("mesh", type=Path, help="a .msh, .geo, .step or .brep file")
    info.add_argument("--size", type=float, help="the largest cell size for a CAD file")
    return parser
