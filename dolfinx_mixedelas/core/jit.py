"""A compiler cache that survives a run killed while compiling.

FFCx marks a compilation in progress by its ``.c`` file, and every later run that needs the
same form waits on that file and fails. This package compiles in a folder of its own, under
a lock that the system drops when its holder dies. An unfinished entry that the holder of
the lock finds is therefore dead, and can be removed.
"""

import fcntl
import functools
import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx import jit

from .parallel import together

_QUICK_TO_COMPILE = ["-O2", "-ftree-vectorize"]


@contextmanager
def compiling(
    comm: MPI.Intracomm, tuned: bool = False, large: bool = False
) -> Iterator[dict[str, Any]]:
    """Hold the cache, and give the ``jit_options`` that compile into it.

    With ``tuned``, the code is vectorised for this processor if all ranks have the same one.
    ``large`` says that its loops are long, so that little else is worth the compiler's time.
    """
    cache = Path(jit.get_options()["cache_dir"]) / "mixedelas"
    options: dict[str, Any] = {"cache_dir": cache}
    if tuned:
        flags = [*(_QUICK_TO_COMPILE if large else ["-O3"]), "-g0"]
        if len(set(comm.allgather(processor := _processor()))) == 1 and processor:
            # The flags are part of a kernel's name, so machines can still share the cache.
            flags += ["-march=native", f"-DPROCESSOR={processor}"]
        options["cffi_extra_compile_args"] = flags
    with ExitStack() as stack:
        with together(comm):
            if comm.rank == 0:
                cache.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context((cache / "lock").open("w"))
                with suppress(OSError):  # Some cluster file systems have no locks.
                    fcntl.flock(lock, fcntl.LOCK_EX)
                    _remove_unfinished(cache)
        yield options


@functools.cache
def _processor() -> int:
    """A checksum of an x86 processor's instruction sets, or zero if they are not known."""
    with suppress(OSError), open("/proc/cpuinfo", "rb") as lines:
        return next((zlib.crc32(line) for line in lines if line.startswith(b"flags")), 0)
    return 0


def _remove_unfinished(cache: Path) -> None:
    names = set(os.listdir(cache))  # Several times quicker than pathlib, and this runs often.
    for name in names:
        if name.endswith(".c") and f"{name}.cached" not in names:
            (cache / name).unlink()
