"""``report.html``: the results, how far each can be trusted, and the deformed part."""

from html import escape
from typing import Any

import numpy as np

from ..adaptivity.run import Step
from ..core.arrays import Array, point_text
from ..elements import simplex
from ..geometry.maps import Sides
from ..postprocessing.sampling import sample
from . import wording
from .case import Case
from .html import packed, page, table
from .schema import BodyLoadTable, Table
from .surface import MOST_POINTS, drawing, lattice_for

# The share of a page's points that each load case gets at least.
_LEAST_SHARE = 0.2
# A force or moment below this share of the largest is rounding, and is shown as zero.
_ZERO = 1e-7


class Report:
    """Making one is collective. Its ``text`` is for rank 0."""

    def __init__(self, case: Case, step: Step) -> None:
        self._case, self._dim, domain = case, step.domain.dim, step.domain
        steps, comm = list(step.cases.values()) or [step], domain.comm
        budget = MOST_POINTS * max(1 / len(steps), _LEAST_SHARE)
        # The patches are the pieces in 2D, and the surface's facets in 3D.
        shown = domain.skeleton.exterior | (self._dim == 2)
        lattice = lattice_for(comm, 2, int(shown.sum()), True, budget)
        points = (
            simplex.on_facets(lattice)
            if self._dim == 3
            else simplex.barycentric(lattice) @ simplex.piece_vertices(2)
        )
        cells = np.flatnonzero(shown.any(axis=1))
        fields: dict[str, Array] = {}
        for number, own in enumerate(steps):
            samples = sample(own.solution.fields, points, cells)
            stress = samples.stress[shown[cells]][..., [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]]
            fields |= {
                f"stress{number}": stress,
                f"displacement{number}": samples.displacement[shown[cells]],
            }

        labels = np.full(shown.shape, -1)
        for number, name in enumerate(case.boundaries):
            labels[domain.facets_of(name)] = number
        positions = samples.positions[shown[cells]]
        self._surface = drawing(
            comm, positions, simplex.tiles(lattice), labels[shown], fields, budget
        )
        self._rims = None
        if self._dim == 2:  # A plane body's boundaries are lines.
            sides, line = Sides(*np.nonzero(labels >= 0)), simplex.lattice(1, 4)
            rims = comm.gather((labels[sides], domain.maps.on_sides(sides, line)[0]))
            self._rims = rims and [np.concatenate(parts) for parts in zip(*rims, strict=True)]

    def text(self, summary: dict[str, Any]) -> str:
        """The whole page."""
        assert self._surface
        cases = summary["cases"] or {"": summary}
        data = {
            "dimension": self._dim,
            "surface": {name: packed(array) for name, array in self._surface.items()},
            "boundaries": [self._boundary(i, name) for i, name in enumerate(self._case.boundaries)],
            "cases": [
                {
                    "name": name,
                    "results": list(own["results"].items()),
                    "reactions": [own["reactions"][b] for b in self._case.boundaries],
                    "history": _history(summary, name),
                }
                for name, own in cases.items()
            ],
            "shown": list(cases).index(summary["case"] or ""),
            "tolerance": summary["tolerance"],
        }
        parts = {
            "status": _status(summary),
            "results": _results(cases),
            "warnings": table(
                ["Warnings"],
                [[text] for text in summary["warnings"]],
                ["doubtful"] * len(summary["warnings"]),
            ),
            "conditions": self._conditions(),
            "reactions": _reactions(cases),
            "probes": _probes(cases),
            "case": escape(self._case.text),
            "footer": escape(
                f"{summary['num_cells']:,} cells of the {summary['element']} element. "
                f"dolfinx_mixedelas {summary['program_version']}."
            ),
        }
        return page("report", self._case.path.name, parts, data)

    def _boundary(self, number: int, name: str) -> dict[str, Any]:
        own = self._case.tables.boundary.get(name)
        holds = bool(own and (own.displacement is not None or own.roller or own.spring))
        lines = self._rims[1][self._rims[0] == number].tolist() if self._rims else None
        return {"name": name, "holds": holds, "lines": lines}

    def _conditions(self) -> str:
        tables, rows = self._case.tables, []
        cases: list[tuple[str, Any]] = [("all", tables), *tables.case.items()]
        for name, own in cases:
            rows.append([name, "the body", _stated(own, BodyLoadTable.model_fields)])
            rows += [
                [name, where, _stated(t, t.model_fields_set) or "free"]
                for where, t in own.boundary.items()
            ]
        for name, factors in tables.combination.items():
            rows.append(
                [name, "", " + ".join(f"{factor:g} × {case}" for case, factor in factors.items())]
            )
        start = 0 if tables.case else 1
        return table(
            ["Load case", "Where", "What"][start:], [row[start:] for row in rows if row[2]]
        )


