"""Results in words, with bounds rounded outwards and only the digits that mean something."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any, NamedTuple

import numpy as np

from ..results.measures import measure_named
from ..results.quantities import (
    MeanDisplacement,
    MeanStress,
    PeakStress,
    Quantity,
    Reaction,
    RigidMotion,
)
from ..units import LENGTH, STRESS, Units, numbers_text, units_named

# No more digits than these are shown, however narrow an interval is.
_MOST_DIGITS = 10
_MEASURES = {
    "von_mises": "largest von Mises stress",
    "tresca": "largest Tresca stress",
    "max_principal": "largest principal stress",
    "min_principal": "least principal stress",
}


def interval_texts(value: float, lower: float, upper: float) -> tuple[str, str, str]:
    """A value and its bounds, down to the second digit of the half-width."""
    size = max(abs(lower), abs(upper))
    half = max((upper - lower) / 2, size * 10.0 ** (2 - _MOST_DIGITS))
    if not half:
        return "0", "0", "0"
    place = Decimal(1).scaleb(Decimal(half).adjusted() - 1)
    shift = 0 if 1e-4 <= size < 1e7 else Decimal(size).adjusted()

    def text(number: float, rounding: str) -> str:
        rounded = Decimal(number).quantize(place, rounding).scaleb(-shift) + 0
        return f"{rounded:f}" + f"e{shift}" * bool(shift)

    return text(value, ROUND_HALF_EVEN), text(lower, ROUND_FLOOR), text(upper, ROUND_CEILING)


def rounded_up(value: float, digits: int) -> str:
    """An upper bound with few digits."""
    return _rounded(value, digits, ROUND_CEILING)


def _rounded(value: float, digits: int, rounding: str) -> str:
    return numbers_text(float(Context(digits, rounding).create_decimal(repr(value))), digits)


def units_of(summary: dict[str, Any]) -> Units:
    """The system that a summary names."""
    return units_named(summary["units"] and summary["units"]["length"])


def cases_of(summary: dict[str, Any]) -> dict[str, Any]:
    """Its load cases. Where there are none, it is one itself, with an empty name."""
    return dict(summary["cases"] or {"": summary})


def aligned(rows: list[list[str]]) -> list[str]:
    """A table's lines for the terminal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def filled_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    """The columns of a table that have any text."""
    return [i for i, column in enumerate(zip(*rows, strict=True)) if any(column)]


def place_words(where: Any) -> str:
    """A boundary or a region, a list of them, or with ``None`` the whole body."""
    if isinstance(where, list | tuple):
        return ", ".join(map(str, where))
    return "the whole body" if where is None else str(where)


def quantity_words(quantity: Quantity | None, units: Units) -> str:
    """What a result is."""

    def named(where: Any) -> str:
        return place_words(where) if where is None else repr(where)

    match quantity:
        case MeanDisplacement(where, str()):
            return f"mean displacement of {named(where)} along its normal"
        case MeanDisplacement(where, direction):
            return f"mean displacement of {named(where)} along {numbers_text(direction)}"
        case RigidMotion(where, along=None, about=about):
            axis = about if np.ndim(about) else (0, 0, about)
            return f"rotation of {named(where)} about {numbers_text(axis)}"
        case RigidMotion(where, along=along):
            return f"translation of {named(where)} along {numbers_text(along)}"
        case Reaction(where, direction):
            return f"reaction at {named(where)} along {numbers_text(direction)}"
        case MeanStress(region, component):
            return f"mean stress {component} in {named(region)}"
        case PeakStress(where, measure, over=over):
            averaged = f", averaged over {units.text(over, LENGTH)}" if over else ""
            return (
                f"{_MEASURES[measure]} {'in' if where is None else 'on'} {named(where)}{averaged}"
            )
    return ""


class Words(NamedTuple):
    """A result, or one spot of it.

    Attributes:
        spot: Its entry in ``summary.json``.
        value: Its value, with its unit.
        where: For a finite spot, its point and what is there.
        interval: Its interval, or for a singular spot its averaged stress.
        safety: Its safety factor, if it has one.
        trust: How far that can be trusted.
        kind: The same in one word.
    """

    spot: dict[str, Any]
    value: str
    where: str
    interval: str
    safety: str
    trust: str
    kind: str


def result_words(result: dict[str, Any], units: Units) -> list[Words]:
    """A result of ``summary.json``. A peak has its finite spots first, and ``beside`` last."""
    spots = sorted(result["spots"], key=lambda spot: spot["singular"]) or [result]
    words = [(_singular_words if own["singular"] else _finite_words)(own, units) for own in spots]
    if result["singular"] and not spots[0]["singular"]:
        note = "It is the highest peak apart from the singular places below."
        if abs(result["averaged"]) > abs(spots[0]["value"]):
            note += " The stress around those is higher, even on average."
        words[0] = words[0]._replace(trust=f"{note} {words[0].trust}")
    if result["beside"]:
        words.append(_rough_words(result["beside"], units))
    return [w._replace(trust="") if i and w.kind == "doubtful" else w for i, w in enumerate(words)]


