"""Results in words, with bounds rounded outwards and only the digits that mean something."""

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import point_text

# No more digits than these are shown, however narrow an interval is.
_MOST_DIGITS = 10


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
    """A bound with few digits."""
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(repr(value))):.{digits}g}"


class Words(NamedTuple):
    """A result's value, its interval, how far that can be trusted, and that in one word."""

    value: str
    interval: str
    trust: str
    kind: str


def result_words(result: dict[str, Any]) -> list[Words]:
    """A result of ``summary.json``. A peak has its finite spots, and then its singular ones."""
    spots = sorted(result["spots"], key=lambda spot: spot["singular"]) or [result]
    words = [_singular_words(own) if own["singular"] else _finite_words(own) for own in spots]
    if result["singular"] and not spots[0]["singular"]:
        note = "It is the highest peak apart from the singular places below."
        if abs(result["averaged"]) > abs(spots[0]["value"]):
            note += " The stress around those is higher, even on average."
        words[0] = words[0]._replace(trust=f"{note} {words[0].trust}")
    return [w._replace(trust="") if i and w.kind == "doubtful" else w for i, w in enumerate(words)]


def _finite_words(result: dict[str, Any]) -> Words:
    value, lower, upper = interval_texts(result["value"], result["lower"], result["upper"])
    if result["point"] is not None:
        value += f" at {point_text(np.array(result['point']), 4)}"
    place = f" ({result['place']})" if result["place"] else ""
    if result["guaranteed"]:
        return Words(value + place, f"between {lower} and {upper}", "Guaranteed.", "sure")
    trust = f"Not guaranteed: {result['reason']}."
    return Words(value + place, f"probably between {lower} and {upper}", trust, "doubtful")


def _singular_words(spot: dict[str, Any]) -> Words:
    averaged = f"about {float(f'{spot["averaged"]:.2g}'):g} when averaged over {spot['over']:g}"
    return Words("singular", averaged, _sentence(spot["reason"]), "singular")


def line_words(line: dict[str, Any]) -> str:
    """A linearised stress of ``summary.json``."""
    return (
        f"von Mises stress {line['membrane_von_mises']:.4g} of the membrane part, "
        f"{max(line['linear_von_mises']):.4g} with bending, "
        f"and {max(line['total_von_mises']):.4g} in all"
    )


def result_lines(summary: dict[str, Any]) -> list[str]:
    """A line for each result of each load case."""
    lines = []
    for case, own in (summary["cases"] or {None: summary}).items():
        prefix = "" if case is None else f"{case}: "
        for name, result in own["results"].items():
            first, *others = (f"{w.value}, {w.interval}. {w.trust}" for w in result_words(result))
            lines += [f"{prefix}{name} = {first}", *(f"  also {text}".rstrip() for text in others)]
        lines += [
            f"{prefix}{name}: {line_words(line)}." for name, line in own["linearised"].items()
        ]
    return lines


def verdict(summary: dict[str, Any]) -> str:
    """The error, and how far it can be trusted."""
    what = "mean stress" if summary["estimator"] == "hypercircle" else "stress"
    if not summary["guaranteed"]:
        size = f"{100 * summary['relative_error']:.2g} %"
        return f"The {what} error is about {size} (not guaranteed: {summary['reason']})."
    percent = rounded_up(100 * summary["relative_error"], 3)
    bound = f"The {what} error is at most {percent} % in the energy norm"
    if not summary["geometry_error"]:
        return f"{bound} (guaranteed)."
    return (
        f"{bound} (guaranteed for the body as meshed). That is within "
        f"{rounded_up(summary['geometry_error'], 2)} of the model where it was sampled, and the "
        "intervals are widened by an estimate of what the difference does."
    )


def _sentence(reason: str) -> str:
    return f"{reason[0].upper()}{reason[1:]}."
