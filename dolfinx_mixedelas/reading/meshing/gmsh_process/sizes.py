"""Cell sizes that follow a body's curvature and wall thickness, and grow gradually from there."""

import gmsh
import numpy as np

from . import DEFAULT_SIZE, LEAST_SIZE
from .model import (
    NO_SIZE,
    Array,
    Entity,
    extents,
    has_sound_curvature,
    is_graded,
    largest_size,
    option,
    point_sizes,
    set_options,
    simplices,
)
from .nearest import Nearest
from .survey import Survey
from .tips import Tip, find_tips

# The fewest facets to a full turn that follow a curve. The survey and crowded faces get these.
_LEAST_PER_CIRCLE = 8
# A coarse mesh's size where the file sets none, as a share of the body's diameter.
_COARSE_SIZE = 0.2
# A cell may be this many times as wide as its wall is thick.
_ASPECT = 12
# A facet's arc may rise above its chord by this share of the wall's thickness.
_RISE = 0.25
# The facets to spend on the curvature of one face, such as a small fillet along a long edge, and
# on all thin walls together. Adaptive refinement adds more where they matter.
_FACE_BUDGET, _WALL_BUDGET = 2_000, 20_000
# How fast the size grows with the distance from a small cell, and likewise in a coarse mesh.
# Above 1, Gmsh joins a tiny round to far vertices by needles, which only solids gain enough from.
_GROWTH, _COARSE_GROWTH = 1.3, {2: 1.0, 3: 2.0}
# The same from a missed feature. Gmsh asks for sizes at vertices alone, so those of a facet that
# covers the feature must ask for a smaller one.
_FEATURE_GROWTH = 0.6
# Gmsh rounds a curve's facets up. So a coarse mesh asks for this many fewer to a turn, and still
# gets them all, but not one more on every arc.
_ROUNDED_UP = 0.9
# A body whose curvature takes few facets is meshed up to this much finer, within this many facets.
# At 16 facets to a circle JM's peak on a hole can be 40 % too high, and at 24 about 20 %.
_MOST_FINENESS, _FEW_FACETS = 1.5, 2_000


def follow_shape(
    curved: list[Entity], per_circle: int, is_coarse: bool, spots: Array, features: Array
) -> None:
    """Mesh the model's boundary, and leave Gmsh ready to fill it.

    A body with no thin wall, whose curves the file's own sizes resolve, is left as the file has it.

    Args:
        curved: The curved entities.
        per_circle: The number of facets to a full turn. A small body gets more, unless coarse.
        is_coarse: Whether cells are to be as large as the shape and the file allow.
        spots: Rows of a point and the size that it needs, where an earlier mesh had bad cells.
        features: Likewise where it has missed a feature.
    """
    dim, diameter = gmsh.model.getDimension(), float(np.linalg.norm(extents()))
    of_own_kernel = set(curved) - set(gmsh.model.occ.getEntities(1))
    if not all(has_sound_curvature(entity) for entity in of_own_kernel if entity[0] == 1):
        return
    if is_coarse and not point_sizes():
        set_options(MeshSizeFromPoints=0)  # They would bring in Gmsh's own size.
        if largest_size() > NO_SIZE / 100:
            set_options(MeshSizeMax=_COARSE_SIZE * diameter)
    largest = largest_size()
    if option("MeshSizeFromPoints") and not point_sizes():
        largest = min(largest, DEFAULT_SIZE * diameter * option("MeshSizeFactor"))
    tips = find_tips([entity for entity in curved if entity[0] == 2])
    growth = _COARSE_GROWTH[dim] if is_coarse else _GROWTH
    sizes = _Sizes(0.0 if is_graded() else LEAST_SIZE * diameter, largest, growth, tips)

    if is_coarse and not is_graded():
        sizes.slack = per_circle / (per_circle - _ROUNDED_UP)
    as_written = sizes.install(_LEAST_PER_CIRCLE) if curved else {}
    gmsh.model.mesh.generate(dim - 1)
    survey = Survey(dim, curved)
    if not len(survey.sizes):  # The boundary is a mesh already.
        return
    points, wanted = _thin_walls(survey, largest)
    points, wanted = np.vstack([points, spots[:, :3]]), np.append(wanted, spots[:, 3])
    fineness = 1.0 if is_coarse else _fineness(survey, per_circle)
    per_circle = round(fineness * per_circle)
    resolved = survey.curvatures.max() * largest < 2 * np.pi / per_circle
    gmsh.model.mesh.removeSizeCallback()
    set_options(**as_written)
    if resolved and not (len(points) or len(features) or tips):
        if curved:
            gmsh.model.mesh.clear()
        return

    sizes.install(per_circle)
    sizes.inside = 1 / fineness
    sizes.add(points, wanted)
    if len(features):
        sizes.features = Nearest(features / [1, 1, 1, _FEATURE_GROWTH])
    sizes.relieve_crowded_faces(survey, per_circle)
    if not is_coarse or per_circle != _LEAST_PER_CIRCLE:  # Otherwise the survey's curves serve.
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(1)
    sizes.add_elements(1)
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(1)  # Now each curve is graded towards the fine ones near it.
    sizes.add_elements(1)
    if dim == 3:
        for tip in tips:
            tip.add_ring()
        gmsh.model.mesh.generate(2)
        sizes.add_elements(2)
        for tip in tips:
            tip.close()


