"""What a reviewer asks first, answered from ``summary.json``."""

from typing import Any, NamedTuple

import numpy as np
from scipy import constants

from ..units import LENGTH, MASS, STRESS, VOLUME, Units, numbers_text, tidy
from .wording import Words, cases_of, least_factor, result_words, rough_factor, units_of

_NO_PEAK = "No peak stress was asked for."


class Answer(NamedTuple):
    """A question, its answer in a few words, what that rests on, and how sure it is in one word."""

    question: str
    answer: str
    detail: str
    kind: str


class _Spot(NamedTuple):
    """A hot spot: its words, and those for the load case it is in."""

    words: Words
    in_case: str


def worst_first(words: Words) -> tuple[float, float]:
    """A key for sorting hot spots, by safety and then by stress. A singular one's are averaged."""
    entry = words.spot
    factor = rough_factor(entry) if is_rough(words) else _factors(entry)[0]
    return factor, -abs(entry["averaged" if entry["singular"] else "value"])


def is_rough(words: Words) -> bool:
    """Whether it is at or beside a singular place, where no band is settled."""
    return words.kind in ("singular", "rough")


def _factors(entry: dict[str, Any]) -> list[float]:
    """The least and the most safety factor. Both are infinite without a strength."""
    return [np.inf if factor is None else factor for factor in entry["safety_factor"] or [None] * 2]


def answers(summary: dict[str, Any]) -> list[Answer]:
    """Does it hold, where is it worst, how far does it move, and what does it weigh."""
    units = units_of(summary)
    spots = [
        _Spot(words, _in_case(name))
        for name, case in cases_of(summary).items()
        for result in case["results"].values()
        for words in result_words(result, units)
        if result["measure"]
    ]
    spots.sort(key=lambda spot: worst_first(spot.words))
    return [
        Answer("Does it hold?", *_holds(summary, spots, units)),
        Answer("Where is it worst?", *_worst(spots)),
        Answer("How far does it move?", *_moves(summary, units)),
        Answer("What does it weigh?", *_weighs(summary, units)),
    ]


def _of_each_kind(spots: list[_Spot]) -> list[_Spot]:
    """The first spot, and the first of the other kind: a finite peak, or a rough figure."""
    others = [spot for spot in spots if is_rough(spot.words) != is_rough(spots[0].words)]
    return spots[:1] + others[:1]


def _holds(summary: dict[str, Any], spots: list[_Spot], units: Units) -> tuple[str, str, str]:
    if not spots:
        return "Not assessed", _NO_PEAK, "open"
    if not (spots := [spot for spot in spots if spot.words.spot["strength"]]):
        return "Not assessed", "The material at the hot spots has no strength.", "open"
    measures = {spot.words.spot["measure"] for spot in spots}
    limits = {
        "Only tension was checked.": measures == {"max_principal"},
        "Only compression was checked.": measures == {"min_principal"},
        "The rest of the body was not searched.": not any(
            s.words.spot["is_of_body"] for s in spots
        ),
        "The materials without a strength are not assessed.": not summary["has_all_strengths"],
        "The run did not reach a tolerance.": not summary["converged"],
    }
    sentences = [_safety_words(spot, units) for spot in _of_each_kind(spots)]
    detail = " ".join([*sentences, *filter(limits.get, limits)])

    worst, factor = spots[0].words.spot, worst_first(spots[0].words)[0]
    if any(not is_rough(spot.words) and _factors(spot.words.spot)[1] < 1 for spot in spots):
        return "No", detail, "failing"
    if is_rough(spots[0].words):
        answer, kind = ("Probably not", "failing") if factor < 1 else ("Probably", "doubtful")
        return f"{answer}, with a factor of about {numbers_text(factor, 2)}", detail, kind
    if factor < 1:
        return "Undecided", detail, "doubtful"
    if any(limits.values()) or any(is_rough(spot.words) for spot in spots):
        return f"Yes where assessed, by a factor of {least_factor(worst)}", detail, "doubtful"
    return f"Yes, by a factor of {least_factor(worst)}", detail, "sure"


def _safety_words(spot: _Spot, units: Units) -> str:
    if is_rough(spot.words):
        what = "their averaged stress" if spot.words.spot["singular"] else "the stress beside them"
        return (
            f"The singular places need your judgement. On this mesh {what} has a safety factor "
            f"of about {numbers_text(rough_factor(spot.words.spot), 2)}{spot.in_case}."
        )
    how = "guaranteed at the point found" if spot.words.spot["guaranteed"] else "an estimate"
    return (
        f"The worst finite peak{spot.in_case} has a safety factor of {spot.words.safety} ({how}), "
        f"for a strength of {units.text(spot.words.spot['strength'], STRESS)}."
    )


def _worst(spots: list[_Spot]) -> tuple[str, str, str]:
    def sentence(spot: _Spot) -> str:
        (words, in_case), entry = spot, spot.words.spot
        if entry["singular"]:
            where = f"at {numbers_text(entry['point'])}, {entry['place']}{in_case}"
            return f"The stress is singular {where}: {words.interval}."
        if words.kind == "rough":
            return (
                f"Beside a singular place the stress reaches {words.value}, {words.where}{in_case}."
            )
        return f"The worst finite peak is {words.value} {words.where}{in_case}, {words.interval}."

    if not spots:
        return "Not searched", _NO_PEAK, "open"
    answer = "At a singular place" if is_rough(spots[0].words) else spots[0].words.value
    return answer, " ".join(map(sentence, _of_each_kind(spots))), spots[0].words.kind


def _moves(summary: dict[str, Any], units: Units) -> tuple[str, str, str]:
    name, case = max(cases_of(summary).items(), key=lambda item: item[1]["max_displacement"])
    size = summary["volume"] ** (1 / summary["dimension"])
    point = tidy(np.array(case["max_displacement_at"]), size)
    detail = (
        f"The most is at {numbers_text(point)}{_in_case(name)}. Unlike a mean over a face, a "
        "displacement at a point has no bound."
    )
    return units.text(case["max_displacement"], LENGTH, 3), detail, "doubtful"


def _weighs(summary: dict[str, Any], units: Units) -> tuple[str, str, str]:
    dim, mass = summary["dimension"], summary["mass"]
    volume = f"The volume of the mesh is {units.text(summary['volume'], VOLUME.of_body(dim))}."
    if mass is None:
        return "Not known", f"A density is missing. {volume}", "open"
    if not units:
        return numbers_text(mass), volume, "sure"
    # Nobody weighs a bracket in the systems' own units of mass.
    size, unit = mass * units.in_si(MASS), "kg"
    if units.length == "in":
        size, unit = size / constants.pound, "lb"
    elif size < 1:
        size, unit = 1000 * size, "g"
    return f"{numbers_text(size)} {unit}" + f" per {units.length}" * (dim == 2), volume, "sure"


def _in_case(name: str) -> str:
    return name and f" in the load case {name!r}"
