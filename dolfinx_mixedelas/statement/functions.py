"""A user's finite element function as a value on any mesh."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any, Self

from mpi4py import MPI

import numpy as np

from dolfinx import geometry

from ..core.arrays import Array, chunks, point_text
from ..core.errors import InputError
from ..core.parallel import Router, bounding_box, diameter, largest, refuse, together, total
from ..core.tolerances import NOISE
from ..elements.polynomials import Polynomials
from ..geometry.domain import Domain
from ..geometry.locate import pull_back
from ..geometry.maps import Batch

# A point may lie this many of its own cell's sizes outside the function's mesh, as a curved
# boundary does outside a polygon. Most are inside, and are found sooner with the first padding.
_PADDINGS = (1e-8, 0.05, 0.5)
# DOLFINx's search has absolute tolerances, so the mesh is given about this size for it.
_SIZE_TO_SEARCH = 2.0**14


class FunctionValue:
    """A scalar ``fem.Function``, which is read anew for each solve.

    It has the attributes of a ``Value`` that do not depend on evaluation, and
    ``degree`` and ``is_continuous``.
    """

    constant, num_switches = None, 0

    def __init__(self, domain: Domain, function: Any, what: str) -> None:
        self._function, self._mesh, self.what = function, function.function_space.mesh, what
        self._factor = 1.0
        if function.ufl_shape or np.iscomplexobj(function.x.array):
            raise InputError(
                f"The {what} must be a real scalar, but has shape {function.ufl_shape}."
            )
        if self._mesh.topology.dim != domain.dim:
            raise InputError(f"The {what} must be a function on a mesh of dimension {domain.dim}.")
        if MPI.Comm.Compare(self._mesh.comm, domain.comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError(f"The mesh of the {what} must be on the same ranks as the domain.")
        self.degree: int = function.ufl_element().embedded_superdegree
        self.is_continuous = not function.ufl_element().discontinuous
        if self._mesh.topology.cell_name() not in ("triangle", "tetrahedron"):
            self.degree *= domain.dim

    def snapshot(self) -> Self:
        """Itself. A model's snapshot samples it at once."""
        return self

    def scaled(self, factor: float) -> Self:
        """A multiple."""
        value = copy(self)
        value._factor *= factor
        return value

    def sample(self, domain: Domain, cells: Array, points: Array) -> tuple[Array, Array]:
        """The values (cell, point) at reference points, and the function's own cell for each."""
        values, sources = np.zeros((2, len(cells), len(points)))
        self._function.x.scatter_forward()
        runs = list(chunks(np.arange(len(cells)), len(points)))
        while total(domain.comm, len(runs)):
            run = runs.pop() if runs else cells[:0]
            x = Batch(domain.maps, cells[run], True).positions(points).reshape(-1, domain.dim)
            found = self._at(
                np.pad(x, ((0, 0), (0, 3 - domain.dim))), domain.maps.sizes[cells[run]]
            )
            refuse(domain.comm, x[np.isnan(found[:, 1])], self._outside)
            refuse(domain.comm, x[~np.isfinite(found[:, 0])], self._not_finite)
            values[run], sources[run] = found.T.reshape(2, len(run), len(points))
        return self._factor * values, sources

    def at_own_nodes(self, domain: Domain) -> tuple[Array, Array, Array] | None:
        """The owned cell, reference point and value at each of its nodes that is in a domain.

        It is ``None`` if its coefficients are not values.
        """
        space, maps = self._function.function_space, domain.maps
        if not space.element.interpolation_ident:
            return None
        x, owned = space.tabulate_dof_coordinates(), np.arange(len(maps), dtype=np.int32)
        if maps.dim == 2:
            x[:, 2] = bounding_box(domain.comm, domain.mesh.geometry.x)[0][2]
        padding = _PADDINGS[0] * largest(domain.comm, maps.sizes)
        with _magnified(domain.mesh) as factor:
            owners = geometry.determine_point_ownership(
                domain.mesh, factor * x, factor * padding, owned
            )
        placed = owners.src_owner >= 0
        values = Router(domain.comm, owners.src_owner[placed]).send(self._function.x.array[placed])
        points = owners.dest_points[:, : maps.dim] / factor
        return (
            owners.dest_cells,
            pull_back(maps, owners.dest_cells, points)[0],
            self._factor * values,
        )

    def is_one_polynomial(self) -> bool:
        """Whether it is the same polynomial of its degree on all its cells."""
        space, comm = self._function.function_space, self._mesh.comm
        if not space.element.interpolation_ident:  # Its coefficients are not values.
            return False
        x = space.tabulate_dof_coordinates()[:, : self._mesh.topology.dim]
        values = self._function.x.array
        low, high = bounding_box(comm, x)
        table = Polynomials(x.shape[1], self.degree).values((x - low) / (high - low) / x.shape[1])
        factors = comm.allgather(np.linalg.qr(np.column_stack([table, values]), mode="r"))
        stacked = np.vstack(factors)
        fit = np.linalg.lstsq(stacked[:, :-1], stacked[:, -1])[0]
        return largest(comm, table @ fit - values) <= NOISE * largest(comm, values)

    def _at(self, x: Array, sizes: Array) -> Array:
        """For each point its value and its cell's global number, or NaN if it is outside."""
        msh, comm = self._mesh, self._mesh.comm
        cell_map, found = msh.topology.index_map(msh.topology.dim), np.full((len(x), 2), np.nan)
        if msh.topology.dim == 2:  # A flat mesh may have a third coordinate.
            x[:, 2] = bounding_box(comm, msh.geometry.x)[0][2]
        owned = np.arange(cell_map.size_local, dtype=np.int32)
        for padding in np.multiply(_PADDINGS, largest(comm, sizes)):
            missing = np.flatnonzero(np.isnan(found[:, 1]))
            if not total(comm, len(missing)):
                break
            with _magnified(msh) as factor:
                owners = geometry.determine_point_ownership(
                    msh, factor * x[missing], factor * padding, owned
                )
                with together(comm):
                    values = self._function.eval(owners.dest_points, owners.dest_cells).ravel()
            rows = np.column_stack([values, owners.dest_cells + cell_map.local_range[0]])
            placed = owners.src_owner >= 0
            found[missing[placed]] = Router(comm, owners.src_owner[placed]).reply(rows)
        return found

    def _outside(self, point: Array) -> str:
        return f"The mesh of the {self.what} does not reach the point {point_text(point)}."

    def _not_finite(self, point: Array) -> str:
        return f"The {self.what} is not finite at {point_text(point)}."


@contextmanager
def _magnified(msh: Any) -> Iterator[float]:
    """Scale a mesh for a while. The factor is a power of two, so no bit of it changes."""
    factor = float(2 ** np.round(np.log2(_SIZE_TO_SEARCH / diameter(msh.comm, msh.geometry.x))))
    msh.geometry.x[:] *= factor
    try:
        yield factor
    finally:
        msh.geometry.x[:] /= factor
