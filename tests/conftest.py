import gc
import os
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mpi4py import MPI

import pytest
from helpers import ROOT, run

# On a busy machine any run may be slow enough to report, which tests of its output do not expect.
os.environ["MIXEDELAS_PROGRESS"] = "0"


def is_three_rank_run(item):
    return item.path.name == "test_parallel.py"


def pytest_collection_modifyitems(items):
    items.sort(key=is_three_rank_run)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_sessionfinish(exitstatus):
    """After reporting a failure, end the other ranks too. They may be waiting for this one."""
    yield
    if exitstatus and MPI.COMM_WORLD.size > 1:
        sys.stdout.flush()
        MPI.COMM_WORLD.Abort(int(exitstatus))


@pytest.fixture(autouse=True, scope="session")
def three_rank_runs(request):
    """For each test file that is to run on three ranks, that run. They go one after another."""

    def on_three_ranks(name):
        arguments = ["-x", "-q", "-m", "not serial", "-p", "no:cacheprovider", f"tests/{name}"]
        return run(sys.executable, "-m", "pytest", *arguments, ranks=3, timeout=1200, cwd=ROOT)

    wanted = filter(is_three_rank_run, request.session.items if MPI.COMM_WORLD.size == 1 else [])
    names = [item.callspec.params["name"] for item in wanted]
    pool = ThreadPoolExecutor(1)
    yield {name: pool.submit(on_three_ranks, name) for name in names}
    pool.shutdown(cancel_futures=True)


def shared_folder():
    """A temporary folder that all ranks share."""
    comm = MPI.COMM_WORLD
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(path)


folder = pytest.fixture(shared_folder, name="folder")
module_folder = pytest.fixture(shared_folder, scope="module", name="module_folder")


@pytest.fixture(autouse=True, scope="module")
def collect_garbage():
    """Free communicators at the same point on all ranks."""
    yield
    gc.collect()
