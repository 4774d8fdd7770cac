"""The first mesh of a CAD model: attempts in Gmsh, until one can be curved well. On one rank."""

import tempfile
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ...core.arrays import Array, point_text
from ...core.errors import InputError, warn
from ...geometry import curving
from ...geometry.meshing import check_untangled, distribute
from ...geometry.shape import Shape
from ...geometry.skeleton import Skeleton, entities_of_cells
from ..cad_units import scale_of
from ..conversion.contents import Contents, UnsupportedError
from ..conversion.tables import Tables, tabulate
from ..limits import check_size
from ..options import Options
from .features import SMALLER, missed_features, with_landmarks
from .gmsh_client import Gmsh, TimeLimitError
from .near_misses import near_miss_notes, refuse_thin_overlaps
from .staging import Stage

# Processor seconds for an attempt: a base, and more for each face and each expected cell. Gmsh
# needs about a twentieth of this when all goes well.
_SECONDS, _SECONDS_PER_FACE, _SECONDS_PER_CELL = 15.0, 0.2, 5e-4
# The same for opening the file, in which a script may do any amount of work.
_SECONDS_TO_OPEN = 600.0
# A coarse mesh's cell is bad if it is held back from the model by this share of the body's size. A
# lesser gap is left to adaptivity.
_FAR = 1e-3
# A mesh with bad cells or missed features is made again at most so many times.
_MOST_MENDINGS = 2


@dataclass(frozen=True, eq=False)
class _Plan:
    """One attempt.

    Attributes:
        per_circle: The facets to a full turn. Zero leaves all sizes to the file.
        options: Gmsh's meshing options to change.
        patience: A factor on the time limit.
        is_coarse: Whether cells are otherwise as large as the shape allows.
        spots: Rows of a point and the cell size that it needs, where cells were bad.
        features: Likewise where a feature was missed.
    """

    per_circle: int
    options: dict[str, float] = field(default_factory=dict)
    patience: float = 1.0
    is_coarse: bool = False
    spots: Array = field(default_factory=lambda: np.zeros((0, 4)))
    features: Array = field(default_factory=lambda: np.zeros((0, 4)))


_AS_WRITTEN = _Plan(0)
# Gmsh's failures are erratic, so each attempt differs from the last in size and in algorithm:
# on surfaces Delaunay (5) or MeshAdapt (1), and in volumes HXT (10).
_PLANS = (
    _Plan(16),
    _Plan(20, {"Algorithm": 5}),
    _Plan(12, {"Algorithm": 1, "Algorithm3D": 10}),
    _Plan(32, {"Algorithm3D": 10}),
    _AS_WRITTEN,
    _Plan(8, {"Algorithm": 5}, patience=8),
)


def _coarse_plans(per_circle: int) -> list[_Plan]:
    """The same for a given number of facets to a turn, which grows only if Gmsh fails."""
    return [
        _Plan(per_circle, is_coarse=True),
        _Plan(per_circle + 1, {"Algorithm": 5}, is_coarse=True),
        _Plan(per_circle + 2, {"Algorithm": 1, "Algorithm3D": 10}, is_coarse=True),
        _Plan(2 * per_circle, {"Algorithm3D": 10}),
        *_PLANS[-2:],
    ]


def first_mesh(path: Path, options: Options) -> Tables:
    """Mesh a script or a CAD file."""
    with tempfile.TemporaryDirectory() as folder:
        search = _Search(path, options, Path(folder))
        tables = search.run()
    notes = list(tables.notes)
    if len(missed := missed_features(tables)):
        *place, _, depth = missed[missed[:, 4].argmax()]
        notes.append(
            f"The mesh of {path} misses a feature of the model: it is {depth:.2g} off at "
            f"{point_text(np.array(place[: tables.shape.maps.dim]))}. The bounds allow for that, "
            "or say that they are not guaranteed. Smaller cells there would follow it."
        )
    warn(notes)
    return replace(tables, notes=search.notes + notes, solids=search.solids)


def surface_of(path: Path, options: Options) -> dict[str, Any] | None:
    """A solid's surface as the Gmsh process gives it, or ``None`` if only a whole mesh can tell.

    The answer also has the model's ``solids``, and ``notes`` on its faults.
    """
    with tempfile.TemporaryDirectory() as folder:
        return _Search(path, options, Path(folder)).surface()


