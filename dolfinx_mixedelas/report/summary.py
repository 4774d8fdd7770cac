"""The contents of ``summary.json``, from which the report and the terminal take every number."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .. import units as kinds
from ..core.arrays import Array, sum_by
from ..core.parallel import anywhere, bounding_box, gathered, reduce, total
from ..core.version import __version__
from ..estimators.estimate import Estimate
from ..geometry.interfaces import neighbours
from ..postprocessing.fields import Fields
from ..postprocessing.linearisation import Linearised, linearise
from ..results.quantities import (
    MeanDisplacement,
    PeakStress,
    Quantity,
    Reaction,
    Result,
    RigidMotion,
)
from ..statement.contact import ContactFaces
from ..statement.model import Model
from ..statement.rigid import Motion, rigid_faces
from ..units import Kind, Units
from .wording import place_words, quantity_words

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Request:
    """What is to be reported, beside the results.

    Attributes:
        title: The page's title.
        units: The system that all numbers are in.
        conversion: How the part's lengths were converted to that, if they were.
        boundaries: Those whose reactions are wanted.
        probes: Points, by name.
        lines: Pairs of points, between which to linearise.
        tolerance: The run's.
        materials: What to say of each region's material, beside its constants.
        text: The case file.
    """

    title: str
    units: Units
    conversion: str | None = None
    boundaries: list[str] = field(default_factory=list)
    probes: Mapping[str, list[float]] = field(default_factory=dict)
    lines: Mapping[str, list[list[float]]] = field(default_factory=dict)
    tolerance: float | None = None
    materials: Mapping[Any, str] = field(default_factory=dict)
    text: str = ""

    def units_words(self, dim: int) -> str:
        """The system, and any conversion to it."""
        units = self.units
        names = f"{units.length}, {units.force}, {units.stress}, {units.mass}, s and K"
        sentences = [
            f"The units are {names}." if units else "No unit is set, so the units are the input's.",
            "Forces, energies and masses are per unit thickness." * (dim == 2),
            self.conversion,
        ]
        return " ".join(filter(None, sentences))


class Outcome(NamedTuple):
    """One load case on one mesh."""

    fields: Fields
    estimate: Estimate
    results: Mapping[Any, Result]

    @classmethod
    def of(cls, step: Any) -> "Outcome":
        """That of a step of ``adapt``."""
        return cls(step.solution.fields, step.estimate, step.results)


def history_row(outcome: Outcome, units: Units) -> dict[str, Any]:
    """What is kept of each step."""
    model = outcome.fields.model
    return {
        "num_cells": model.domain.num_cells,
        "strain_energy": outcome.fields.strain_energy,
        "relative_error": outcome.estimate.relative,
        "results": {str(n): _result(r, units, model.dim) for n, r in outcome.results.items()},
    }


def of_body(request: Request, model: Model) -> dict[str, Any]:
    """The keys that all load cases share."""
    volumes, densities, units = model.maps.volumes, model.laws.density(), request.units
    named = {
        "length": kinds.LENGTH,
        "force": kinds.FORCE,
        "stress": kinds.STRESS,
        "mass": kinds.MASS,
        "temperature": kinds.TEMPERATURE,
    }
    symbols = {name: units.symbol(kind) for name, kind in named.items()}
    return {
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        "element": model.element.name,
        "dimension": model.dim,
        "units": {**symbols, "time": "s", "conversion": request.conversion} if units else None,
        "volume": total(model.comm, volumes),
        "mass": None
        if anywhere(model.comm, densities == 0)
        else total(model.comm, densities * volumes),
        "has_all_strengths": not anywhere(model.comm, np.isinf(model.laws.strength())),
        "tolerance": request.tolerance,
    }


def of_case(request: Request, outcome: Outcome) -> dict[str, Any]:
    """Those of one load case."""
    fields, estimate, probes = outcome.fields, outcome.estimate, request.probes
    points, dim = list(probes.values()), fields.model.dim
    probed = zip(probes, fields.stress_at(points), fields.displacement_at(points), strict=True)
    moments = {name: fields.moment(name, np.zeros(dim)) for name in request.boundaries}
    return {
        "estimator": estimate.kind,
        **history_row(outcome, request.units),
        **_furthest_moved(fields),
        "guaranteed": estimate.guaranteed,
        "reason": estimate.reason,
        "energy_bounds": estimate.energy_bounds,
        "geometry_error": estimate.geometry_error,
        "reactions": {name: fields.reaction(name).tolist() for name in request.boundaries},
        "moments": {name: np.asarray(moment).tolist() for name, moment in moments.items()},
        "motions": {
            place_words(faces.where): _motion(fields.motion(faces.where), faces.data.at)
            for faces in rigid_faces(fields.model.conditions)
        },
        "contacts": {
            place_words(faces.where): _contact(fields, faces) for faces in fields.model.contacts
        },
        "interfaces": _interfaces(fields),
        "probes": {
            name: {"point": probes[name], "stress": stress.tolist(), "displacement": u.tolist()}
            for name, stress, u in probed
        },
        "linearised": {n: _line(linearise(fields, *ends)) for n, ends in request.lines.items()},
    }


def _furthest_moved(fields: Fields) -> dict[str, Any]:
    """Of the nodes of the displacement."""
    moved, model = fields.displacement, fields.model
    sizes = np.linalg.norm(moved.values, axis=1)[moved.nodes].ravel()
    points = model.maps.with_degree(moved.degree).nodes.reshape(-1, model.dim)
    best = np.argsort(sizes)[-1:]
    sizes, points = gathered(model.comm, [sizes[best], points[best]])
    return {
        "max_displacement": float(sizes.max()),
        "max_displacement_at": points[sizes.argmax()].tolist(),
    }


def _motion(motion: Motion, at: Array) -> dict[str, Any]:
    values = zip(("at", "translation", "rotation"), (at, *motion), strict=True)
    return {key: np.asarray(value).tolist() for key, value in values}


def _contact(fields: Fields, faces: ContactFaces) -> dict[str, Any]:
    joint, model = fields.contact(faces.where), fields.model
    gaps = faces.gaps(model, faces.gap_samples(model)) + faces.interference
    return {
        **vars(joint),
        "force": joint.force.tolist(),
        "friction": joint.friction if np.isfinite(joint.friction) else None,
        "whole_area": faces.facets.share * total(model.comm, faces.facets.areas),
        "sliding": faces.sliding,
        "is_interface": faces.facets.is_interface,
        "gap": np.ravel(bounding_box(model.comm, gaps[..., None])).tolist(),
    }


def _interfaces(fields: Fields) -> list[dict[str, Any]]:
    """For each two regions that touch, the force on the first."""
    comm, (names, own, other) = fields.model.comm, fields.model.domain.keep(neighbours, neighbours)
    pairs = (own * len(names) + other)[own < other]
    found = np.unique(gathered(comm, [np.unique(pairs)])[0])
    forces = fields.tractions[own < other].sum(axis=1)
    sums = reduce(comm, sum_by(np.searchsorted(found, pairs), forces, len(found)))
    return [
        {"regions": [names[i] for i in divmod(pair, len(names))], "force": force}
        for pair, force in zip(found.tolist(), sums.tolist(), strict=True)
    ]


def _result(result: Result, units: Units, dim: int) -> dict[str, Any]:
    def finite(number: float) -> float | None:
        return float(number) if np.isfinite(number) else None

    factors = result.safety_factor
    return {
        **vars(result),
        "quantity": quantity_words(result.quantity, units),
        "unit": units.symbol(_kind(result.quantity, dim)),
        "measure": getattr(result.quantity, "measure", None),
        "is_of_body": isinstance(result.quantity, PeakStress) and result.quantity.where is None,
        "lower": finite(result.lower),
        "upper": finite(result.upper),
        "point": None if result.point is None else result.point.tolist(),
        "guaranteed": result.guaranteed,
        "safety_factor": factors and [finite(factor) for factor in factors],
        "beside": result.beside and _result(result.beside, units, dim),
        "spots": [_result(spot, units, dim) for spot in result.spots],
    }


def _kind(quantity: Quantity | None, dim: int) -> Kind:
    if isinstance(quantity, RigidMotion) and quantity.along is None:
        return kinds.ROTATION
    if isinstance(quantity, MeanDisplacement | RigidMotion):
        return kinds.LENGTH
    return kinds.FORCE.of_body(dim) if isinstance(quantity, Reaction) else kinds.STRESS


def _line(line: Linearised) -> dict[str, Any]:
    names = (*vars(line), "membrane_von_mises", "linear_von_mises", "total_von_mises")
    return {name: np.asarray(getattr(line, name)).tolist() for name in names}
