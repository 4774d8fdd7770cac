"""A user's mixed forms, sorted into the blocks of a hybrid system."""

from collections.abc import Iterable
from typing import Any

import numpy as np

import ufl

from ..core.arrays import Array
from ..core.blocks import CellMatrix
from ..core.errors import InputError
from .space import StressSpace
from .tensors import cell_tensors


class BlockForms:
    """The blocks of a bilinear and a linear form.

    A cell's own unknowns, x, are those of all spaces but the multiplier's, the stress's first.

    Attributes:
        spaces: The function spaces, in the order of the mixed space.
    """

    def __init__(self, space: StressSpace, a: Any, L: Any) -> None:
        self._space, self._a, self._L = space, _blocks(a, 2, "a"), _blocks(L, 1, "L")
        self.spaces = _spaces(space, [*self._a, *self._L])
        own = [V for V in self.spaces if V is not space.traces]
        own.sort(key=lambda V: V is not space.stresses)
        sizes = [V.element.space_dimension for V in own]
        self._size = sum(sizes)
        ends = np.cumsum(sizes)
        self._own = {id(V): slice(e - n, e) for V, n, e in zip(own, sizes, ends, strict=True)}

    def matrices(self) -> list[CellMatrix]:
        """The blocks x-x, x-λ, λ-x and λ-λ."""
        traces = self._space.discretisation.traces
        count, facets = traces.cell_facets.shape
        sizes = (self._size, facets * traces.shape[1] * traces.shape[2])
        matrices = [CellMatrix(count, rows, columns) for rows in sizes for columns in sizes]
        for form in self._a:
            (row, rows), (column, columns) = map(self._place, form.arguments())
            matrices[2 * row + column].add(rows, columns, cell_tensors(self._space, form))
        return matrices

    def loads(self) -> tuple[Array, Array]:
        """The right-hand side, as (cell, x) and (facet, node, direction)."""
        traces = self._space.discretisation.traces
        in_cells = np.zeros((len(traces.cell_facets), self._size))
        on_sides = np.zeros((*traces.cell_facets.shape, *traces.shape[1:]))
        for form in self._L:
            is_trace, rows = self._place(*form.arguments())
            if is_trace:
                on_sides += cell_tensors(self._space, form).reshape(on_sides.shape)
            else:
                in_cells[:, rows] += cell_tensors(self._space, form)
        return in_cells, traces.sharing.sum(traces.cell_facets, on_sides)

    def distribute(self, x: Array, trace: Array, functions: list[Any]) -> None:
        """Put a solution into one function for each of ``spaces``."""
        for V, function in zip(self.spaces, functions, strict=True):
            blocks = function.x.array.reshape(-1, V.dofmap.bs)
            if V is self._space.traces:
                blocks[self._space.facets.dofs] = trace
            else:
                dofs = V.dofmap.list[: len(x)]
                blocks[dofs] = x[:, self._own[id(V)]].reshape(*dofs.shape, V.dofmap.bs)
            function.x.scatter_forward()

    def _place(self, argument: Any) -> tuple[bool, slice]:
        """Whether an argument is the multiplier, and its rows among those of its kind."""
        V = argument.ufl_function_space()
        return (True, slice(None)) if V is self._space.traces else (False, self._own[id(V)])


def _blocks(form: Any, rank: int, name: str) -> list[Any]:
    """The blocks of a form that are not zero, each with its own arguments."""
    if form is None or isinstance(form, ufl.ZeroBaseForm):
        return []
    if isinstance(form, list | tuple):
        return [block for entry in form for block in _blocks(entry, rank, name)]
    if isinstance(form, ufl.Form) and form.empty():
        return []
    if not isinstance(form, ufl.Form) or {v.number() for v in form.arguments()} != set(range(rank)):
        raise InputError(f"{name} must be a {('linear', 'bilinear')[rank - 1]} form in UFL.")
    if any(argument.part() is None for argument in form.arguments()):
        raise InputError(f"The arguments of {name} must come from a ufl.MixedFunctionSpace.")
    return (
        [form] if len(form.arguments()) == rank else _blocks(ufl.extract_blocks(form), rank, name)
    )


def _spaces(space: StressSpace, forms: Iterable[Any]) -> list[Any]:
    """The arguments' spaces by their parts, checked to be those of a hybrid method."""
    by_part = {v.part(): v.ufl_function_space() for form in forms for v in form.arguments()}
    spaces = [by_part[part] for part in sorted(by_part)]
    needed = {"stresses": space.stresses, "traces": space.traces, "rotations": space.rotations}
    for name, V in needed.items():
        if V is not None and sum(V is other for other in spaces) != 1:
            raise InputError(f"The forms must have one argument from space.{name}.")
    for V in spaces:
        is_own = V.mesh is space.mesh and V.ufl_element().discontinuous
        if not is_own and V is not space.traces:
            raise InputError(
                "Every space but space.traces must be discontinuous and on space.mesh, so that "
                f"its unknowns can be eliminated. {V.ufl_element()} is not."
            )
    return spaces
