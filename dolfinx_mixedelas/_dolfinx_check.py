"""Imported first: loads MPI before DOLFINx, as its wheel needs, or says how to get DOLFINx."""

_ADVICE = (
    "dolfinx_mixedelas needs DOLFINx 0.11 with petsc4py and real double precision, but {}. On "
    'x86-64 Linux: pip install "dolfinx-mixedelas[binary]". Elsewhere: conda install -c '
    "conda-forge fenics-dolfinx=0.11, or use the official Docker image dolfinx/dolfinx:v0.11.0."
)

try:
    from mpi4py import MPI  # noqa: F401
    from petsc4py import PETSc

    import numpy as np

    import dolfinx
except ImportError as error:
    raise ImportError(_ADVICE.format(f"importing it failed ({error})")) from error

if not dolfinx.__version__.startswith("0.11."):
    raise ImportError(_ADVICE.format(f"version {dolfinx.__version__} is installed"))
if PETSc.ScalarType is not np.float64:
    raise ImportError(_ADVICE.format(f"PETSc's scalars are {PETSc.ScalarType.__name__}"))
