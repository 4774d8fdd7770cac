"""Saying what a long run is doing, on the standard error stream of the first rank.

A run is silent for its first seconds. After that a terminal gets one line that is written over,
and erased at the end. Any other stream gets a new line every few seconds, if it is ``wanted``.
Nothing here communicates.
"""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from time import monotonic

from mpi4py import MPI

# All in seconds: the silence at the start; the time between two lines on a terminal, and on
# another stream; and the pause after which a task starts a new run.
_QUIET, _ON_TERMINAL, _IN_LOG, _PAUSE = 2.0, 0.1, 5.0, 1.0
_ERASE = "\r\x1b[K"


@dataclass
class _Run:
    tasks: list[str] = field(default_factory=list)
    started: float = 0.0
    ended: float = -float("inf")
    spoke: float = -float("inf")
    has_open_line: bool = False
    is_wanted: bool = False


_run = _Run()


@contextmanager
def wanted() -> Iterator[None]:
    """Report even if the stream is no terminal, as under ``mpirun`` it never is."""
    _run.is_wanted = True
    try:
        yield
    finally:
        _run.is_wanted = False


@contextmanager
def task(text: str) -> Iterator[None]:
    """A piece of work, such as ``"solving on 100 cells"``."""
    if not _run.tasks and monotonic() - _run.ended > _PAUSE:
        _run.started = monotonic()
    _run.tasks.append(text)
    try:
        report()
        yield
    finally:
        _run.tasks.pop()
        _run.ended = monotonic()
        erase()


def report(detail: str = "", expected: float = 0.0) -> None:
    """Say how far the present task is, if that is due. The next report is ``expected`` s away."""
    now, setting = monotonic(), os.environ.get("MIXEDELAS_PROGRESS", "")
    if not _run.tasks or now + expected - _run.started < _QUIET or MPI.COMM_WORLD.rank > 0:
        return
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if setting == "0" or not (on_terminal or _run.is_wanted or setting):
        return
    if now + expected - _run.spoke < (_ON_TERMINAL if on_terminal else _IN_LOG):
        return
    line = f"[{now - _run.started:4.0f} s] " + ": ".join(filter(None, [_run.tasks[-1], detail]))
    _run.spoke, _run.has_open_line = now, on_terminal
    _write(_ERASE + line[: shutil.get_terminal_size().columns - 1] if on_terminal else line + "\n")


def erase() -> None:
    """Clear the terminal's line, for other output."""
    if _run.has_open_line:
        _run.has_open_line, _run.spoke = False, -float("inf")
        _write(_ERASE)


def _write(text: str) -> None:
    with suppress(OSError):  # A closed stream is no reason to stop a solve.
        print(text, end="", file=sys.stderr, flush=True)