def least_factor(spot: dict[str, Any]) -> str:
    """The safety factor from the unsafe end of a spot's band."""
    least = spot["safety_factor"][0]
    return "infinite" if least is None else _rounded(least, 3, ROUND_FLOOR)


def _finite_words(result: dict[str, Any], units: Units) -> Words:
    value, lower, upper = interval_texts(result["value"], result["lower"], result["upper"])
    where = safety = ""
    if result["point"] is not None:
        where = f"at {numbers_text(result['point'])} ({result['place']})"
    if result["safety_factor"]:
        most = result["safety_factor"][1]
        safety = least_factor(result) + (f" to {rounded_up(most, 3)}" if most else " or more")
    value, interval = f"{value} {result['unit']}".rstrip(), f"between {lower} and {upper}"
    if result["guaranteed"]:
        return Words(result, value, where, interval, safety, "Guaranteed.", "sure")
    trust = f"Not guaranteed: {result['reason']}."
    return Words(result, value, where, f"probably {interval}", safety, trust, "doubtful")


def _singular_words(spot: dict[str, Any], units: Units) -> Words:
    stress, length = units.text(spot["averaged"], STRESS, 2), units.text(spot["over"], LENGTH)
    factor = rough_factor(spot)
    safety = f"about {numbers_text(factor, 2)} for that average" if factor < np.inf else ""
    reason = f"{spot['reason'][0].upper()}{spot['reason'][1:]}."
    averaged = f"about {stress} when averaged over {length}"
    return Words(spot, "singular", "", averaged, safety, reason, "singular")


def _rough_words(spot: dict[str, Any], units: Units) -> Words:
    """For the stress beside the singular places."""
    value, factor = f"about {units.text(spot['value'], STRESS, 2)}", rough_factor(spot)
    where = f"at {numbers_text(spot['point'])}"
    interval = f"the most beside the singular places, beyond {units.text(spot['over'], LENGTH)}"
    safety = f"about {numbers_text(factor, 2)}" if factor < np.inf else ""
    return Words(spot, value, where, interval, safety, "The mesh is not refined for it.", "rough")


def rough_factor(spot: dict[str, Any]) -> float:
    """The strength over a singular spot's averaged stress, or over another's value."""
    stress = spot["averaged"] if spot["singular"] else spot["value"]
    stress *= measure_named(spot["measure"]).sign
    return float(spot["strength"] / stress) if spot["strength"] and stress > 0 else np.inf


def line_words(line: dict[str, Any], units: Units) -> str:
    """A linearised stress of ``summary.json``."""
    return (
        f"von Mises stress {units.text(line['membrane_von_mises'], STRESS)} of the membrane part, "
        f"{numbers_text(max(line['linear_von_mises']))} with bending, "
        f"and {numbers_text(max(line['total_von_mises']))} in all"
    )


def energy_text(row: dict[str, Any]) -> str:
    """The strain energy of a step."""
    return numbers_text(row["strain_energy"], 6)


def result_lines(summary: dict[str, Any]) -> list[str]:
    """A line for each result of each load case."""

    def line(words: Words) -> str:
        safety = words.safety and f"Safety factor {words.safety}."
        start = f"{words.value} {words.where}".rstrip()
        return " ".join(filter(None, [f"{start}, {words.interval}.", safety, words.trust]))

    lines, units = [], units_of(summary)
    for case, own in cases_of(summary).items():
        prefix = case and f"{case}: "
        for name, result in own["results"].items():
            first, *others = map(line, result_words(result, units))
            lines += [f"{prefix}{name} = {first}", *(f"  also {text}" for text in others)]
        for name, linearised in own["linearised"].items():
            lines.append(f"{prefix}{name}: {line_words(linearised, units)}.")
    return lines


def error_words(case: dict[str, Any], units: Units) -> str:
    """A load case's error, and how far that can be trusted."""
    what = "mean stress" if case["estimator"] == "hypercircle" else "stress"
    if not case["guaranteed"]:
        size = f"{rounded_up(100 * case['relative_error'], 2)} %"
        return f"The {what} error is about {size} (not guaranteed: {case['reason']})."
    percent = rounded_up(100 * case["relative_error"], 3)
    bound = f"The {what} error is at most {percent} % in the energy norm"
    if not case["geometry_error"]:
        return f"{bound} (guaranteed)."
    distance = units.label(rounded_up(case["geometry_error"], 2), LENGTH)
    return (
        f"{bound} (guaranteed for the body as meshed). That is within {distance} of the model "
        "where it was sampled, and the intervals are widened by an estimate of what the "
        "difference does."
    )
