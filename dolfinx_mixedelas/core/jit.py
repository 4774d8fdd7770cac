"""A compiler cache that survives a run killed while compiling.

FFCx marks a compilation in progress by its ``.c`` file, and every later run that needs the
same form waits on that file and fails. This package compiles in a folder of its own, under
a lock that the system drops when its holder dies. An unfinished entry that the holder of
the lock finds is therefore dead, and can be removed.
"""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx import jit

from .parallel import together


@contextmanager
def compiling(comm: MPI.Intracomm) -> Iterator[dict[str, Any]]:
    """Hold the cache, and give the ``jit_options`` that compile into it."""
    cache = Path(jit.get_options()["cache_dir"]) / "mixedelas"
    with ExitStack() as stack:
        with together(comm):
            if comm.rank == 0:
                cache.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context((cache / "lock").open("w"))
                with suppress(OSError):  # Some cluster file systems have no locks.
                    fcntl.flock(lock, fcntl.LOCK_EX)
                    _remove_unfinished(cache)
        yield {"cache_dir": cache}


def _remove_unfinished(cache: Path) -> None:
    names = {path.name for path in cache.iterdir()}
    for name in names:
        if name.endswith(".c") and f"{name}.cached" not in names:
            (cache / name).unlink()
