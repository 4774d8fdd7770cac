"""The C functions in ``c/``, which are compiled when first needed and then kept in the cache."""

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

from .jit import compiling
from .parallel import together

_FOLDER = Path(__file__).parent / "c"
_FILES = ("product.c", "dense.c", "cells.c", "blocks.c", "tensors.c", "forms.c")
_INCLUDES = "".join(f"#include <{name}.h>\n" for name in ("math", "stdint", "stdlib", "string"))
_DTYPES = {"double": np.float64, "long": np.long, "int": np.intc, "uint8_t": np.uint8}
_SINGULAR, _NO_MEMORY = 1, 2


def load(comm: MPI.Intracomm) -> None:
    """Compile now, so that a failure is raised on all ranks. ``call`` is not collective."""
    with together(comm):
        _module()


def call(name: str, *arguments: Any) -> None:
    """Call a function. An array that it writes must be contiguous, and of its C type."""
    ffi, function = _module().ffi, getattr(_module().lib, name)

    def convert(argument: Any, kind: Any) -> Any:
        if kind.kind != "pointer":
            return argument
        if argument is None:
            return ffi.NULL
        array = np.ascontiguousarray(argument, _DTYPES[kind.item.cname])
        return ffi.from_buffer(f"{kind.item.cname}[]", array)

    status = function(*map(convert, arguments, ffi.typeof(function).args))
    if status == _SINGULAR:
        raise np.linalg.LinAlgError("Singular matrix")
    if status == _NO_MEMORY:
        raise MemoryError


@cache
def _module() -> Any:
    header = (_FOLDER / "native.h").read_text("utf-8")
    source = _INCLUDES + "".join((_FOLDER / name).read_text("utf-8") for name in _FILES)
    with compiling(MPI.COMM_SELF, tuned=True) as options:
        flags = options["cffi_extra_compile_args"]
        name = f"mixedelas_native_{zlib.crc32(repr([source, flags]).encode())}"
        path = options["cache_dir"] / (name + sysconfig.get_config_var("EXT_SUFFIX"))
        if not path.exists():
            builder = cffi.FFI()
            builder.cdef(header)
            builder.set_source(name, source, extra_compile_args=flags)
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:  # No stub if killed
                Path(builder.compile(folder)).replace(path)
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification and specification.loader
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module
