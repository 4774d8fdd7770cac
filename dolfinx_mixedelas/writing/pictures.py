"""Pictures of a solution, drawn with Matplotlib on rank 0. Solids show their surface."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import unknown
from ..core.parallel import on_root
from ..elements import simplex
from ..postprocessing.fields import Fields
from ..postprocessing.sampling import Samples, sample
from .atomic import replacing
from .orders import STRESSES, rims

_DISPLACEMENTS = {"ux": 0, "uy": 1, "uz": 2}
PANELS = ("mesh", "von_mises", *STRESSES, *_DISPLACEMENTS)
# Rows: the picture's right, up and towards the viewer, for a solid.
_VIEW = np.array([[0.8, 0.6, 0], [-0.3, 0.4, 0.866], [0.52, -0.693, 0.5]])


class Scene:
    """Curved triangles with the solution on them: the pieces in 2D, the surface's facets in 3D."""

    def __init__(self, fields: Fields) -> None:
        model = fields.model
        self._dim, self._num_cells = model.dim, model.domain.num_cells
        self._steps = int(np.clip(150 / self._num_cells ** (1 / model.dim), 1, 4))
        self._lattice = simplex.lattice(2, self._steps)
        if model.dim == 2:
            points = simplex.barycentric(self._lattice) @ simplex.piece_vertices(2)
            shown = np.ones_like(model.domain.skeleton.exterior)
        else:
            points, shown = simplex.on_facets(self._lattice), model.domain.skeleton.exterior
        cells = np.flatnonzero(shown.any(axis=1))
        parts = vars(sample(fields, points, cells)).values()
        gathered = [model.comm.gather(part[shown[cells]]) for part in parts]
        if model.comm.rank == 0:
            self._samples = Samples(*map(np.concatenate, gathered))

    def draw(self, axes: Any, panel: str, deformed: bool = False) -> None:
        """Draw one of ``PANELS``. Call on rank 0 only."""
        samples, title = self._samples, ""
        positions, reach = samples.positions, np.abs(samples.displacement).max()
        if deformed and reach > 0:
            factor = float(f"{0.08 * np.ptp(positions, axis=(0, 1)).max() / reach:.1g}")
            positions = positions + factor * samples.displacement
            title = f", displacement × {factor:g}"
        positions = positions @ _VIEW.T if self._dim == 3 else positions
        if panel == "mesh":
            self._draw_mesh(axes, positions)
            axes.set_title(f"{self._num_cells:,} cells{title}")
        else:
            axes.set_title(self._draw_field(axes, positions, panel) + title)
        axes.set_aspect("equal")
        axes.autoscale_view()
        if self._dim == 3:
            axes.set_axis_off()

    def _draw_mesh(self, axes: Any, positions: Array) -> None:
        from matplotlib.collections import LineCollection, PolyCollection

        edges = rims(self._lattice)
        width = float(np.clip(12 / np.sqrt(len(positions)), 0.15, 0.7))
        if self._dim == 2:  # Piece i has the cell's edge opposite its vertex i.
            lines = np.concatenate([positions[i::3, edges[i], :2] for i in range(3)])
            axes.add_collection(LineCollection(list(lines), colors="k", linewidths=width))
            return
        outlines = positions[np.argsort(positions[..., 2].mean(axis=1))][:, edges.ravel()]
        normals = np.cross(outlines, np.roll(outlines, 1, axis=1)).sum(axis=1)
        light = 0.55 + 0.42 * np.abs(normals @ [0.3, 0.5, 0.81]) / np.linalg.norm(normals, axis=1)
        shades = np.repeat(light[:, None], 3, axis=1)
        axes.add_collection(
            PolyCollection(
                list(outlines[..., :2]), facecolors=shades, edgecolors="k", linewidths=width
            )
        )

    def _draw_field(self, axes: Any, positions: Array, panel: str) -> str:
        from matplotlib.tri import Triangulation

        samples = self._samples
        if panel == "von_mises":
            values, title = samples.von_mises(), "von Mises stress"
        elif panel in STRESSES:
            values, title = samples.stress[(..., *STRESSES[panel])], rf"$\sigma_{{{panel}}}$"
        else:
            values, title = samples.displacement[..., _DISPLACEMENTS[panel]], f"$u_{panel[1]}$"
        local = Triangulation(*self._lattice.T).triangles
        starts = np.arange(len(values))[:, None, None] * values.shape[1]
        triangles = (starts + local).reshape(-1, 3)
        x = positions.reshape(-1, 3)
        values = values.ravel()
        triangles = triangles[np.argsort(x[triangles, 2].mean(axis=1))]

        # A singular corner would take the whole colour scale, so its tiny area is left out.
        areas = np.linalg.norm(
            np.cross(*(x[triangles[:, 1:]] - x[triangles[:, :1]]).swapaxes(0, 1)), axis=1
        )
        sizes = np.abs(values[triangles]).max(axis=1)
        usual = np.quantile(sizes, 0.998, weights=areas, method="inverted_cdf")
        clipped = sizes.max() > 2 * usual > 0
        top, signed = (usual if clipped else sizes.max()) or 1, panel != "von_mises"
        image = axes.tripcolor(
            Triangulation(x[:, 0], x[:, 1], triangles),
            values,
            shading="gouraud",
            cmap="RdBu_r" if signed else "viridis",
            vmin=-top if signed else 0,
            vmax=top,
        )
        extend = ("both" if signed else "max") if clipped else "neither"
        axes.figure.colorbar(image, ax=axes, shrink=0.75, extend=extend)
        return title


def new_figure(panels: int) -> tuple[Any, list[Any]]:
    """A figure with a row of axes, or rows of three, that needs no display."""
    from matplotlib.figure import Figure

    columns = min(panels, 3)
    rows = -(-panels // columns)
    figure = Figure(figsize=(4.8 * columns, 4.2 * rows), dpi=110, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(panels)]


def write_picture(
    path: str | os.PathLike[str], fields: Fields, panels: Sequence[str], deformed: bool
) -> None:
    """Save panels side by side, in the format that the file's name asks for."""
    panels = [panels] if isinstance(panels, str) else list(panels)
    for panel in panels or [""]:
        if panel not in PANELS:
            raise unknown("panel", panel, PANELS)
    scene = Scene(fields)

    def draw(draft: Path) -> None:
        figure, all_axes = new_figure(len(panels))
        for axes, panel in zip(all_axes, panels, strict=True):
            scene.draw(axes, panel, deformed and panel != "mesh")
        figure.savefig(draft, format=draft.suffix[1:] or "png")

    with replacing(fields.model.comm, Path(path)) as (draft,):
        on_root(fields.model.comm, lambda: draw(draft))
