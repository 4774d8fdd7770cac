"""Everything again on three ranks.

These runs go on in the background from the start of the session, as the serial tests leave a core
idle. ``conftest.py`` starts them, and moves the tests here to the end.
"""

import pytest
from helpers import COMM, ROOT

pytestmark = [pytest.mark.serial, pytest.mark.skipif(COMM.size > 1, reason="starts its own ranks")]
SERIAL_FILES = {"test_parallel.py", "test_elements.py", "test_package.py", "test_pages.py"}


@pytest.mark.parametrize(
    "name", sorted({path.name for path in ROOT.glob("tests/test_*.py")} - SERIAL_FILES)
)
def test_on_three_ranks(name, three_rank_runs):
    done = three_rank_runs[name].result()
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" passed") == 3
