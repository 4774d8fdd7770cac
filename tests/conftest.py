import gc
import shutil
import tempfile
from pathlib import Path

from mpi4py import MPI

import pytest


@pytest.fixture
def folder():
    """A temporary folder that all ranks share."""
    comm = MPI.COMM_WORLD
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(path)


@pytest.fixture(autouse=True, scope="module")
def collect_garbage():
    """Free communicators at the same point on all ranks."""
    yield
    gc.collect()
