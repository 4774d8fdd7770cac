"""Small C functions, for loops over cells that NumPy and LAPACK are slow at."""

import importlib.util
import sysconfig
import tempfile
import zlib
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import cffi
import numpy as np

from .arrays import Array
from .jit import compiling
from .parallel import anywhere, on_root

_DTYPES = {"double": np.float64, "long": np.long, "int": np.intc, "uint8_t": np.uint8}


class Native:
    """One C function, which is compiled when it is first needed and then kept in the cache.

    Args:
        declaration: Its head.
        body: Its body, with the braces.
    """

    def __init__(self, declaration: str, body: str) -> None:
        self._declaration, self._source = declaration, f"{declaration}{body}"
        self._name = declaration.split("(")[0].split()[-1]
        self._module: Any = None

    def load(self, comm: MPI.Intracomm) -> None:
        """Compile if need be. This is collective, and calling the function afterwards is not."""
        if not anywhere(comm, self._module is None):
            return
        with compiling(comm, tuned=True) as options:
            flags = options["cffi_extra_compile_args"]
            name = f"mixedelas_{self._name}_{zlib.crc32(repr([self._source, flags]).encode())}"
            path = options["cache_dir"] / (name + sysconfig.get_config_var("EXT_SUFFIX"))
            on_root(comm, lambda: self._build(name, path, flags))
        self._module = _import(name, path)

    def __call__(self, *arguments: Any) -> Any:
        """Call the function. An array that it writes must be contiguous, and of its C type."""
        ffi, function = self._module.ffi, getattr(self._module.lib, self._name)

        def convert(argument: Array, kind: Any) -> Any:
            if kind.kind != "pointer":
                return argument
            array = np.ascontiguousarray(argument, _DTYPES[kind.item.cname])
            return ffi.from_buffer(f"{kind.item.cname}[]", array)

        return function(*map(convert, arguments, ffi.typeof(function).args))

    def _build(self, name: str, path: Path, flags: list[str]) -> None:
        if path.exists():
            return
        builder = cffi.FFI()
        builder.cdef(self._declaration + ";")
        source = f"#include <math.h>\n#include <stdint.h>\n{self._source}"
        builder.set_source(name, source, extra_compile_args=flags)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:  # A killed run leaves no stub.
            Path(builder.compile(folder)).replace(path)


@cache
def _import(name: str, path: Path) -> Any:
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification and specification.loader
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module
