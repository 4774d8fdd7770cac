"""The free memory and cores, on the machine and within a container's or a batch job's limits."""

import ctypes
import os
import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

_PROC, _CGROUPS, _CPUS = Path("/proc"), Path("/sys/fs/cgroup"), Path("/sys/devices/system/cpu")
# In the first and the second version of Linux's control groups: the files of the memory's limit and
# of its use, and the name of the file cache that would be given up.
_MEMORY_FILES = (
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
    ("memory.max", "memory.current", "inactive_file"),
)


def free_bytes(comm: MPI.Intracomm) -> float:
    """What all ranks together may still take, if each takes an equal share."""
    with suppress(OSError, AttributeError):  # What the C library has set aside would count as used.
        ctypes.CDLL(None).malloc_trim(0)
    offers = comm.allgather((socket.gethostname(), _free_here()))
    hosts = [host for host, _ in offers]
    return comm.size * min(free / hosts.count(host) for host, free in offers)


def free_cores() -> int:
    """The cores that this process may use. Two threads of one core count once."""
    threads = (
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )
    cores: set[object] = set(threads)
    with suppress(OSError):
        cores = {
            (_CPUS / f"cpu{i}" / "topology" / "thread_siblings_list").read_text() for i in threads
        }
    quotas = []
    for folder, is_second in _groups("cpu"):
        with suppress(OSError, ValueError):  # A quota may be "max".
            names = ["cpu.max"] if is_second else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
            quota, period = map(
                int, " ".join((folder / name).read_text() for name in names).split()
            )
            quotas += [quota // period] * (quota > 0)
    return max(min([len(cores), *quotas]), 1)


def _free_here() -> float:
    """That of this process. Where the system does not tell, it is the whole memory."""
    free = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, LookupError, ValueError):
        free = 1024 * _table(_PROC / "meminfo")["MemAvailable:"]
    for folder, is_second in _groups("memory"):
        limit, use, cache = _MEMORY_FILES[is_second]
        with suppress(OSError, LookupError, ValueError):  # A limit may be "max".
            left = int((folder / limit).read_text()) - int((folder / use).read_text())
            free = min(free, left + _table(folder / "memory.stat")[cache])
    return free


def _groups(controller: str) -> Iterator[tuple[Path, bool]]:
    """The folders of the process's control group and those above, and if they are of version 2."""
    lines = []
    with suppress(OSError):
        lines = (_PROC / "self" / "cgroup").read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            for group in (Path(path), *Path(path).parents):  # A container sees only the last ones.
                yield _CGROUPS / controllers / group.relative_to("/"), not controllers


def _table(path: Path) -> dict[str, float]:
    rows = map(str.split, path.read_text().splitlines())
    return {row[0]: float(row[1]) for row in rows}
