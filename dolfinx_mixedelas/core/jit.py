"""A compiler cache that survives a run killed while compiling.

FFCx marks a compilation in progress by its ``.c`` file, and every later run that needs the
same form waits on that file and fails. This package compiles in a folder of its own, under
a lock that the system drops when its holder dies. An unfinished entry that the holder of
the lock finds is therefore dead, and can be removed.
"""

import atexit
import fcntl
import functools
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from cffi import VerificationError

from dolfinx import jit

from .errors import SolverError, warn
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
    cache = _folder(Path(jit.get_options()["cache_dir"]) / "mixedelas")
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
                lock = stack.enter_context((cache / "lock").open("w"))
                with suppress(OSError):  # Some cluster file systems have no locks.
                    fcntl.flock(lock, fcntl.LOCK_EX)
                    _remove_unfinished(cache)
        try:
            yield options
        except (VerificationError, RuntimeError) as error:
            # On several ranks DOLFINx raises its own error in place of CFFI's.
            if not isinstance(error, VerificationError) and "JIT compilation" not in str(error):
                raise
            cause = str(error).strip().splitlines()[-1].rstrip(".")
            raise SolverError(
                f"The C compiler has failed: {cause}. Kernels are compiled on first use, which "
                "needs one, and Python's headers: on Debian `apt-get install gcc python3-dev`, "
                "and in conda `conda install c-compiler`."
            ) from None


@functools.cache
def _folder(cache: Path) -> Path:
    """The cache, or if that cannot be written, a folder that lasts as long as this process."""
    try:
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
        (cache / "lock").open("a").close()
    except OSError as error:
        note = (
            f"The compiler cache {cache} cannot be written: {error.strerror}. So every run "
            "compiles anew. Set XDG_CACHE_HOME to a folder that can be."
        )
        warn([note])
        cache = Path(tempfile.mkdtemp(prefix="mixedelas_"))
        atexit.register(shutil.rmtree, cache, ignore_errors=True)
    return cache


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
