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
from ..geometry.domain import Domain
from ..geometry.locate import Locator
from ..reading.reader import domain_of
from ..report import wording
from ..report.answers import answers
from ..report.contacts import contact_lines, contact_notes
from ..report.linearity import linearity_notes
from ..report.summary import Outcome, history_row, of_body, of_case
from ..solver.structure import Structure
from . import output
from .case import Case, read_case
from .cores import check_cores, ranks_for
from .info import separate_parts
from .ranks import Command, NotStartedError, is_launched, run_on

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
    doubts = on_root(comm, case.doubts)
    if isinstance(launch, Command):
        tables = launch.tables
        warned += doubts + (tables.notes if tables else [])  # The command has printed them.
    else:
        words, cores = launch
        check_cores(cores, comm)
        warn(doubts)
        tables = case.first_mesh(comm)
        if tables and not is_launched(comm) and (ranks := cores or ranks_for(case, tables)) > 1:
            try:
                return run_on(ranks, words, tables)
            except NotStartedError as error:
                warn([f"Running on one core, as {ranks} ranks did not start: {error}."])

    problem = case.problem(domain_of(tables, comm))
    if problem.domain.skeleton.parts[0] > 1:  # Rigid faces or a contact may join them.
        warn(separate_parts(Structure(problem.model).free.num_clusters))
    _check_probes(case, problem.domain)

    settings = case.settings(problem.domain.dim)
    run = _Run(case, folder, comm, warned)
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
        self.request = case.request(comm)
        self._history: list[dict[str, Any]] = []
        self._last: Step | None = None
        self._saved_at = monotonic()

    def record(self, step: Step) -> None:
        """Take a complete step."""
        units = self.request.units
        row = history_row(Outcome.of(step), units)
        if step.cases:
            row["cases"] = {n: history_row(Outcome.of(own), units) for n, own in step.cases.items()}
        self._last, self._history = step, [*self._history, row]
        print(
            f"{step.num_cells:9d} cells   strain energy {wording.energy_text(row):<12} "
            f"relative error {step.estimate.relative:.3e}",
            *(
                f"  {n} {wording.result_words(own, units)[0].value}"
                for n, own in row["results"].items()
            ),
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
                f"cells, is in {folder}. {wording.error_words(summary, self.request.units)}",
                file=sys.stderr,
                flush=True,
            )

    def finish(self) -> int:
        """Write the results, and return the exit status."""
        folder, summary = self._write(None)
        on_root(self._comm, lambda: output.remove_unfinished(folder))
        lines = [
            self.request.units_words(summary["dimension"]),
            wording.error_words(summary, self.request.units),
            *wording.result_lines(summary),
            *contact_lines(summary),
        ]
        holds, _, moves, weighs = answers(summary)  # The results have said where it is worst.
        lines += [f"{own.question} {own.answer}. {own.detail}" for own in (holds, moves, weighs)]
        lines.append(f"Results are in {folder}.")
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
            folder = on_root(self._comm, lambda: output.place_for_unfinished(self._folder))
        with progress.task("writing the results"):
            summary = self._summary(self._last, stopped)
            output.write_results(folder, self.request, self._last, summary)
        self._saved_at = monotonic()
        return folder, summary

    def _summary(self, step: Step, stopped: str | None) -> dict[str, Any]:
        """``stopped`` says why the run ended early, if it did."""
        tables, steps = self._case.tables, step.cases or {"": step}
        is_asked = tables.adapt and (
            tables.adapt.tol or any(r.atol for r in tables.result.values())
        )
        cases = {name: of_case(self.request, Outcome.of(own)) for name, own in steps.items()}
        shown = next(name for name, own in steps.items() if own.solution is step.solution)
        notes = [
            n for name, own in steps.items() for n in linearity_notes(own.solution.fields, name)
        ]
        notes += [
            n for name, own in steps.items() for n in contact_notes(own.solution.fields, name)
        ]
        if stopped:
            notes = [*self._warned, *notes, f"The run did not finish: {stopped}"]
        else:
            warn(notes)
        return {
            **of_body(self.request, step.solution.fields.model),
            **cases[shown],
            "converged": not stopped and (step.converged or not is_asked),
            "finished": not stopped,
            "warnings": notes if stopped else self._warned,
            "case": shown if step.cases else None,
            "cases": {
                name: {**cases[name], "file": output.case_file_name(number, name)}
                for number, name in enumerate(step.cases, 1)
            },
            "history": self._history,
        }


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
