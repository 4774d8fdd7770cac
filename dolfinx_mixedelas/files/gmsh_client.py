"""The caller's side of the Gmsh process."""

import pickle
import subprocess
import sys
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError


class Gmsh:
    """A Gmsh process for one file. It lives as long as a domain needs its CAD model.

    Attributes:
        height: The constant z of a plane model.
    """

    def __init__(self, path: Path) -> None:
        self._path, self.height = path, 0.0
        command = [sys.executable, "-P", str(Path(__file__).with_name("gmsh_server.py"))]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        self.close = weakref.finalize(self, _stop, self._process)

    def ask(self, request: str, *arguments: Any) -> Any:
        """The result of one of the server's methods."""
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        try:
            pickle.dump((request, arguments), requests)
            requests.flush()
            status, answer = pickle.load(answers)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            status, answer = "failed", "it stopped. The file is damaged, or it calls Exit"
        if status == "missing":
            raise ImportError(
                f"Gmsh cannot be loaded: {answer}. It needs `pip install gmsh`, and on Debian "
                "`apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1`."
            )
        if status == "failed":
            raise InputError(
                f"Gmsh failed on {self._path}: {' '.join(answer.split()).rstrip('.')}."
            )
        return answer

    def project(self, entities: Array, points: Array) -> Array:
        """The nearest points on curved entities."""
        dim = points.shape[1]
        padded = np.pad(points, ((0, 0), (0, 3 - dim)), constant_values=self.height)
        return self.ask("project", entities, padded)[:, :dim]


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    with suppress(OSError), process:
        pass
