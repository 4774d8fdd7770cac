"""Users' values, evaluated at any physical points.

A function of the UFL coordinate is compiled once, for a single point of a cell, and evaluated
on a scratch mesh of loose cells that are moved to the points. One kernel therefore serves every
mesh, element and quadrature rule.
"""

from copy import copy
from functools import cache
from typing import Any

from mpi4py import MPI

import numpy as np

import basix.ufl
import ufl
from dolfinx import fem, mesh
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.algorithms.analysis import extract_constants, extract_type
from ufl.corealg.traversal import unique_post_traversal

from ..core.arrays import Array, point_text
from ..core.errors import InputError
from ..core.jit import compiling
from ..core.parallel import together
from ..elements import simplex
from ..units import Kind, Units

_SCRATCH_CELLS = 2048
_SWITCHES = tuple(
    getattr(ufl.classes, name)
    for name in ("Abs", "MinValue", "MaxValue", "LT", "GT", "LE", "GE", "EQ", "NE")
)


class Value:
    """Numbers, or a function of the UFL coordinate that gives a tuple or a UFL expression.

    Args:
        comm: The ranks that compile together.
        dim: The dimension of the points.
        given: The user's value.
        what: Its description, for messages.
        ranks: The tensor ranks that it may have.
        gaps: Whether a vector's components may be ``None``.

    Attributes:
        shape: The shape of the value at a point.
        given: For each component, whether it is given. Others evaluate to zero.
        constant: The value, if it is known to be the same everywhere.
        num_switches: The number of functions whose signs choose between its branches.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        dim: int,
        given: Any,
        what: str,
        ranks: tuple[int, ...],
        gaps: bool = False,
    ) -> None:
        self.what, self.dim, self._factor = what, dim, 1.0
        self.constant: Array | None = None
        self._formula = getattr(given, "text", None)
        self._twins: dict[Any, Any] = {}  # The user's constants, and theirs on the scratch mesh
        with together(comm):
            is_function = callable(given) and not isinstance(given, ufl.core.expr.Expr)
            try:
                value = given(ufl.SpatialCoordinate(_scratch(dim))) if is_function else given
            except Exception as error:
                raise InputError(
                    f"The function for the {what} failed: {error}. It gets one argument, the UFL "
                    "coordinate x, so use ufl.sin, ufl.conditional and the like on it."
                ) from error
            entries = _entries(value)
            self.shape = entries.shape
            if self.shape not in [(dim,) * rank for rank in ranks]:
                kinds = ("a number", f"a vector of {dim} components", f"a {dim}×{dim} matrix")
                wanted = " or ".join(kinds[rank] for rank in ranks)
                raise InputError(f"The {what} must be {wanted}, but has shape {self.shape}.")
            self.given = np.array([entry is not None for entry in entries.flat])
            if not (self.given.any() if gaps else self.given.all()):
                raise InputError(f"The {what} lacks a value where it has None.")
            scalars = [self._scalar(entry) for entry in entries.flat]
        self._scalars = scalars
        self._numbers = [constant.value.copy() for constant in self._twins]
        switches = _switches([scalar for scalar in scalars if not isinstance(scalar, float)])
        self.num_switches = len(switches)
        if all(isinstance(scalar, float) for scalar in scalars):
            self.constant = np.reshape(scalars, self.shape)
            return
        with compiling(comm) as options:
            # A last entry ties the kernel to the mesh, even if x drops out of the others.
            tie, point = ufl.SpatialCoordinate(_scratch(dim))[0], np.zeros((1, dim))
            expression = ufl.as_vector([*scalars, *switches, tie])
            self._kernel = fem.Expression(expression, point, comm, jit_options=options)

    def __call__(self, points: Array) -> Array:
        """The values at points (..., direction). Not collective, but raises if not finite."""
        shape = (*points.shape[:-1], *self.shape)
        if self.constant is not None:
            return np.broadcast_to(self.constant, shape)
        values = self._evaluate(points)[..., : len(self.given)]
        if not np.isfinite(values).all():
            where = points[~np.isfinite(values).all(axis=-1)][0]
            raise InputError(f"The {self.what} is not finite at {point_text(where)}.")
        return self._factor * values.reshape(shape)

    def probe(self, points: Array) -> tuple[Array, Array]:
        """Its entries and its switches, the innermost first. What is not finite counts as zero."""
        values = np.nan_to_num(self._evaluate(points), copy=False, posinf=0, neginf=0)
        return values[..., : len(self.given)], values[..., len(self.given) : -1]

    def _evaluate(self, points: Array) -> Array:
        scratch, flat = _scratch(self.dim), points.reshape(-1, self.dim)
        origins = scratch.geometry.dofmaps[0][:, 0]
        values = np.zeros((len(flat), 1, len(self.given) + self.num_switches + 1))
        for twin, number in zip(self._twins.values(), self._numbers, strict=True):
            twin.value = number
        for start in range(0, len(flat), _SCRATCH_CELLS):
            run = slice(start, start + _SCRATCH_CELLS)
            cells = np.arange(len(flat[run]), dtype=np.int32)
            scratch.geometry.x[origins[: len(cells)], : self.dim] = flat[run]
            self._kernel.eval(scratch, cells, values[run])
        return values.reshape(*points.shape[:-1], values.shape[2])

    def on(self, msh: Any) -> Any:
        """The value in UFL on a mesh. Plain numbers become a constant, to save compiling."""
        if self.constant is not None:
            return fem.Constant(msh, self.constant.astype(float))
        mapping = {ufl.SpatialCoordinate(_scratch(self.dim)): ufl.SpatialCoordinate(msh)}
        for twin, number in zip(self._twins.values(), self._numbers, strict=True):
            mapping[twin] = fem.Constant(msh, number)
        entries, factor = np.empty(len(self._scalars), object), fem.Constant(msh, self._factor)
        for i, scalar in enumerate(self._scalars):
            entries[i] = factor * ufl.replace(ufl.as_ufl(scalar), mapping)
        return ufl.as_tensor(entries.reshape(self.shape).tolist()) if self.shape else entries[0]

    def words(self, units: Units, kind: Kind) -> str:
        """Its size, to follow words such as "a pressure". A function may have a ``text``."""
        if self.constant is not None:
            return f"of {units.text(self.constant, kind)}"
        return f"of {units.label(self._formula, kind)}" if self._formula else "that is a function"

    def snapshot(self) -> "Value":
        """A copy that keeps the present values of the ``fem.Constant`` objects in it."""
        value = copy(self)
        value._numbers = [constant.value.copy() for constant in self._twins]
        return value

    def scaled(self, factor: float) -> "Value":
        """A multiple."""
        value = copy(self)
        value._factor *= float(factor)
        value.constant = None if self.constant is None else factor * self.constant
        return value

    def replaced(self, constant: Array) -> "Value":
        """A constant in its place, of which the same components count."""
        value = copy(self)
        value.constant, value.num_switches = constant * self.given, 0
        return value

    def _scalar(self, entry: Any) -> Any:
        """A float, or a UFL scalar on the scratch mesh."""
        if not isinstance(entry, ufl.core.expr.Expr) or isinstance(entry, ufl.classes.Zero):
            try:
                number = 0.0 if entry is None else float(entry + 0)
            except (TypeError, ValueError):
                number = np.nan
            if not np.isfinite(number):
                raise InputError(f"The {self.what} must hold finite numbers, not {entry!r}.")
            return number
        scratch = _scratch(self.dim)
        x = ufl.SpatialCoordinate(scratch)
        foreign = extract_type(entry, (ufl.classes.FormArgument, ufl.classes.GeometricQuantity))
        if entry.ufl_shape or any(terminal != x for terminal in foreign):
            raise InputError(
                f"The {self.what} must be a function of the coordinate x alone, such as "
                "`lambda x: (x[1], 0)`, so that it holds on every refined mesh."
            )
        for constant in extract_constants(entry):
            self._twins.setdefault(constant, fem.Constant(scratch, constant.value))
        return ufl.replace(entry, self._twins) if self._twins else entry


def _switches(scalars: list[Any]) -> list[Any]:
    """The functions at whose roots some UFL scalars change their branch, the innermost first."""
    found = []
    for scalar in (each for each in scalars if extract_type(each, _SWITCHES)):
        for node in unique_post_traversal(expand_indices(expand_derivatives(scalar))):
            if isinstance(node, _SWITCHES):
                left, *right = node.ufl_operands
                found.append(left - right[0] if right else left)
    return list(dict.fromkeys(found))


def _entries(value: Any) -> Array:
    """An array of objects: the scalar entries of nested sequences and UFL tensors."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, ufl.core.expr.Expr) and value.ufl_shape:
        rest = (slice(None),) * (len(value.ufl_shape) - 1)
        value = [value[(i, *rest)] for i in range(value.ufl_shape[0])]
    if not isinstance(value, list | tuple):
        entry = np.empty((), object)
        entry[()] = value
        return entry
    rows = [_entries(row) for row in value]
    return np.stack(rows) if len({row.shape for row in rows}) == 1 else np.empty(0, object)


@cache
def _scratch(dim: int) -> Any:
    element = basix.ufl.element("Lagrange", simplex.cell_type(dim), 1, shape=(dim,))
    cells = np.arange(_SCRATCH_CELLS * (dim + 1)).reshape(-1, dim + 1)
    x = np.tile(simplex.vertices(dim), (_SCRATCH_CELLS, 1))
    return mesh.create_mesh(MPI.COMM_SELF, cells, element, x)
