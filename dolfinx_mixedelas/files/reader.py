"""A domain from a Gmsh mesh or a CAD file."""

import os
import tempfile
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..core import progress
from ..core.errors import InputError
from ..core.parallel import together
from ..geometry.domain import Domain
from ..geometry.meshing import check_untangled, distribute
from .first_mesh import Sizing, first_mesh
from .formats.abaqus import read_abaqus
from .formats.headers import HEADERS, checked
from .formats.vtk import read_vtk
from .formats.xdmf import read_xdmf
from .gmsh_client import Gmsh
from .msh import check_bytes, checked_contents
from .tables import Tables, tabulate

#: The facets to a turn with which an adaptive case starts.
COARSE = 8
_PER_TURN = range(6, 1001)
_CAD_SUFFIXES = (".geo", ".step", ".stp", ".brep", ".igs", ".iges")
_READERS = {
    ".inp": read_abaqus,
    ".vtk": read_vtk,
    ".vtu": read_vtk,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
}
_MESH_SUFFIXES = (".msh", *_READERS, *(s for s in HEADERS if s not in _CAD_SUFFIXES))
_SURFACE = (
    "It has only a surface. Export the solid as STEP, or fill it in Gmsh and save a .msh file"
)
_NATIVE = "Export the part as STEP from the program that made it"
_BY_MESHIO = "Convert it with `meshio convert FILE mesh.vtu`"
#: How to convert some of the files that cannot be read.
_ADVICE = {
    **dict.fromkeys((".stl", ".obj", ".ply", ".off"), _SURFACE),
    **dict.fromkeys(
        (".sldprt", ".x_t", ".x_b", ".sat", ".ipt", ".prt", ".catpart", ".fcstd"), _NATIVE
    ),
    **dict.fromkeys((".e", ".exo", ".xml", ".vol", ".node", ".ele", ".su2", ".cgns"), _BY_MESHIO),
    ".h5": "Give the .xdmf file that goes with it",
    ".dat": "If it is a Nastran file, name it .bdf",
}


def read_mesh(
    path: str | os.PathLike[str],
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    *,
    size: float | None = None,
    facets_per_turn: int | None = None,
) -> Domain:
    """Read a mesh, or mesh a ``.geo``, STEP, BREP or IGES file with Gmsh.

    A mesh may be Gmsh's, XDMF, Abaqus, Nastran, MED, UNV, VTK or Medit, as its suffix says.

    Physical groups become boundaries and regions, addressed by name or by number. In a dimension
    that has no physical group, Gmsh's elementary entities are addressed by number instead. A CAD
    model is kept, and refinement follows it.

    A ``.geo`` file is a program that can run other programs: read only those that you trust.

    Args:
        path: The file, which only rank 0 reads. It may have 50 million cells at most.
        comm: The ranks to distribute the mesh over.
        size: For a CAD file, the largest size of a cell. Sizes that a ``.geo`` file sets
            everywhere are scaled to it, so its grading is kept.
        facets_per_turn: For a CAD file, how finely the first mesh follows curvature, from 6 up.
            Cells are then otherwise as large as the shape allows, and 8 is the start for
            :func:`adapt`. By default the mesh is several times finer, and fit for a single solve.
    """
    return read_part(Path(path), comm, Sizing(size, facets_per_turn))


def read_part(path: Path, comm: MPI.Intracomm, sizing: Sizing) -> Domain:
    """As ``read_mesh``."""
    return domain_of(read_tables(path, comm, sizing), comm)


def read_tables(path: Path, comm: MPI.Intracomm, sizing: Sizing) -> Tables | None:
    """Its first half: the whole mesh, on rank 0."""
    with progress.task(f"meshing {path.name}"), together(comm):
        return _load(path, sizing) if comm.rank == 0 else None


def domain_of(tables: Tables | None, comm: MPI.Intracomm) -> Domain:
    """Its second half."""
    empty = comm.bcast(tables and _without_cells(tables))
    tables = tables or empty
    msh, move = distribute(comm, tables.cells, tables.vertices, tables.shape.maps.bend > 0)
    shape = tables.shape.moved(move)
    domain = Domain.of_shape(msh, shape, shape.maps.degree)
    check_untangled(domain.maps, domain.skeleton)
    return domain


def checked_kind(path: Path, sizing: Sizing) -> str:
    """Whether a file is a ``"cad"`` model or a ``"mesh"``, once it and the sizes are checked."""
    suffix, size, per_turn = path.suffix.lower(), sizing.size, sizing.facets_per_turn
    if suffix not in (*_MESH_SUFFIXES, *_CAD_SUFFIXES):
        known = ", ".join((*_CAD_SUFFIXES, *_MESH_SUFFIXES))
        advice = f" {_ADVICE[suffix]}." if suffix in _ADVICE else ""
        raise InputError(f"Cannot read {path}: the name must end in one of {known}.{advice}")
    if size is not None and not (isinstance(size, Real) and 0 < size < np.inf):
        raise InputError(f"size must be a positive number, not {size!r}.")
    if per_turn is not None and not (isinstance(per_turn, Integral) and per_turn in _PER_TURN):
        limits = f"from {_PER_TURN[0]} to {_PER_TURN[-1]}"
        raise InputError(f"facets_per_turn must be a whole number {limits}, not {per_turn!r}.")
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    check_bytes(path)
    if suffix in _CAD_SUFFIXES and suffix in HEADERS:
        checked(path)
    return "cad" if suffix in _CAD_SUFFIXES else "mesh"


def _load(path: Path, sizing: Sizing) -> Tables:
    if checked_kind(path, sizing) == "cad":
        return first_mesh(path, sizing)
    suffix = path.suffix.lower()
    sizing.refuse(f"{path} is already a mesh")
    if suffix in _READERS:
        return tabulate(path, _READERS[suffix](path), keep_order=True)
    data, version = checked_contents(path) if suffix == ".msh" else (checked(path), 0)
    # Gmsh gets a copy, as it would also run a script named like the file plus ".opt".
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / f"mesh{suffix}"
        copy.write_bytes(data)
        contents = Gmsh(path, {copy: path}).ask("read", str(copy), version == 2)
    return tabulate(path, contents, keep_order=True)


def _without_cells(tables: Tables) -> Tables:
    """What the other ranks start from."""
    shape = tables.shape.moved(lambda rows: rows[:0])
    shape = replace(shape, cad=shape.cad and _elsewhere)
    return replace(tables, cells=tables.cells[:0], vertices=tables.vertices[:0], shape=shape)


def _elsewhere(*_: object) -> np.ndarray:
    raise AssertionError("Only rank 0 holds the CAD model.")