def _stated(own: Table, keys: Any) -> str:
    """Some of a table's keys and values."""

    def text(value: Any) -> str:
        if isinstance(value, list):
            return f"({', '.join(map(text, value))})"
        if isinstance(value, dict | Table):
            return ", ".join(
                f"{key} {text(entry)}" for key, entry in dict(value).items() if entry is not None
            )
        return (
            "free"
            if value is None
            else f"{value:g}"
            if isinstance(value, float)
            else str(getattr(value, "text", value))
        )

    return "; ".join(
        f"{key} = {text(value)}" for key, value in own if key in keys and value is not None
    )


def _status(summary: dict[str, Any]) -> str:
    if summary["converged"]:
        return ""
    text = "The tolerance was not reached." if summary["finished"] else "The run did not finish."
    return f'<p class="alert">{text} These are the results of its last mesh.</p>'


def _by_case(heading: list[str], rows: list[list[str]], classes: Any = ()) -> str:
    """A table whose first column, the load case, is left out if there is only the one."""
    start = 0 if any(row[0] for row in rows) else 1
    return table(["Load case", *heading][start:], [row[start:] for row in rows], classes)


def _results(cases: dict[str, Any]) -> str:
    rows, classes = [], []
    for case, own in cases.items():
        for name, result in own["results"].items():
            for number, words in enumerate(wording.result_words(result), 1):
                rows.append([case, name if number == 1 else f"{name}, spot {number}", *words[:3]])
                classes.append(words.kind)
        for name, line in own["linearised"].items():
            rows.append(
                [
                    case,
                    name,
                    wording.line_words(line),
                    "",
                    "Not guaranteed: a stress along a line has no bound.",
                ]
            )
            classes.append("doubtful")
        energy, interval = f"{own['strain_energy']:.4g}", ""
        if bounds := own["energy_bounds"]:
            energy, lower, upper = wording.interval_texts(sum(bounds) / 2, *bounds)
            interval = f"between {lower} and {upper}"
        rows.append([case, "strain energy", energy, interval, wording.verdict(own)])
        classes.append("sure" if own["guaranteed"] else "doubtful")
    return _by_case(["Result", "Value", "Interval", "How far it can be trusted"], rows, classes)


def _vectors(values: list[Any]) -> list[str]:
    arrays = [np.atleast_1d(value) for value in values]
    size = max((np.abs(array).max() for array in arrays), default=0)
    return [point_text(array * (np.abs(array) > _ZERO * size) + 0.0, 5) for array in arrays]


def _reactions(cases: dict[str, Any]) -> str:
    rows = [
        [case, *texts]
        for case, own in cases.items()
        for texts in zip(
            own["reactions"],
            *(_vectors(list(own[key].values())) for key in ("reactions", "moments")),
            strict=True,
        )
    ]
    return _by_case(["Boundary", "Force on the body", "Its moment about the origin"], rows)


def _probes(cases: dict[str, Any]) -> str:
    def entries(stress: Array) -> list[float]:
        return [*stress.diagonal(), *stress[np.triu_indices(len(stress), 1)]]

    rows = [
        [
            case,
            name,
            *(
                _vectors([v])[0]
                for v in (probe["point"], probe["displacement"], entries(np.array(probe["stress"])))
            ),
        ]
        for case, own in cases.items()
        for name, probe in own["probes"].items()
    ]
    return _by_case(
        ["Probe", "Point", "Displacement", "Stress: normal, then shear xy, xz, yz"], rows
    )


def _history(summary: dict[str, Any], name: str) -> list[dict[str, Any]]:
    rows = [row["cases"][name] if "cases" in row else row for row in summary["history"]]
    return [{**row, "results": list(row["results"].values())} for row in rows]
