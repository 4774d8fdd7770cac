"""The tensor of a UFL form on each cell, from FFCx's kernels."""

from typing import Any

import numpy as np

import ufl
from dolfinx import fem
from dolfinx.fem.forms import get_integration_domains

from ..core.arrays import Array, block_diagonal
from ..core.errors import InputError
from ..core.jit import compiling
from .cell_loop import run_kernels
from .space import StressSpace

_TYPES = {"cell": fem.IntegralType.cell, "exterior_facet": fem.IntegralType.exterior_facet}
# Loops over more unknowns than this gain nothing from being unrolled.
_LARGE = 64


def cell_tensors(space: StressSpace, form: Any) -> Array:
    """A form's vector (cell, row) or matrix (cell, row, column) on each owned cell.

    An argument of ``space.traces`` runs over (facet, the facet's node, direction), as in a
    ``TraceSpace``. Any other runs over the unknowns of its element.
    """
    mesh = space.discretisation
    spaces = [argument.ufl_function_space() for argument in form.arguments()]
    on_facets = [V.mesh is not space.mesh for V in spaces]
    sizes = [V.element.space_dimension for V in spaces]
    with compiling(mesh.comm, tuned=True, large=max(sizes) > _LARGE) as options:
        compiled = fem.form(
            _by_pieces(space, form), entity_maps=space.entity_maps, jit_options=options
        )
    tensors = np.zeros((len(mesh.maps), mesh.dim + 1 if any(on_facets) else 1, *sizes))
    run_kernels(space.mesh, compiled, tensors)
    if not any(on_facets):
        return tensors[:, 0]

    nodes = space.facets.order[mesh.traces.cell_facets].astype(int)
    unknowns = (nodes[..., None] * mesh.dim + np.arange(mesh.dim)).reshape(
        *nodes.shape[:2], mesh.dim * nodes.shape[2]
    )
    cells, facets = np.indices(tensors.shape[:2], sparse=True)
    for axis in np.flatnonzero(on_facets) + 2:
        reordered = tensors.swapaxes(2, axis)[cells[..., None], facets[..., None], unknowns]
        tensors = reordered.swapaxes(2, axis)
    if on_facets == [True, True]:
        return block_diagonal(tensors)
    if on_facets == [False, True]:
        tensors = tensors.swapaxes(1, 2)
    shape = [
        size * (mesh.dim + 1) ** is_trace for size, is_trace in zip(sizes, on_facets, strict=True)
    ]
    return tensors.reshape(len(tensors), *shape)


def _by_pieces(space: StressSpace, form: Any) -> Any:
    """The form with its integrals split, and with explicit lists of the entities for each."""
    subdomains: dict[str, list[tuple[int, Array]]] = {kind: [] for kind in _TYPES}
    numbers: dict[tuple[Any, ...], int] = {}
    integrals = []
    for whole in form.integrals():
        kind = whole.integral_type()
        if kind not in _TYPES:
            raise InputError(
                f"An integral of type {kind!r} couples cells, so they cannot be eliminated. Use "
                "dx, and the space's dK and ds."
            )
        for facet, integral in space.pieces.split(whole):
            key = (kind, id(whole.subdomain_data()), whole.subdomain_id(), facet)
            if key not in numbers:
                entities = _entities(space, whole)
                entities = entities if facet is None else entities[entities[:, 1] == facet]
                numbers[key] = len(subdomains[kind])
                subdomains[kind].append((numbers[key], entities.astype(np.int32).ravel()))
            data = subdomains[kind]
            integrals.append(integral.reconstruct(subdomain_id=numbers[key], subdomain_data=data))
    return ufl.Form(integrals)


def _entities(space: StressSpace, integral: Any) -> Array:
    """The rows (cell) or (cell, facet) that an integral runs over."""
    skeleton, on_cells = space.discretisation.domain.skeleton, integral.integral_type() == "cell"
    count, wanted = len(skeleton.exterior), integral.subdomain_id()
    if wanted == "everywhere":
        return np.arange(count)[:, None] if on_cells else np.argwhere(skeleton.exterior)
    wanted = list(wanted) if isinstance(wanted, tuple) else [wanted]
    found = get_integration_domains(
        _TYPES[integral.integral_type()], integral.subdomain_data(), wanted
    )
    lists = [entities for number, entities in found if number in wanted]
    rows = np.concatenate([np.zeros(0, int), *lists]).reshape(-1, 1 if on_cells else 2)
    return rows[rows[:, 0] < count]
