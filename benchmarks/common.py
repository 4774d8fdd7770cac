"""The cantilever that every program solves, and the record that each prints.

The unit square or cube, E = 1, clamped on x = 0 and pulled down by a unit traction on x = 1.
"""

import json
import resource
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any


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
