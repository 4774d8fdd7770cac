"""Interrupts that reach all ranks at the same point, so that they can still write results."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_received: list[int] = []
_ignoring: list[bool] = []


@contextmanager
def handled(comm: MPI.Intracomm) -> Iterator[None]:
    """Turn Ctrl-C and SIGTERM into ``KeyboardInterrupt``. A second signal ends the process.

    A single rank raises at once. Several ranks raise at their next ``together``, as a rank that
    left a collective call alone would leave the others waiting.
    """

    def handle(number: int, _: object) -> None:
        for other in _SIGNALS:
            signal.signal(other, signal.SIG_DFL)
        _received.append(number)
        if comm.size == 1 and not _ignoring:
            raise KeyboardInterrupt

    can_handle = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handle) for number in _SIGNALS if can_handle}
    try:
        yield
    finally:
        _received.clear()
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def ignored() -> Iterator[None]:
    """Let a block run to its end in spite of a first signal."""
    _ignoring.append(True)
    try:
        yield
    finally:
        _ignoring.pop()


def pending() -> KeyboardInterrupt | None:
    """The interrupt to raise, if a signal has come to this rank and not been acknowledged."""
    return KeyboardInterrupt() if _received and not _ignoring else None


def acknowledge(comm: MPI.Intracomm) -> bool:
    """Whether a signal has come to any rank. From here on, none is pending."""
    came = comm.allreduce(bool(_received), MPI.LOR)
    if came:  # On a rank that it has yet to reach, it would pass for a new one.
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_DFL if _received else signal.SIG_IGN)
    _received.clear()
    return bool(came)
