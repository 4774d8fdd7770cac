"""What the benchmarks share: running a program in a process of its own, and its record."""

import json
import os
import resource
import subprocess
import sys
import venv
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

HERE = Path(__file__).parent
NGSOLVE, GMSH = "ngsolve==6.2.2608", "gmsh==4.15.2"
#: For each steel part in meshes/: the loaded boundary, its traction, the exact strain energy, and
#: the error to reach. The energies are from NGSolve's displacement elements of degree 3 to 7.
SOLIDS = {
    "lug": ("hole", (0, -10, 0), 96.914, 0.02),
    "sheet": ("load", (0.1, 0, -0.2), 16.580, 0.03),
    "shaft": ("load", (100, 0, 0), 984.2786, 0.01),
}
YOUNG, POISSON = 210e3, 0.3
Result = dict[str, Any]


def launch(
    script: str, *arguments: object, python: object = sys.executable, ranks: int = 1
) -> Result:
    """Run one program, and return its record."""
    command = ["mpirun", "-n", ranks] * (ranks > 1) + [python, HERE / script, *arguments]
    done = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True, timeout=1800)
    return json.loads(done.stdout.splitlines()[-1])


def ngsolve_python() -> Path:
    """NGSolve brings its own BLAS and OpenCASCADE, so it is kept apart."""
    folder = HERE / ".ngsolve"
    python = folder / "bin" / "python"
    if not (folder / (NGSOLVE + GMSH)).exists():
        venv.create(folder, with_pip=True)
        subprocess.run([python, "-I", "-m", "pip", "install", "-q", NGSOLVE, GMSH], check=True)
        (folder / (NGSOLVE + GMSH)).touch()
    return python


class Record:
    """Seconds for each phase, from the finished mesh on."""

    def __init__(self) -> None:
        self.phases: dict[str, float] = {}

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time a block."""
        start = perf_counter()
        yield
        self.phases[name] = perf_counter() - start

    def show(self, **results: Any) -> None:
        """Print the record as one line of JSON."""
        print(json.dumps({"phases": self.phases, **results}))


def processor_seconds() -> float:
    """Of this process and of its children, among which is Gmsh."""
    living = Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()
    fields = (Path(f"/proc/{child}/stat").read_text().rsplit(")")[-1].split() for child in living)
    ticks = sum(int(own[11]) + int(own[12]) for own in fields)
    return sum(os.times()[:4]) + ticks / os.sysconf("SC_CLK_TCK")


def peak_gigabytes() -> float:
    """This process's peak resident memory."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def show_table(header: list[str], rows: list[list[Any]]) -> None:
    """Print a Markdown table, with three digits of each float."""
    for row in (header, ["---"] * len(header), *rows):
        cells = (
            "" if x is None else f"{x:#.3g}".rstrip(".") if isinstance(x, float) else x for x in row
        )
        print("|", " | ".join(map(str, cells)), "|")
    print(flush=True)
