"""From a STEP file to a guaranteed deflection.

    ./run python benchmarks/published.py [--peaks] PEER FILE...

Each FILE is a case with the boundaries "held" and "loaded" and the result "deflection", or a part,
which gets the case that ``init`` writes. Its result "peak" is left out, unless ``--peaks`` is
given. PEER is a script that solves such a case once with NGSolve, and prints JSON with its
"seconds"; or else "none".

"ours" is the processor time on one core from the file to the interval, as the peer's is. "command"
is the clock time of ``mixedelas solve``, with its imports and its report, on the cores that it
takes. Its memory is the peak of the sum over all its processes.
"""

import json
import re
import subprocess
import sys
import tempfile
import tomllib
from contextlib import suppress
from pathlib import Path
from time import perf_counter, sleep
from typing import Any

import numpy as np
from common import Result, launch, ngsolve_python, show_table

COMMAND = [sys.executable, "-m", "dolfinx_mixedelas"]
SECONDS_ALLOWED = 600
WITH_PEAKS = "--peaks" in sys.argv


def case_for(file: Path, folder: Path) -> Path:
    """A copy of a case, or the one that ``init`` writes."""
    case = folder / f"{file.stem}.toml"
    if file.suffix == ".toml":
        text = file.read_text()
        mesh = file.parent.resolve() / tomllib.loads(text)["mesh"]
        text = re.sub(r"(?m)^mesh = .*", lambda _: f"mesh = {json.dumps(str(mesh))}", text)
    else:
        subprocess.run([*COMMAND, "init", file, "--out", case], stdout=subprocess.DEVNULL)
        if not case.exists():  # It has said why.
            return case
        text = case.read_text()
    case.write_text(text if WITH_PEAKS else text.replace("[result.peak]\npeak = true\n", ""))
    return case


def memories(process: int) -> list[dict[str, int]]:
    """The kinds of resident memory of a process and of each below it, in bytes."""
    with suppress(OSError):
        folder = Path(f"/proc/{process}")
        kinds = re.findall(r"Rss(\w+):\s+(\d+)", (folder / "status").read_text())
        children = (folder / "task" / str(process) / "children").read_text().split()
        below = [each for child in children for each in memories(int(child))]
        return [{kind: 1024 * int(size) for kind, size in kinds}, *below]
    return []


def gigabytes(process: int) -> float:
    """The memory of them all. They share their libraries, which count once."""
    found = [each for each in memories(process) if each]
    libraries = max((each["File"] for each in found), default=0)
    return (libraries + sum(each["Anon"] + each["Shmem"] for each in found)) / 1e9


def whole_command(case: Path) -> Result:
    """The exit status, the clock time, the memory, the summary and the last message."""
    start, peak, out = perf_counter(), 0.0, case.with_suffix("")
    words = [*COMMAND, "solve", case, "--out", out]
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=log)
        while process.poll() is None:
            peak = max(peak, gigabytes(process.pid))
            if perf_counter() - start > SECONDS_ALLOWED:
                process.terminate()
            sleep(0.25)
        log.seek(0)
        said = log.read().strip().splitlines()[-1:]
    summary = out / "summary.json"
    found = json.loads(summary.read_text()) if summary.exists() else None
    times = {"seconds": perf_counter() - start, "gigabytes": peak}
    return {"status": process.returncode, **times, "summary": found, "said": said}


def row(case: Path, peer: str) -> list[Any]:
    """All figures of one case."""
    command = whole_command(case)
    if not command["summary"]:
        return [case.stem, command["status"], *command["said"], *[None] * 7]
    result, history = command["summary"]["results"]["deflection"], command["summary"]["history"]
    interval = f"{result['lower']:.4g} to {result['upper']:.4g}"
    interval += "" if result["guaranteed"] else f" (not guaranteed: {result['reason']})"
    if WITH_PEAKS:
        spots = command["summary"]["results"]["peak"]["spots"]
        finite = [f"{s['lower']:.3g} to {s['upper']:.3g}" for s in spots if not s["singular"]]
        interval = finite[0] if finite else "all singular"
    if command["status"]:
        interval += f" ({command['said'][0]})"
    cells = " → ".join(f"{step['num_cells']:,}" for step in history)
    ours = theirs = ratio = whole = None
    if peer != "none":
        ours = None if WITH_PEAKS else launch("published_with_mixedelas.py", case)["seconds"]
        with suppress(subprocess.SubprocessError):  # It cannot mesh every part.
            theirs = float(launch(peer, case, python=ngsolve_python())["seconds"])
            ratio, whole = ours and ours / theirs, command["seconds"] / theirs
    times = [ours, theirs, ratio, command["seconds"], whole, command["gigabytes"]]
    return [case.stem, command["status"], interval, cells, *times]


def main(peer: str, files: list[Path]) -> None:
    """Print the table, with the geometric means of the ratios."""
    launch("parts_with_mixedelas.py", "sheet", 1)  # Warms the compiler cache.
    with tempfile.TemporaryDirectory() as folder:
        rows = []
        for file in files:
            rows.append(row(case_for(file, Path(folder)), peer))
            print(*rows[-1], file=sys.stderr, flush=True)
    ratios = [[own[column] for own in rows if own[column]] for column in (6, 8)]
    ours, whole = (float(np.exp(np.log(own).mean())) if own else None for own in ratios)
    rows.append(["geometric mean", *[None] * 5, ours, None, whole, None])
    result = "highest finite peak" if WITH_PEAKS else "deflection"
    header = ["part", "status", result, "cells", "ours, s", "peer, s", "ratio"]
    show_table([*header, "command, s", "ratio", "GB"], rows)


WORDS = [word for word in sys.argv[1:] if word != "--peaks"]
if len(WORDS) < 2:
    sys.exit(__doc__)
main(WORDS[0] if WORDS[0] == "none" else str(Path(WORDS[0]).resolve()), [*map(Path, WORDS[1:])])
