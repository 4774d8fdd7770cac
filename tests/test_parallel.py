"""Everything again on three ranks."""

import sys

import pytest
from helpers import COMM, ROOT, run

pytestmark = [pytest.mark.serial, pytest.mark.skipif(COMM.size > 1, reason="starts its own ranks")]
SERIAL_FILES = {"test_parallel.py", "test_elements.py", "test_package.py", "test_demos.py"}


@pytest.mark.parametrize(
    "name", sorted({path.name for path in ROOT.glob("tests/test_*.py")} - SERIAL_FILES)
)
def test_on_three_ranks(name):
    arguments = ["-x", "-q", "-m", "not serial", "-p", "no:cacheprovider", f"tests/{name}"]
    done = run(sys.executable, "-m", "pytest", *arguments, ranks=3, timeout=420, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" passed") == 3
