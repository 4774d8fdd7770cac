"""A loop in C that calls a compiled form's kernels on the cells.

Every block of a hybrid form is block diagonal by cells. DOLFINx would assemble it into a sparse
matrix, whose pattern alone costs more than the kernels, and the blocks would then have to be dug
out again.
"""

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

from dolfinx import fem

from ..core.arrays import Array
from ..core.jit import compiling
from ..core.parallel import on_root

_DTYPES = {"double": np.float64, "long": np.long, "int": np.intc, "uint8_t": np.uint8}
_DECLARATION = """
void each_entity(uintptr_t kernel, long count, double *tensors, const long *starts,
                 const double *w, long w_size, const double *c, const double *x, long x_size,
                 const int *cells, const int *facets, const uint8_t *permutations)
"""
_BODY = """
{
    typedef void (*Kernel)(double *, const double *, const double *, const double *,
                           const int *, const uint8_t *, void *);
    for (long i = 0; i < count; i++)
        ((Kernel)kernel)(tensors + starts[i], w + i * w_size, c, x + cells[i] * x_size,
                         facets + i, permutations + i, 0);
}
"""


def run_kernels(msh: Any, compiled: Any, tensors: Array) -> None:
    """Add each integral's kernel into ``tensors`` (cell, facet or a single place, ...)."""
    loop = _loop(msh.comm)
    x = msh.geometry.x[msh.geometry.dofmaps[0][: len(tensors)]]
    msh.topology.create_entity_permutations()
    permutations = msh.topology.get_facet_permutations().reshape(-1, msh.topology.dim + 1)
    constants, coefficients = fem.pack_constants(compiled), fem.pack_coefficients(compiled)
    ufcx, size = compiled.ufcx_form, int(np.prod(tensors.shape[2:]))
    # DOLFINx's Python form does not pass on its lists of entities.
    domains = compiled._cpp_object.domains

    def pointer(array: Array, kind: str) -> Any:
        return loop.ffi.from_buffer(f"{kind}[]", np.ascontiguousarray(array, _DTYPES[kind]))

    for (kind, number), w in coefficients.items():
        entities = domains(kind, number).reshape(-1, 1 if kind == fem.IntegralType.cell else 2)
        cells, facets = entities[:, 0], entities[:, 1:].sum(axis=1)
        places = cells.astype(int) * tensors.shape[1] + facets * (tensors.shape[1] > 1)
        integral = ufcx.form_integrals[ufcx.form_integral_offsets[kind.value] + number]
        loop.lib.each_entity(
            int(compiled.module.ffi.cast("uintptr_t", integral.tabulate_tensor_float64)),
            len(cells),
            pointer(tensors, "double"),
            pointer(places * size, "long"),
            pointer(w, "double"),
            w.shape[1],
            pointer(constants, "double"),
            pointer(x, "double"),
            x.shape[1] * x.shape[2],
            pointer(cells, "int"),
            pointer(facets, "int"),
            pointer(permutations[cells, facets], "uint8_t"),
        )


def _loop(comm: MPI.Intracomm) -> Any:
    """The compiled module with the loop."""
    name = f"mixedelas_loop_{zlib.crc32((_DECLARATION + _BODY).encode())}"
    with compiling(comm) as options:
        path = options["cache_dir"] / (name + sysconfig.get_config_var("EXT_SUFFIX"))
        on_root(comm, lambda: _build(name, path))
    return _load(name, path)


def _build(name: str, path: Path) -> None:
    if path.exists():
        return
    builder = cffi.FFI()
    builder.cdef(_DECLARATION + ";")
    builder.set_source(name, "#include <stdint.h>" + _DECLARATION + _BODY)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:  # A killed run leaves no stub.
        Path(builder.compile(folder)).replace(path)


@cache
def _load(name: str, path: Path) -> Any:
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification and specification.loader
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module
