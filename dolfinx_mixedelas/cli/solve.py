"""``mixedelas solve``: run a case, and leave the best results that the run got to."""

import sys
import tempfile
from pathlib import Path
from time import monotonic
from typing import Any

from mpi4py import MPI

import numpy as np

from ..adaptivity.loop import adapt
from ..adaptivity.run import Step
from ..core import interrupts, progress
from ..core.errors import InputError, SolverError, warn
from ..core.parallel import on_root
from ..files.reader import domain_of
from ..geometry.domain import Domain
from ..geometry.locate import Locator
from . import results
from .case import Case, read_case
from .cores import check_cores, ranks_for
from .info import separate_parts
from .ranks import Command, NotStartedError, is_launched, run_on
from .summary import history_row, summarise
from .wording import result_lines, result_words, verdict

# A run that is killed, as when memory runs out, gets no chance to write. So a long run saves a
# step whenever this many seconds have passed since it last did.
_SECONDS_BETWEEN_SAVES = 60.0
# A line is checked at this many points before the work starts.
_POINTS_ON_LINE = 200


def solve_case(
    path: Path,
    folder: Path,
    comm: MPI.Intracomm,
    warned: list[str],
    launch: Command | tuple[list[str], int | None],
) -> int:
    """Solve a case file, and return the exit status.

    Args:
        path: The case file.
        folder: Where the results go.
        comm: The ranks.
        warned: Gathers the run's warnings.
        launch: The command that has started these ranks; or else this one's words and ``--cores``.
    """
    case = read_case(path, comm)
    on_root(comm, lambda: _check_writable(folder))
    if isinstance(launch, Command):
        tables = launch.tables
        warned += tables.notes if tables else []  # The command has printed them.
    else:
        words, cores = launch
        check_cores(cores, comm)
        tables = case.first_mesh(comm)
        if tables and not is_launched(comm) and (ranks := cores or ranks_for(case, tables)) > 1:
            try:
                return run_on(ranks, words, tables)
            except NotStartedError as error:
                warn([f"Running on one core, as {ranks} ranks did not start: {error}."])

    problem = case.problem(domain_of(tables, comm))
    warn(separate_parts(problem.domain.skeleton.parts[0]))
    _check_probes(case, problem.domain)

    run = _Run(case, folder, comm, warned)
    settings = case.settings(problem.domain.dim)
    try:
        for step in adapt(problem, **settings):
            run.record(step)
    except BaseException as error:
        # Any other exception may be on this rank alone, and then nothing collective can follow.
        if comm.size > 1 and not isinstance(error, KeyboardInterrupt | InputError | SolverError):
            raise
        # Raised inside one of PETSc's callbacks, an interrupt comes out as another error.
        interrupted = interrupts.acknowledge(comm) or isinstance(error, KeyboardInterrupt)
        run.save_unfinished("it was interrupted." if interrupted else str(error) or repr(error))
        if interrupted:
            raise KeyboardInterrupt from None
        raise
    with interrupts.ignored():  # Only the writing is left, which an interrupt would ask for too.
        return run.finish()


class _Run:
    """The steps so far, and the writing of the last."""

    def __init__(self, case: Case, folder: Path, comm: MPI.Intracomm, warned: list[str]) -> None:
        self._case, self._folder, self._comm, self._warned = case, folder, comm, warned
        self._history: list[dict[str, Any]] = []
        self._last: Step | None = None
        self._saved_at = monotonic()

    def record(self, step: Step) -> None:
        """Take a complete step."""
        row = history_row(step)
        self._last, self._history = step, [*self._history, row]
        print(
            f"{step.num_cells:9d} cells   strain energy {step.solution.strain_energy:<14.9g} "
            f"relative error {step.estimate.relative:.3e}",
            *(f"  {name} {result_words(own)[0].value}" for name, own in row["results"].items()),
            flush=True,
        )
        is_due = self._comm.bcast(monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES)
        if is_due and not step.is_last:
            self._write("it was still running when it saved this step.")

    def save_unfinished(self, cause: str) -> None:
        """Write the last complete step, if there is one, and say so."""
        if self._last is not None:
            folder, summary = self._write(cause)
            print(
                f"The run did not finish. Its last complete step, with {summary['num_cells']} "
                f"cells, is in {folder}. {verdict(summary)}",
                file=sys.stderr,
                flush=True,
            )

    def finish(self) -> int:
        """Write the results, and return the exit status."""
        folder, summary = self._write(None)
        on_root(self._comm, lambda: results.remove_unfinished(folder))
        lines = [verdict(summary), *result_lines(summary), f"Results are in {folder}."]
        print(*lines, f"Open {folder / 'report.html'} in a browser.", sep="\n", flush=True)
        if not summary["converged"]:
            print(self._why_not_converged(summary["num_cells"]), file=sys.stderr)
        return 0 if summary["converged"] else 3

    def _why_not_converged(self, cells: int) -> str:
        settings = self._case.tables.adapt
        assert settings is not None
        tolerance = f"The tolerance {settings.tol}" if settings.tol else "The tolerance"
        advice = "Raise max_cells in [adapt], or use an element of higher degree."
        if cells < settings.max_cells:
            advice = "More cells would not help: loosen it, or give atol to a result that is zero."
        return f"{tolerance} was not reached with {cells} cells. {advice}"

    def _write(self, stopped: str | None) -> tuple[Path, dict[str, Any]]:
        assert self._last is not None
        folder = self._folder
        if stopped:
            folder = on_root(self._comm, lambda: results.place_for_unfinished(self._folder))
        with progress.task("writing the results"):
            summary = summarise(self._case, self._last, self._history, self._warned, stopped)
            results.write_results(folder, self._case, self._last, summary)
        self._saved_at = monotonic()
        return folder, summary


def _check_probes(case: Case, domain: Domain) -> None:
    locator = Locator(domain)
    places: dict[str, Any] = {
        f"probe {name!r}": point for name, point in case.tables.probes.items()
    }
    for name, (start, end) in case.lines.items():
        if not len(start) == len(end) == domain.dim or start == end:
            raise InputError(f"The line {name!r} needs two different points of the body.")
        places[f"line {name!r}"] = np.linspace(start, end, _POINTS_ON_LINE).tolist()
    for what, points in places.items():
        try:
            locator.find(points)
        except InputError as error:
            raise InputError(f"The {what} is misplaced. {error}") from None


def _check_writable(folder: Path) -> None:
    """Fail before the work, not after it, and leave nothing behind."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"Cannot write results to {folder}: {error.strerror}.") from None
