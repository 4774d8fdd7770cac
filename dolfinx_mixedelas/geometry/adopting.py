"""DOLFINx's meshes and tags, in the forms that a domain works with."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dolfinx import mesh

from ..core.compat import without_third_coordinate
from ..core.errors import InputError
from ..core.parallel import bounding_box
from ..core.tolerances import NOISE


def unpacked(
    given: Any, boundaries: Any, regions: Any
) -> tuple[Any, dict[Any, Any], dict[Any, Any]]:
    """A checked mesh, and a marker for each name of a boundary and of a region.

    ``given`` is a mesh or Gmsh's ``MeshData``, and the others may be ``MeshTags``.
    """
    tags, names = (None, None), {}
    if hasattr(given, "physical_groups") and hasattr(given, "mesh"):
        given, tags, names = given.mesh, (given.facet_tags, given.cell_tags), given.physical_groups
    if not isinstance(given, mesh.Mesh):
        raise InputError(f"A Domain needs a DOLFINx mesh, not {given!r}. For files use read_mesh.")
    if given.topology.cell_name() not in ("triangle", "tetrahedron"):
        raise InputError(
            f"The mesh has {given.topology.cell_name()} cells. Use triangles or tetrahedra."
        )
    if given.geometry.x.dtype != np.float64:
        raise InputError("The mesh's coordinates must be float64.")

    dims, found = (given.topology.dim - 1, given.topology.dim), []
    for dim, own, extra in zip(dims, tags, (boundaries, regions), strict=True):
        numbered = markers(given, dim, own)
        named = {
            name: numbered[tag] for name, (d, tag) in names.items() if d == dim and tag in numbered
        }
        found.append(numbered | named | markers(given, dim, extra))
    return _flattened(given), found[0], found[1]


def markers(msh: Any, dim: int, given: Any) -> dict[Any, Any]:
    """A marker for each name, from a dict or from ``MeshTags``, whose values become numbers."""
    kind = "regions" if dim == msh.topology.dim else "boundaries"
    if given is None or isinstance(given, Mapping):
        return dict(given or {})
    if not isinstance(given, mesh.MeshTags):
        raise InputError(f"The {kind} must be a dict of markers or MeshTags, not {given!r}.")
    if given.dim != dim:
        raise InputError(f"The MeshTags for the {kind} must have dimension {dim}, not {given.dim}.")
    values = np.unique(np.concatenate(msh.comm.allgather(np.unique(given.values))))
    return {int(value): given.find(value) for value in values}


def _flattened(msh: Any) -> Any:
    """Triangles with a constant third coordinate, as a mesh without it on the same topology."""
    if msh.geometry.dim == msh.topology.dim:
        return msh
    low, high = bounding_box(msh.comm, msh.geometry.x)
    if high[2] - low[2] > NOISE * (high - low).max():
        raise InputError(
            "The triangles must lie in a plane of constant z: shells are not supported."
        )
    return without_third_coordinate(msh)
