"""What the user is told of solids that nearly touch, or overlap."""

from math import ceil, floor, log10
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import point_text
from ..conversion.contents import UnsupportedError
from ..conversion.left_out import MOST_LISTED

# The bond that is advised is this many times the widest gap, rounded up to one digit.
_MARGIN = 1.5


def solid_title(solid: dict[str, Any]) -> str:
    """Its number, and its name if it has one."""
    return str(solid["number"]) + (f" ({solid['name']})" if solid["name"] else "")


def near_miss_notes(path: Path, facts: dict[str, Any]) -> list[str]:
    """From the facts of the Gmsh process: one note on what ``bond`` mends, and one on the rest."""
    small = [miss for miss in facts["misses"] if miss["widest"]]
    large = [miss for miss in facts["misses"] if not miss["widest"]]
    notes = []
    if small:
        widest = _MARGIN * max(miss["widest"] for miss in small)
        unit = 10.0 ** floor(log10(widest))
        notes.append(
            f"In {path}, {_listed(small, facts)}. No force passes a gap, and a thin overlap takes "
            f"many cells. bond = {ceil(widest / unit) * unit:.1g} would join them, and bond = 0 "
            "takes them as they are."
        )
    if large:
        notes.append(f"In {path}, {_listed(large, facts)}. What they share is a region of its own.")
    if not facts["has_searched_all"]:
        notes.append(f"{path} has too many faces for all its solids to be checked for near misses.")
    return notes


def refuse_thin_overlaps(path: Path, facts: dict[str, Any]) -> None:
    """Raise if an overlap is too thin for any mesh that could be solved on."""
    if any(miss.get("too_thin") for miss in facts["misses"]):
        raise UnsupportedError(near_miss_notes(path, facts)[0])


def _listed(misses: list[dict[str, Any]], facts: dict[str, Any]) -> str:
    titles = {solid["number"]: solid_title(solid) for solid in facts["solids"]}
    clauses = []
    for miss in sorted(misses, key=lambda miss: not miss.get("too_thin"))[:MOST_LISTED]:
        one, other = (titles[number] for number in miss["solids"])
        distance, place = miss["distance"], point_text(np.array(miss["point"][: facts["dim"]]))
        how = f"are {distance:.2g} apart" if distance > 0 else f"overlap by {-distance:.2g}"
        clauses.append(f"the solids {one} and {other} {how} at {place}")
    if len(misses) > MOST_LISTED:
        clauses.append(f"there are {len(misses) - MOST_LISTED} more such pairs")
    return "; ".join(clauses)