def is_too_thin(area: float, thickness: float, dim: int) -> bool:
    """Whether one wall, with this area on its two sides, would take all the facets for walls."""
    return bool(_count_facets(np.array(area), np.array(_ASPECT * thickness), dim) > _WALL_BUDGET)


def _fineness(survey: Survey, per_circle: int) -> float:
    """The factor on the facets to a circle that the budget for a small body allows."""
    if not survey.curvatures.any():
        return 1.0
    dim = survey.corners.shape[1]
    with np.errstate(divide="ignore"):
        sizes = 2 * np.pi / per_circle / survey.curvatures
    count = _count_facets(survey.areas, sizes, dim).sum()
    return float(np.clip((_FEW_FACETS / count) ** (1 / (dim - 1)), 1, _MOST_FINENESS))


def _thin_walls(survey: Survey, largest: float) -> tuple[Array, Array]:
    """Points that cover the walls which are too thin for their facets, and the sizes they need."""
    thickness, dim = survey.thicknesses(), survey.corners.shape[1]
    flat = _ASPECT * thickness
    excess = _count_facets(survey.areas, flat, dim).sum() / _WALL_BUDGET
    flat *= max(excess, 1) ** (1 / (dim - 1))
    with np.errstate(divide="ignore"):  # An arc of length h rises by h² κ / 8.
        wanted = np.minimum(flat, np.sqrt(8 * _RISE * thickness / survey.curvatures))
    thin = wanted < np.minimum(largest, survey.sizes)
    corners, wanted = survey.corners[thin], wanted[thin]

    counts = np.ceil(2 * _count_facets(survey.areas[thin], wanted, dim)).astype(int)
    counts = np.clip(counts, 1, 10 * _WALL_BUDGET // max(len(counts), 1) + 1)
    weights = np.random.default_rng(0).dirichlet(np.ones(dim), counts.sum())
    points = np.einsum("nv,nvi->ni", weights, corners.repeat(counts, axis=0))
    return points, wanted.repeat(counts)


def _count_facets(areas: Array, sizes: Array, dim: int) -> Array:
    """How many facets of given sizes cover given areas."""
    return areas / sizes ** (dim - 1) * (4 / np.sqrt(3) if dim == 3 else 1)


class _Sizes:
    """Gmsh's size callback.

    Each *source* asks for a size h at its point, and for √(h² + (g r)²) at a distance r, with g
    the growth. The least of these is a nearest-neighbour search with h / g as a fourth coordinate.

    Attributes:
        inside: A factor on the sizes inside a solid, where Gmsh makes cells larger than asked.
        slack: A factor on the sizes that curvature gives.
        features: More sources, with a growth of their own.
    """

    def __init__(self, least: float, largest: float, growth: float, tips: list[Tip]) -> None:
        self._growth = growth
        self._least, self._largest, self._tips = min(least, largest), largest, tips
        self._factor = option("MeshSizeFactor")  # Gmsh applies it to what the callback returns.
        self._sources, self._floors, self._relief = np.zeros((0, 4)), dict[Entity, float](), 1.0
        self._tree: Nearest | None = None
        self.features: Nearest | None = None
        self.inside = self.slack = 1.0

    def install(self, per_circle: int) -> dict[str, float]:
        """Have Gmsh follow curvature and ask this object. Returns the options that it had."""
        gmsh.model.mesh.setSizeCallback(self._size_at)
        from_curvature = max(option("MeshSizeFromCurvature"), np.ceil(per_circle * self._factor))
        return set_options(
            MeshSizeFromCurvature=from_curvature,
            # Gmsh's own grading would spread a fillet's size over the whole of the faces next to
            # it, and triple the cells. But sizes at points reach the inside in no other way.
            MeshSizeExtendFromBoundary=option("MeshSizeExtendFromBoundary") * bool(point_sizes()),
            LcIntegrationPrecision=1e-3,  # The default asks for thousands of sizes on each curve.
            SmoothRatio=1e6,  # Or it would grade the curves into a tip.
        )

    def add(self, points: Array, sizes: Array) -> None:
        """Add sources."""
        if len(points):
            self._sources = np.vstack(
                [self._sources, np.column_stack([points, sizes / self._growth])]
            )
            self._tree = Nearest(self._sources)

    def add_elements(self, dim: int) -> None:
        """Make the elements of a dimension sources."""
        corners = np.concatenate(simplices(gmsh.model.getEntities(dim)))
        edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        real = edges > 1e-6 * np.median(edges)  # Not the collapsed edge at a pole
        self.add(corners[real].mean(axis=1), edges[real])

    def relieve_crowded_faces(self, survey: Survey, per_circle: int) -> None:
        """Give a least size to each face, and its edges, whose curvature is above the budget."""
        dim = survey.corners.shape[1]
        if is_graded():  # The user may want it so fine.
            return
        self._relief = max(per_circle / _LEAST_PER_CIRCLE, 1)
        areas = np.bincount(survey.owners, survey.areas, len(survey.faces))
        floors = (_count_facets(areas, np.ones(1), dim) / _FACE_BUDGET) ** (1 / (dim - 1))
        sharpest = np.zeros(len(floors))
        np.maximum.at(sharpest, survey.owners, survey.curvatures)
        for index in np.flatnonzero(floors * sharpest > 2 * np.pi / per_circle):
            face = survey.faces[index]
            edges = [(dim - 2, edge) for edge in gmsh.model.getAdjacencies(*face)[1]]
            self._floors.update(dict.fromkeys([face, *edges], floors[index]))

    def _size_at(self, dim: int, tag: int, x: float, y: float, z: float, given: float) -> float:
        """Gmsh asks over a hundred times on each curve, so this avoids even ``min`` and ``max``."""
        size = given * self._factor * self.slack
        if self._floors:
            size = max(size, min(self._floors.get((dim, tag), 0), self._relief * size))
        if self._tree is not None:
            graded = self._growth * self._tree.distance((x, y, z, 0))
            size = graded if graded < size else size
        if self.features is not None:
            size = min(size, _FEATURE_GROWTH * self.features.distance((x, y, z, 0)))
        if dim == 3:
            size *= self.inside
        if size < self._least:
            size = self._least
        for tip in self._tips:
            if np.linalg.norm(tip.apex - (x, y, z)) < tip.reach:
                size = max(size, 1.5 * tip.reach)  # No vertex comes between a tip and its ring.
        return (size if size < self._largest else self._largest) / self._factor
