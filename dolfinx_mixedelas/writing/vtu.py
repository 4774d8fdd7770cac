"""The solution as one VTK file, which all ranks write together.

Each piece of each cell is a Lagrange cell with points of its own, so the stress is neither
smoothed nor averaged. DOLFINx's writers know only the unsplit cells.
"""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from math import comb
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array
from ..core.compat import vtk_order
from ..core.errors import InputError
from ..core.parallel import Router, anywhere, gathered, together
from ..elements import simplex
from ..postprocessing.fields import Fields
from ..postprocessing.joints import pressure_field
from ..postprocessing.sampling import sample
from ..statement.model import Model
from .atomic import replacing
from .orders import mirror, stress_entries

_LAGRANGE_CELL = {2: 69, 3: 71}
# The bytes that are compressed together, and zlib's level.
_BLOCK, _EFFORT = 1 << 18, 1
_TYPES = {name.lower(): name for name in ("Float32", "Float64", "Int32", "Int64", "UInt8")}
# A cell whose coordinates' rounding is above this share of its size keeps double precision. Single
# precision would move its points by a thousandth of that size.
_BLURRED = 1e-10


def write_vtu(
    path: str | os.PathLike[str], fields: Fields, indicators: Array | None, compact: bool = False
) -> None:
    """Write the fields, and an error indicator for each owned cell if there are any.

    A ``compact`` file has them in single precision, and at the stress's own degree, or at 2.
    """
    path, model = Path(path), fields.model
    if path.suffix.lower() != ".vtu":
        raise InputError(f"Results are written as a .vtu file, not as {path.name!r}.")
    degree = _full_degree(model)
    if compact and model.element.split:
        degree = max(model.element.degree, 2)
    comm, sections = model.comm, _sections(fields, indicators, degree)
    count = model.domain.num_cells * (model.dim + 1)
    points = count * comb(degree + model.dim, degree)
    if compact:
        is_countable = points < np.iinfo(np.int32).max
        kinds = {"float64": np.float32, "int64": np.int32 if is_countable else np.int64}
        for section, arrays in sections.items():
            # Single precision would blur a cell that is small beside its coordinates.
            if section != "Points" or not anywhere(
                comm, model.maps.resolution > _BLURRED * model.maps.sizes
            ):
                arrays |= {
                    name: a.astype(kinds.get(a.dtype.name, a.dtype)) for name, a in arrays.items()
                }
    with replacing(comm, path) as (draft,):
        _write(comm, draft, sections, points, count)


def pyvista_grid(fields: Fields) -> Any:
    """The file's cells and fields as a PyVista grid, with all of them on every rank."""
    comm = fields.model.comm
    with together(comm):
        try:
            import pyvista
        except ImportError:
            raise ImportError("A grid needs PyVista: pip install pyvista") from None
    sections = {
        section: dict(zip(arrays, gathered(comm, arrays.values()), strict=True))
        for section, arrays in _sections(fields, None, _full_degree(fields.model)).items()
    }
    cells = sections["Cells"]
    nodes = cells["connectivity"].reshape(len(cells["types"]), -1)
    counted = np.insert(nodes, 0, nodes.shape[1], axis=1)
    grid = pyvista.UnstructuredGrid(counted, cells["types"].ravel(), sections["Points"]["points"])
    for name, values in sections["PointData"].items():
        grid.point_data[name] = values.squeeze()
    for name, values in sections["CellData"].items():
        grid.cell_data[name] = values.ravel()
    grid.set_active_vectors("displacement")
    grid.set_active_scalars("von_mises")
    return grid


def _full_degree(model: Model) -> int:
    return max(model.element.degree + 1, model.maps.degree)


def _sections(fields: Fields, indicators: Array | None, degree: int) -> dict[str, dict[str, Array]]:
    """This rank's rows of the arrays in each section of the file."""
    model = fields.model
    comm, dim = model.comm, model.dim
    points = _vtk_points(model.domain.mesh.topology.cell_type, dim, degree)
    samples = sample(fields, simplex.barycentric(points) @ simplex.piece_vertices(dim))
    cells = len(model.maps) * (dim + 1)
    first = comm.exscan(cells) or 0
    connectivity = np.arange(first * len(points), (first + cells) * len(points))
    connectivity = connectivity.reshape(-1, dim + 1, len(points))
    # VTK wants a positive volume, so the pieces of a mirrored cell are mirrored back.
    mirrored = np.linalg.det(model.maps.spans) < 0
    connectivity[mirrored] = connectivity[mirrored][..., mirror(points)]
    sections = {
        "Points": {"points": samples.positions.reshape(-1, 3)},
        "Cells": {
            "connectivity": connectivity.reshape(-1, 1),
            "offsets": np.arange(first + 1, first + cells + 1)[:, None] * len(points),
            "types": np.full((cells, 1), _LAGRANGE_CELL[dim], np.uint8),
        },
        "PointData": {
            "displacement": samples.displacement.reshape(-1, 3),
            "stress": stress_entries(samples.stress).reshape(-1, 6),
            "von_mises": samples.von_mises().reshape(-1, 1),
            "principal_stresses": samples.principal().reshape(-1, 3),
        },
        "CellData": {}
        if indicators is None
        else {"error_indicator": indicators.repeat(dim + 1)[:, None]},
    }
    if model.contacts:
        pressures, states = _contact(model, points)
        sections["PointData"]["contact_pressure"] = pressures.reshape(-1, 1)
        sections["CellData"]["contact"] = states.reshape(-1, 1)
    return sections


