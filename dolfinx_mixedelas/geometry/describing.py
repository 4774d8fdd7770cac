"""A place on the surface, in the words that ``mixedelas info`` and a drawing would use."""

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.parallel import reduce, total
from ..elements import simplex
from ..units import numbers_text
from .bores import fit_bore
from .domain import Domain
from .groups import Groups
from .maps import Sides
from .normals import true_normals
from .ridges import blends_in

# A facet is flat if its normal turns by less than this angle.
_FLAT = 1e-3
# The points at which its normals are compared lie this share of the way to its centre.
_INSET = 0.2
#: The length of a cylinder's mean normal is below this if it goes half way round, or further.
HALF_ROUND = 0.68
# Below this it is taken to go all round.
_WHOLE = 0.3


def describe(domain: Domain, label: int, point: Array) -> str:
    """What the surface with a label is at a point. The label -1 is for the inside."""
    if label < 0:
        return "inside the body"
    comm, maps, dim = domain.comm, domain.maps, domain.dim
    outer = Sides(*np.nonzero(domain.skeleton.exterior))
    sides = outer.take(domain.labels_of(outer) == label)
    centre = simplex.vertices(dim - 1).mean(axis=0)
    middles, areas = (own[:, 0] for own in maps.on_sides(sides, centre[None]))
    distances = np.linalg.norm(middles - point, axis=1)
    holder = int(np.argmin(comm.allgather(distances.min(initial=np.inf))))
    nearest = sides.take(np.argsort(distances)[: comm.rank == holder])
    points = (1 - _INSET) * simplex.vertices(dim - 1) + _INSET * centre
    positions, normals = comm.bcast(true_normals(comm, domain.shape, nearest, points)[:2], holder)

    # The normal's change along the facet's edges gives the principal curvatures.
    chords, turns = (own[0, 1:] - own[0, 0] for own in (positions, normals))
    curvatures = np.linalg.eigvals(np.linalg.solve(chords @ chords.T, chords @ turns.T)).real
    name = _name(domain.shape.groups, label, dim)
    if np.abs(turns).max() < _FLAT:
        return name
    if (
        -curvatures.min() * np.abs(chords).max() < _FLAT
        or -curvatures.min() < curvatures.max() / 10
    ):
        return f"{name}, rounded with a radius of {numbers_text(1 / curvatures.max(), 2)}"

    openness = float(np.linalg.norm(reduce(comm, areas.sum(axis=0))))
    openness /= total(comm, np.linalg.norm(areas, axis=1))
    if dim == 3:
        try:
            fit_bore(domain, sides, "place")
        except InputError:
            openness = 1.0
    kind = "a hole" if openness < _WHOLE else "a hole or notch"
    if blends_in(domain, sides) and openness > HALF_ROUND:
        kind = "a fillet"
    return f"{name}, {kind} of radius {numbers_text(-1 / curvatures.min(), 2)}"


def _name(groups: Groups, label: int, dim: int) -> str:
    """The face's number, if it has one to itself, and the names of the boundaries that it is in."""
    faces, names = groups.face_keys(), groups.names_of(label, dim - 1)
    for number in (name for name in names if not isinstance(name, str)):
        if (
            groups.model_faces
            and (faces[groups.select(number, dim - 1, dim)] == faces[label]).all()
        ):
            texts = [f" ({name!r})" for name in names if isinstance(name, str)]
            return f"face {number}{''.join(texts[:1])}"
    return f"the boundary {names[0]!r}" if names else "the surface"
