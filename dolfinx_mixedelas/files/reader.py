"""A domain from a Gmsh mesh or a CAD file."""

import os
import tempfile
from itertools import chain
from numbers import Real
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..core.errors import InputError
from ..core.parallel import together
from ..geometry.domain import Domain, assemble_domain
from ..geometry.maps import CellMaps
from ..geometry.meshing import POOR_QUALITY, check_untangled, distribute, with_maps
from ..geometry.shape import Shape
from .gmsh_client import Gmsh
from .msh import check_size, checked_contents
from .tables import Tables, tabulate

_CAD_SUFFIXES = (".geo", ".step", ".stp", ".brep")
_CAD_DEGREE = 2


def read_mesh(
    path: str | os.PathLike[str], comm: MPI.Intracomm = MPI.COMM_WORLD, *, size: float | None = None
) -> Domain:
    """Read a ``.msh`` file, or mesh a ``.geo``, ``.step`` or ``.brep`` file with Gmsh.

    Physical groups become boundaries and regions, addressed by name or by number. In a dimension
    that has no physical group, Gmsh's elementary entities are addressed by number instead. A CAD
    model is kept, and refinement follows it.

    A ``.geo`` file is a program that can run other programs: read only those that you trust.

    Args:
        path: The file, which only rank 0 reads. It may have 50 million cells at most.
        comm: The ranks to distribute the mesh over.
        size: For a CAD file, the largest size of a cell. Sizes that a ``.geo`` file sets
            everywhere are scaled to it, so its grading is kept.
    """
    tables, gmsh = None, None
    with together(comm):
        if comm.rank == 0:
            tables, gmsh = _load(Path(path), size)
    dim, degree, groups, has_cad = comm.bcast(
        tables and (tables.maps.dim, tables.maps.degree, tables.groups, gmsh is not None)
    )
    if tables is None:
        nodes = np.zeros((0, dim + 1, dim))
        maps, labels = CellMaps(nodes, 1).with_degree(degree), np.zeros((0, 2 << dim), np.int32)
        tables = Tables(np.zeros((0, dim + 1), int), np.zeros((0, dim)), maps, labels, groups, 0)
    msh, move = distribute(comm, tables.cells, tables.vertices)
    cad = (gmsh.project if gmsh else _elsewhere) if has_cad else None
    shape = Shape(tables.maps, tables.labels, groups, cad).moved(move)
    if has_cad or degree > 1:
        msh = with_maps(msh, shape.curved(comm, _CAD_DEGREE) if has_cad else shape.maps)
    domain = assemble_domain(msh, shape)
    check_untangled(domain.maps, domain.skeleton)
    return domain


def _load(path: Path, size: float | None) -> tuple[Tables, Gmsh | None]:
    """The mesh, and the Gmsh process if it holds curved geometry."""
    suffix = path.suffix.lower()
    if suffix not in (".msh", *_CAD_SUFFIXES):
        raise InputError(f"Cannot read {path}: the name must end in .msh, .geo, .step or .brep.")
    if size is not None and not (isinstance(size, Real) and 0 < size < np.inf):
        raise InputError(f"size must be a positive number, not {size!r}.")
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if suffix != ".msh":
        return _generate(path, size)
    if size is not None:
        raise InputError(f"{path} is already a mesh, so size cannot apply. Use refine().")
    data, version = checked_contents(path)
    # Gmsh gets a copy, as it would also run a script named like the file plus ".opt".
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "mesh.msh"
        copy.write_bytes(data)
        contents = Gmsh(path).ask("read", str(copy), version == 2)
    return tabulate(path, contents, keep_order=True), None


def _generate(path: Path, size: float | None) -> tuple[Tables, Gmsh | None]:
    gmsh = Gmsh(path)
    check_size(path, gmsh.ask("open", str(path.absolute()), size), "its cell size asks for about")
    first = tabulate(path, gmsh.ask("generate", 0), keep_order=False)
    if first.groups.cad_entities()[first.labels].max() < 0:
        return first, None
    gmsh.height = first.height
    finer = (tabulate(path, gmsh.ask("generate", n), keep_order=False) for n in (12, 24))
    # If curving folds a cell, a mesh that is a little finer on the curves may do better.
    for tables in chain([first], finer):
        if len(tables.cells) > 3 * len(first.cells) + 1000:
            break
        shape = Shape(tables.maps, tables.labels, tables.groups, gmsh.project)
        if shape.curved(MPI.COMM_SELF, _CAD_DEGREE).quality().min() > 2 * POOR_QUALITY:
            return tables, gmsh
    return first, gmsh


def _elsewhere(*_: object) -> np.ndarray:
    raise AssertionError("Only rank 0 holds the CAD model.")
