"""The C functions in ``c/``, which are compiled when first needed and then kept in the cache."""

import ctypes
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
from scipy.linalg import cython_blas

from .jit import compiling
from .parallel import together

_FOLDER = Path(__file__).parent / "c"
_FILES = ("dense.c", "tensors.c", "forms.c")
_INCLUDES = "#include <math.h>\n#include <stdint.h>\n#include <stdlib.h>\n"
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
    module.lib.use_blas(_address(cython_blas.__pyx_capi__["dgemm"]))
    return module


def _address(capsule: object) -> int:
    """The function in one of the capsules by which SciPy lends its BLAS to compiled code."""
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    name = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return int(pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name))
