"""``report.html``: the answers, the part, the results, and what they rest on."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from .. import units as kinds
from ..core.parallel import anywhere, largest
from ..materials import Isotropic, Material, Orthotropic
from ..postprocessing.fields import Fields
from ..units import Kind, Units, numbers_text, tidy
from . import wording
from .answers import answers, is_rough, worst_first
from .body import body_data
from .charts import convergence_chart
from .conditions import Conditions
from .contacts import contact_data, contact_section
from .html import page, section, table
from .summary import Request


class Report:
    """Making one is collective. Its ``text`` is for rank 0.

    Args:
        request: What is to be reported.
        cases: The solution of each load case, in the summary's order.
    """

    def __init__(self, request: Request, cases: Sequence[Fields]) -> None:
        self._request, self._units, self._model = request, request.units, cases[0].model
        self._conditions = [Conditions(fields, request.units) for fields in cases]
        domain = self._model.domain
        self._inner_boundaries = [
            name
            for name in request.boundaries
            if anywhere(domain.comm, domain.facets_of(name) & ~domain.skeleton.exterior)
        ]
        self._reach = largest(domain.comm, domain.maps.vertices)
        self._contacts = contact_data(cases)
        self._body = body_data(cases, [own.acting for own in self._conditions])

    def text(self, summary: dict[str, Any]) -> str:
        """The whole page."""
        request, units, cases = self._request, self._units, wording.cases_of(summary)
        results, spots, worst = _results(cases, units, self._model.dim)
        data = {
            "dimension": self._model.dim,
            "body": self._body,
            "units": {"length": units.length, "stress": units.stress},
            "cases": [
                {"name": name, "marks": own.marks}
                for name, own in zip(cases, self._conditions, strict=True)
            ],
            "contacts": self._contacts,
            "spots": spots,
            "worst": worst,
        }
        parts = {
            "units": escape(request.units_words(self._model.dim)),
            "answers": _answers(summary),
            "alerts": _alerts(summary),
            "results": results,
            "conditions": self._forces(cases),
            "interfaces": section("Forces across interfaces", self._interfaces(cases)),
            "contacts": contact_section(cases, units, self._model.dim),
            "motions": section("Motions of the rigid faces", _motions(cases, units)),
            "materials": self._materials(),
            "probes": section("Probes", _probes(cases, units)),
            "convergence": section("The results over the meshes", _convergence(summary, units)),
            "case": section("The case file", request.text and f"<pre>{escape(request.text)}</pre>"),
            "footer": escape(
                f"{summary['num_cells']:,} cells of the {summary['element']} element. "
                f"dolfinx_mixedelas {summary['program_version']}."
            ),
        }
        scripts = ["fields", "report", *["contacts"] * bool(self._contacts)]
        return page("report", request.title, parts, data, scripts)

    def _forces(self, cases: dict[str, Any]) -> str:
        """The supports and loads. In 2D a moment is the number about z."""
        dim, rows, classes = self._model.dim, [], []
        for case, own in zip(cases, self._conditions, strict=True):
            forces = np.array([row.force[:dim] for row in own.rows])
            moments = np.array([row.moment if dim == 3 else row.moment[2] for row in own.rows])
            # Either may be all rounding, and then the other gives the scale.
            size = max(np.abs(forces).max(), np.abs(moments).max() / self._reach)
            texts = (_vectors(forces, size), _vectors(moments, size * self._reach))
            for row, force, moment in zip(own.rows, *texts, strict=True):
                rows.append([case, row.where, row.words, force, moment])
                classes.append(("held" if row.is_support else "loaded") if row.where else "sum")
        totals = (("Force on the body", kinds.FORCE), ("Moment about the origin", kinds.MOMENT))
        heading = [_titled(title, kind.of_body(dim), self._units) for title, kind in totals]
        return table(["Load case", "Where", "What", *heading], rows, classes)

    def _interfaces(self, cases: dict[str, Any]) -> str:
        """Between each two regions that touch, and across each boundary that lies inside."""
        rows = []
        for case, own in cases.items():
            joints = [
                (*map(self._region, each["regions"]), each["force"]) for each in own["interfaces"]
            ]
            joints += [
                ("the lower region", f"the other, across {name!r}", own["reactions"][name])
                for name in self._inner_boundaries
            ]
            forces = np.array([joint[2] for joint in joints])
            texts = _vectors(forces, np.abs(forces).max(initial=0))
            rows += [[case, *joint[:2], text] for joint, text in zip(joints, texts, strict=True)]
        force = _titled("Force", kinds.FORCE.of_body(self._model.dim), self._units)
        return table(["Load case", "On", "From", force], rows)

    def _region(self, name: Any) -> str:
        """With its other names."""
        aliases = self._model.domain.aliases(self._model.dim)
        others = [other for names in aliases if name in names for other in names if other != name]
        if name is None:
            return "the rest"
        return f"region {name} ({wording.place_words(others)})" if others else f"region {name}"

    def _materials(self) -> str:
        statement, units, rows = self._model.statement, self._units, []
        regions = statement.regions or [None]
        for region, material in zip(regions, statement.materials, strict=True):
            where = (
                "the rest" if region is None and len(regions) > 1 else wording.place_words(region)
            )
            given = (
                (material.density, kinds.DENSITY),
                (material.alpha, kinds.EXPANSION),
                (material.strength, kinds.STRESS),
            )
            texts = [units.text(value, kind) if np.any(value) else "" for value, kind in given]
            elastic = _elastic_words(material, units, self._model.dim)
            rows.append([where, self._request.materials.get(region, ""), elastic, *texts])
        return table(["Where", "Material", "Elasticity", "Density", "Expansion", "Strength"], rows)


def _elastic_words(material: Material, units: Units, dim: int) -> str:
    if not isinstance(material, Isotropic | Orthotropic):
        return "anisotropic, by its compliance"
    words = f"E = {units.text(material.E, kinds.STRESS)}, ν = {numbers_text(material.nu, 6)}"
    if isinstance(material, Orthotropic):
        words += f", G = {units.text(material.G, kinds.STRESS)}"
    return words + f", in plane {material.plane}" * (dim == 2)


def _titled(title: str, kind: Kind, units: Units) -> str:
    return f"{title}, {units.symbol(kind)}" if units else title


def _vectors(values: Any, size: float) -> list[str]:
    return [numbers_text(tidy(own, size)) for own in values]


def _answers(summary: dict[str, Any]) -> str:
    return "".join(
        f'<div class="{kind}"><h3>{question}</h3><strong>{escape(answer)}</strong>'
        f"<p>{escape(detail)}</p></div>"
        for question, answer, detail, kind in answers(summary)
    )


def _alerts(summary: dict[str, Any]) -> str:
    texts = summary["warnings"]
    if not summary["converged"]:
        # The steps of ``adapt`` do not say whether there was a tolerance.
        missed = "The tolerance was not" if summary["tolerance"] else "No tolerance was"
        why = f"{missed} reached" if summary["finished"] else "The run did not finish"
        texts = [f"{why}. These are the results of its last mesh.", *texts]
    return "".join(f'<p class="alert">{escape(text)}</p>' for text in texts)


def _results(
    cases: dict[str, Any], units: Units, dim: int
) -> tuple[str, list[dict[str, Any]], int | None]:
    """The table, the spots that its rows of the class ``spot`` stand for, and which is worst."""
    rows, classes, spots, order = [], [], list[dict[str, Any]](), []
    for index, (case, own) in enumerate(cases.items()):
        for name, result in own["results"].items():
            for number, words in enumerate(wording.result_words(result, units), 1):
                title = f"{name}\n{result['quantity']}" if number == 1 else f"{name}, spot {number}"
                value = f"{words.value}\n{words.where}"
                rows.append([case, title, value, words.interval, words.safety, words.trust])
                classes.append(words.kind + " spot" * bool(words.spot["point"]))
                if words.spot["point"]:
                    spot = {key: words.spot[key] for key in ("point", "value", "measure")}
                    label = f"{name if number == 1 else number}: {words.value}"
                    spots.append(
                        spot | {"singular": is_rough(words), "case": index, "label": label}
                    )
                    order.append(worst_first(words))
        for name, line in own["linearised"].items():
            trust = "Not guaranteed: a stress along a line has no bound."
            rows.append([case, name, wording.line_words(line, units), "", "", trust])
            classes.append("doubtful")
        energy, interval = units.label(wording.energy_text(own), kinds.ENERGY.of_body(dim)), ""
        if bounds := own["energy_bounds"]:
            interval = "between {1} and {2}".format(*wording.interval_texts(0, *bounds))
        rows.append([case, "strain energy", energy, interval, "", wording.error_words(own, units)])
        classes.append("sure" if own["guaranteed"] else "doubtful")
    heading = [
        "Load case",
        "Result",
        "Value",
        "Interval",
        "Safety factor",
        "How far it can be trusted",
    ]
    return table(heading, rows, classes), spots, order.index(min(order)) if order else None


def _motions(cases: dict[str, Any], units: Units) -> str:
    columns = {"at": kinds.LENGTH, "translation": kinds.LENGTH, "rotation": kinds.ROTATION}
    rows = [
        [case, name, *(units.text(motion[key], kind) for key, kind in columns.items())]
        for case, own in cases.items()
        for name, motion in own["motions"].items()
    ]
    return table(["Load case", "Where", "Point", "Translation", "Rotation"], rows)


def _probes(cases: dict[str, Any], units: Units) -> str:
    rows = []
    for case, own in cases.items():
        for name, probe in own["probes"].items():
            stress = np.array(probe["stress"])
            entries = [*stress.diagonal(), *stress[np.triu_indices(len(stress), 1)]]
            lengths = (units.text(probe[key], kinds.LENGTH) for key in ("point", "displacement"))
            rows.append([case, name, *lengths, units.text(entries, kinds.STRESS)])
    stresses = "Stress: normal, then shear xy, xz, yz"
    return table(["Load case", "Probe", "Point", "Displacement", stresses], rows)


def _convergence(summary: dict[str, Any], units: Units) -> str:
    rows = summary["history"]
    if len(rows) < 2:
        return ""
    histories = {name: [row["cases"][name] for row in rows] for name in summary["cases"]}
    note = (
        "A shaded band is the result's interval. A peak is the worst finite spot on each mesh, or "
        "if the last mesh has none, the stress beside the singular places."
    )
    return f'{convergence_chart(histories or {"": rows}, units)}<p class="note">{note}</p>'
