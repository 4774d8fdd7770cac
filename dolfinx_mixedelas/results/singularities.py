"""Following a peak from mesh to mesh: its band, and whether it grows without limit.

Near a singular point the stress is r^-α times a function of the direction. So each halving of the
cells there multiplies the peak by 2^α, and leaves the two fields as far apart as before.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, point_text
from ..core.parallel import anywhere, bounding_box
from ..elements import simplex
from ..geometry.maps import Sides
from ..statement.model import Model
from .peaks import Peak
from .quantities import Result

# The band is this multiple of what the fields leave open, or the second share of the change from
# the last mesh if that is more. Without a last mesh it is the third multiple.
_GAPS, _CHANGE, _GAPS_ALONE = 1.0, 0.5, 2.0
# A peak is singular if it has grown at least at this rate while its cell shrank by the first
# factor, or at any rate by the second; and the fields' relative gap has kept this share.
_LEAST_RATE, _SHRUNK, _SHRUNK_FAR, _GAP_KEPT = 0.08, 7.0, 100.0, 0.55
_LEAST_MESHES = 4
# A surface has an edge near a point if its unit normals there spread over more than this.
# Near is within the second multiple of the cell's size.
_EDGE, _NEAR = 0.25, 1.5

_ESTIMATE = "a stress at a point has no guaranteed bound, so the band is an estimate"
_ONE_MESH = f"{_ESTIMATE}. One mesh cannot show whether the peak is singular: adapt can"


class _Record(NamedTuple):
    size: float
    value: float
    gap: float


class PeakHistory:
    """One peak on the meshes of a run."""

    def __init__(self) -> None:
        self._records: list[_Record] = []
        self._rate: float | None = None

    def __len__(self) -> int:
        return len(self._records)

    def add(self, model: Model, peak: Peak, pollution: float) -> Result:
        """The result on the next mesh. ``pollution`` is what errors far away may add to it."""
        records = self._records
        half = _GAPS_ALONE * peak.half
        if records:
            half = max(_GAPS * peak.half, _CHANGE * abs(peak.value - records[-1].value))
        half += pollution
        records.append(_Record(peak.size, peak.value, peak.half / (abs(peak.value) or 1)))
        if (
            self._rate is None
            and (rate := self._growth()) is not None
            and _has_feature(model, peak)
        ):
            self._rate = rate
        if self._rate is None:
            reason = _ESTIMATE if len(records) > 1 else _ONE_MESH
            return Result(peak.value, peak.value - half, peak.value + half, reason, peak.point)
        reason = (
            f"the stress is singular at {point_text(peak.point, 4)}. It grows like "
            f"r^-{self._rate:.2f}, or by {2**self._rate - 1:.0%} each time the cells are halved, "
            "so no mesh gives its value. Model the fillet, soften the support with a spring, or "
            "ask for the peak elsewhere"
        )
        return Result(peak.value, peak.floor, np.inf, reason, peak.point, True, self._rate)

    def _growth(self) -> float | None:
        """α, if the last meshes show a singularity."""
        sizes, values, gaps = np.array(self._records).T
        for shrunk, least in ((_SHRUNK, _LEAST_RATE), (_SHRUNK_FAR, -np.inf)):
            starts = np.flatnonzero(
                sizes[: max(len(sizes) - _LEAST_MESHES + 1, 0)] >= shrunk * sizes[-1]
            )
            if not len(starts) or values[starts[-1] :].min() <= 0:
                continue
            x, y = -np.log(sizes[starts[-1] :]), np.log(values[starts[-1] :])
            # Its later half must grow too, or this is a finite peak that is being resolved.
            rate, later = (
                np.polyfit(x[i:], y[i:], 1)[0] if np.ptp(x[i:]) > 0.5 else 0
                for i in (0, (len(x) - 1) // 2)
            )
            if min(rate, later) > least and gaps[-1] > _GAP_KEPT * gaps[starts[-1] : -1].mean():
                return max(float(later), 0.0)
        return None


def _has_feature(model: Model, peak: Peak) -> bool:
    """Whether the peak is near an edge, the end of a condition or a change of region.

    Elsewhere the stress is smooth, however narrow its peak may be, unless a load jumps.
    """
    comm, domain, maps = model.comm, model.domain, model.maps
    is_close = np.linalg.norm(maps.vertices - peak.point, axis=2) < _NEAR * peak.reach
    is_near = is_close.any(axis=1)
    touching = is_close[:, simplex.facet_vertices(model.dim)].any(axis=2)
    sides = Sides(*np.nonzero(domain.skeleton.exterior & touching))
    normals = maps.on_sides(sides, simplex.vertices(model.dim - 1).mean(axis=0)[None])[1]
    low, high = bounding_box(comm, normals / np.linalg.norm(normals, axis=2, keepdims=True))
    if (high - low).max() > _EDGE or any(c.objection() for c in model.conditions):
        return True

    def varies(flags: Array) -> bool:
        return anywhere(comm, flags) and anywhere(comm, ~flags)

    on_boundaries = (domain.facets_of(name)[sides] for name in domain.boundaries)
    in_regions = (domain.cells_of(name)[is_near] for name in domain.regions)
    return any(map(varies, on_boundaries)) or any(map(varies, in_regions))