def _contact(model: Model, points: Array) -> tuple[Array, Array]:
    """The pressure (cell, piece, point), and for each piece 0, or 1 if open and 2 if it touches.

    A piece has the pressure of its facet throughout.
    """
    weights, states = (
        simplex.barycentric(points),
        np.zeros(model.traces.cell_facets.shape, np.uint8),
    )
    pressures = np.zeros((*states.shape, len(points)))
    for piece, corners in enumerate(simplex.facet_vertices(model.dim)):
        on_facet = weights[:, corners] + weights[:, [piece]] / model.dim
        sides, values = pressure_field(model, on_facet[:, 1:])
        own = sides.facets == piece
        pressures[sides.take(own)] = values[own]
        states[sides.take(own)] = 1 + values[own].any(axis=1)
    return pressures, states


def _write(
    comm: MPI.Intracomm, path: Path, sections: dict[str, dict[str, Array]], points: int, cells: int
) -> None:
    """VTK's XML format with compressed data appended, each rank's blocks after the last's."""
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">',
        f'<UnstructuredGrid><Piece NumberOfPoints="{points}" NumberOfCells="{cells}">',
    ]
    root: list[tuple[int, Array]] = []
    own, offset = [], 0
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, array in arrays.items():
            lines.append(
                f'<DataArray type="{_TYPES[array.dtype.name]}" Name="{name}" format="appended" '
                f'NumberOfComponents="{array.shape[1]}" offset="{offset}"/>'
            )
            header, start, data = _compressed(comm, array)
            root.append((offset, header))
            own.append((offset + start, data))
            offset += header.nbytes + int(header[3:].sum())
        lines.append(f"</{section}>")
    head = "\n".join([*lines, '</Piece></UnstructuredGrid>\n<AppendedData encoding="raw">\n_'])
    root.append((-len(head), np.frombuffer(head.encode(), np.uint8)))
    root.append((offset, np.frombuffer(b"\n</AppendedData>\n</VTKFile>\n", np.uint8)))

    # Opening and closing are collective, and fail on all ranks or on none. A write may fail on one.
    with _as_os_error():
        file = MPI.File.Open(comm, str(path), MPI.MODE_WRONLY)
    try:
        with together(comm), _as_os_error():
            for start, array in own + root * (comm.rank == 0):
                file.Write_at(len(head) + start, array)
    finally:
        with _as_os_error():
            file.Close()


def _compressed(comm: MPI.Intracomm, array: Array) -> tuple[Array, int, Array]:
    """An array's header; and this rank's blocks, with their place after the header's start.

    All blocks but the last must hold equally many bytes. So a block goes to the rank that has its
    first byte, and the next ranks send what it lacks.
    """
    own = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).ravel().view(np.uint8)
    starts = np.cumsum([0, *comm.allgather(len(own))])
    lead = min(-starts[comm.rank] % _BLOCK, len(own))
    taker = np.searchsorted(starts, starts[comm.rank] // _BLOCK * _BLOCK, side="right") - 1
    own = np.concatenate([own[lead:], Router(comm, np.full(lead, taker)).send(own[:lead])])
    blocks = [
        zlib.compress(own[i : i + _BLOCK].tobytes(), _EFFORT) for i in range(0, len(own), _BLOCK)
    ]
    sizes = comm.allgather([len(block) for block in blocks])
    every = [size for of_rank in sizes for size in of_rank]
    header = np.array([len(every), _BLOCK, starts[-1] % _BLOCK or _BLOCK, *every], "<u8")
    before = sum(map(sum, sizes[: comm.rank]))
    return header, header.nbytes + before, np.frombuffer(b"".join(blocks), np.uint8)


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except MPI.Exception as error:
        raise OSError(0, error.Get_error_string().splitlines()[0]) from None


def _vtk_points(cell: Any, dim: int, degree: int) -> Array:
    """The reference points of VTK's Lagrange cell, in its order."""
    points = simplex.lagrange_lattice(dim, degree)
    return points[vtk_order(cell, len(points))]
