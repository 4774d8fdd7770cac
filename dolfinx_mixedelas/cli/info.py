"""``mixedelas info``: what a mesh holds, and where its groups are."""

from ..core.arrays import Array, point_text
from ..core.parallel import bounding_box, total
from ..elements import simplex
from ..geometry.domain import Domain


def describe(domain: Domain) -> str:
    """The mesh's cells, and a line for each group."""
    comm, dim, vertices = domain.comm, domain.dim, domain.maps.vertices

    def extent(points: Array) -> str:
        low, high = bounding_box(comm, points)
        return f"from {point_text(low)} to {point_text(high)}"

    cells = "triangles" if dim == 2 else "tetrahedra"
    shape = "curved" if domain.is_curved else "straight"
    summary = f"{domain.num_cells} {cells}, {shape}, {extent(vertices)}"
    lines = [summary, *separate_parts(domain), "Boundaries:"]
    for names in domain.aliases(dim - 1):
        chosen = domain.facets_of(names[0])
        inside = int(total(comm, chosen & ~domain.skeleton.exterior)) // 2
        count, note = (
            int(total(comm, chosen)) - inside,
            f", {inside} inside the body" * (inside > 0),
        )
        where = extent(vertices[:, simplex.facet_vertices(dim)][chosen])
        lines.append(f"  {_title(names)}: {count} facets{note}, {where}")
    lines.append("Regions:")
    for names in domain.aliases(dim):
        chosen = domain.cells_of(names[0])
        lines.append(
            f"  {_title(names)}: {int(total(comm, chosen))} cells, {extent(vertices[chosen])}"
        )
    if others := [_title(names) for low in range(dim - 1) for names in domain.aliases(low)]:
        lines.append(f"Groups too small to carry a load or support: {', '.join(others)}")
    return "\n".join(lines)


def separate_parts(domain: Domain) -> list[str]:
    """A note if the mesh is in several parts, which is often a mistake."""
    count = domain.skeleton.parts[0]
    advice = "If they should be one body, join them in Gmsh with Coherence or BooleanFragments."
    return [f"The mesh has {count} separate parts, which pass no force. {advice}"] * (count > 1)


def _title(names: list[str | int]) -> str:
    return str(names[0]) + (f" ({', '.join(map(str, names[1:]))})" if names[1:] else "")