class _Search:
    """Attempts on one file, each in a new Gmsh process, as a failure spoils the old one.

    Attributes:
        notes: The warnings on the model itself, once it is open.
        solids: Its solids, as ``Assembly.solids`` gives them.
    """

    def __init__(self, path: Path, options: Options, folder: Path) -> None:
        self._path, self._options, self._folder = path, options, folder
        self._stage = Stage(folder)
        self._copy = self._stage.add(path)
        self.notes: list[str] = []
        self.solids: list[dict[str, Any]] = []

    def run(self) -> Tables:
        """The first mesh that succeeds. If that is the file's own and is poor, another is tried."""
        expected = self._count_by_trials() if self._stage.meshes_itself else None
        gmsh, facts = self._open(self._stage, self._copy, expected or 0)
        refuse_thin_overlaps(self._path, self._inspect(gmsh, facts))
        warn(self.notes)  # At once, as meshing may take long or fail.
        if facts["has_own_mesh"]:
            self._options.refuse_sizes(f"{self._path} makes its own mesh")
            check_size(self._path, facts["cells"], "its mesh has")
            return self._curve(*self._attempt(gmsh, _AS_WRITTEN, 0), may_split=False)
        expected = facts["cells"]
        if expected is None or self._stage.is_transfinite:
            expected = self._count_by_trials()
        seconds = _SECONDS + _SECONDS_PER_FACE * facts["faces"] + _SECONDS_PER_CELL * expected

        # A file that says where its cells are to be small has the first try.
        by_author = facts["is_graded"] or self._stage.is_transfinite
        per_turn = self._options.facets_per_turn
        plans = _coarse_plans(per_turn) if per_turn else list(_PLANS)
        plans = [_AS_WRITTEN] * by_author + [p for p in plans if p.per_circle or not by_author]
        usable: list[Tables] = []
        failures: list[InputError] = []
        while plans:
            is_first, plan = not (usable or failures), plans.pop(0)
            gmsh = gmsh if is_first else self._open(self._stage, self._copy, 0)[0]
            try:
                plan, msh, tables = self._with_features(gmsh, plan, seconds * plan.patience)
                is_good = curving.needs_no_repair(tables.shape)
                usable.append(self._curve(msh, tables, is_coarse=plan.is_coarse))
            except UnsupportedError:
                raise
            except InputError as failure:
                failures.append(failure)
                if isinstance(failure, TimeLimitError):  # Following the shape may be the cause.
                    plans.sort(key=lambda plan: plan is not _AS_WRITTEN)
                continue
            if plan.is_coarse:
                return self._mended(usable[-1], plan, seconds)
            if plan.per_circle or not is_first or is_good:
                break
        if not usable:
            raise InputError(
                f"{failures[0]} {len(failures) - 1} attempts with other sizes and algorithms "
                "failed too. Check the model for faces that overlap or do not close, or set size."
            )
        return min(reversed(usable), key=lambda tables: np.count_nonzero(tables.shape.gaps))

    def _mended(self, tables: Tables, plan: _Plan, seconds: float) -> Tables:
        """A coarse mesh, or a better one that is finer only where that has bad cells."""
        meshes = [tables]
        while len(meshes) <= _MOST_MENDINGS and _badness(meshes[-1]).any():
            maps, bad = meshes[-1].shape.maps, _badness(meshes[-1]) > 0
            points = np.pad(
                maps.nodes[bad], ((0, 0), (0, 0), (0, 3 - maps.dim)), constant_values=tables.height
            )
            sizes = (SMALLER * maps.sizes[bad]).repeat(points.shape[1])
            spots = np.vstack([plan.spots, np.column_stack([points.reshape(-1, 3), sizes])])
            plan, gmsh = replace(plan, spots=spots), self._open(self._stage, self._copy, 0)[0]
            try:
                meshes.append(self._curve(*self._attempt(gmsh, plan, seconds), is_coarse=True))
            except InputError:
                break
        return min(meshes, key=lambda each: _badness(each).sum())

    def surface(self) -> dict[str, Any] | None:
        """One attempt on the surface alone."""
        if self._stage.meshes_itself:
            return None
        gmsh, facts = self._open(self._stage, self._copy, 0)
        if facts["dim"] == 3 and not facts["has_own_mesh"]:
            seconds = _SECONDS + _SECONDS_PER_FACE * facts["faces"]
            self._inspect(gmsh, facts)
            with suppress(InputError):  # A whole mesh may succeed, or will say why not.
                contents = gmsh.ask("surface", seconds=seconds)
                contents |= {"solids": self.solids, "notes": self.notes}
                return contents if len(contents["faces"]) == len(contents["sides"]) else None
        return None

    def _inspect(self, gmsh: Gmsh, facts: dict[str, Any]) -> dict[str, Any]:
        """Note the model's solids and faults. Returns the facts, with its near misses."""
        path, self.solids = self._path, facts["solids"]
        if facts["tear"]:
            gap, place = facts["tear"]
            self.notes.append(
                f"{path} is torn: an edge ends at {point_text(place)}, which is {gap:.2g} from "
                "its vertex. No mesh can follow the model there. Mend it, or export it again."
            )
        if count := facts["loose_faces"]:
            self.notes.append(
                f"{path} has surfaces that bound no solid ({count}). They are left out."
            )
        if self._options.bond == 0:
            return facts | {"misses": []}
        facts = facts | gmsh.ask("near_misses")
        self.notes += near_miss_notes(path, facts)
        return facts

    def _open(self, stage: Stage, copy: Path, cells: float) -> tuple[Gmsh, dict[str, Any]]:
        gmsh = Gmsh(self._path, stage.originals)
        seconds = _SECONDS_TO_OPEN + _SECONDS_PER_CELL * cells
        size, bond = self._options.size, self._options.bond or 0
        scale = scale_of(self._path, self._options.unit)
        try:
            return gmsh, gmsh.ask("open", str(copy), size, bond, scale, seconds=seconds)
        except InputError as error:
            if stage.exits and "no surface" in str(error):
                raise InputError(f"{error} The script ends where it calls Exit.") from None
            raise

    def _count_by_trials(self) -> float:
        """About how many cells the file asks for, which must be within the limit."""
        stage = Stage(Path(tempfile.mkdtemp(dir=self._folder)), stop_at_meshing=True)
        try:
            gmsh, facts = self._open(stage, stage.add(self._path), 0)
            seconds = 4 * (_SECONDS + _SECONDS_PER_FACE * facts["faces"])
            count = gmsh.ask("count", seconds=seconds) * 2.0 ** (facts["dim"] * stage.refinements)
        except InputError:  # The real attempts will say what is wrong, within their time limits.
            return 0.0
        check_size(self._path, count, "its cell size asks for about")
        return float(count)

    def _attempt(self, gmsh: Gmsh, plan: _Plan, seconds: float) -> tuple[Any, Tables]:
        """A checked mesh, with each curved facet on the CAD model but nothing repaired."""
        sizes = (plan.per_circle, plan.is_coarse, plan.spots, plan.features)
        contents = gmsh.ask("generate", *sizes, plan.options, seconds=seconds)
        tables = tabulate(Contents.of_gmsh(self._path, contents), keep_order=contents["merged"])
        shape = tables.shape
        if shape.maps.degree > 1 or shape.groups.cad_entities()[shape.labels].max() < 0:
            return None, tables
        gmsh.height = tables.height
        msh, move = distribute(MPI.COMM_SELF, tables.cells, tables.vertices)
        shape = replace(shape, cad=gmsh.project).redistributed(move)
        check_untangled(shape.maps, Skeleton(msh))
        shape = with_landmarks(gmsh, replace(shape, maps=shape.snapped(MPI.COMM_SELF, 2)))
        return msh, replace(tables, shape=shape)

    def _with_features(self, gmsh: Gmsh, plan: _Plan, seconds: float) -> tuple[_Plan, Any, Tables]:
        """An attempt, or a later one with smaller cells at the features that it has missed."""
        attempts = [(plan, *self._attempt(gmsh, plan, seconds))]
        missed = [missed_features(attempts[-1][2])]
        while len(missed[-1]) and len(attempts) <= _MOST_MENDINGS:
            features = np.vstack([plan.features, missed[-1][:, :4]])
            per_circle = plan.per_circle or _PLANS[0].per_circle
            plan = replace(plan, per_circle=per_circle, features=features)
            gmsh = self._open(self._stage, self._copy, 0)[0]
            try:
                attempts.append((plan, *self._attempt(gmsh, plan, seconds)))
            except InputError:
                break
            missed.append(missed_features(attempts[-1][2]))
        return attempts[np.argmin([own[:, 4].sum() for own in missed])]

    def _curve(
        self, msh: Any, tables: Tables, may_split: bool = True, is_coarse: bool = False
    ) -> Tables:
        """The mesh with its poor cells repaired."""
        if msh is None:
            return tables
        shape: Shape = tables.shape
        msh, shape = curving.repair(msh, shape, shape.maps.with_degree(1), may_split, is_coarse)
        cells = entities_of_cells(msh, 0)
        vertices = np.zeros((cells.max() + 1, shape.maps.dim))
        vertices[cells] = shape.maps.vertices
        return replace(tables, cells=cells.astype(int), vertices=vertices, shape=shape)


def _badness(tables: Tables) -> Array:
    """For each bad cell its gap, and otherwise zero."""
    gaps, body = tables.shape.gaps, np.ptp(tables.vertices, axis=0).max()
    return gaps * (gaps > _FAR * body)
