"""The unit of length that a CAD file states. Gmsh reads STEP and IGES files in millimetres."""

import re
from functools import lru_cache
from math import isclose
from pathlib import Path

from ..units import DEFAULT, SYSTEMS

_SUFFIXES = (".step", ".stp", ".igs", ".iges")
_PLURALS = {"mm": "millimetres", "m": "metres", "in": "inches"}
_MILLIMETRES = {
    "micrometre": 1e-3,
    "millimetre": 1,
    "centimetre": 10,
    "metre": 1e3,
    "kilometre": 1e6,
}
_MILLIMETRES |= {"mil": 0.0254, "inch": 25.4, "foot": 304.8}
_IGES_FLAGS = {1: "inch", 2: "millimetre", 4: "foot", 6: "metre", 7: "kilometre", 8: "mil"}
_IGES_FLAGS |= {9: "micrometre", 10: "centimetre"}
# The place of that flag among an IGES file's global parameters, from zero.
_IGES_UNIT = 13


def unit_of(path: Path, chosen: str | None) -> str | None:
    """The unit that a file's lengths have once it is read, if that is known."""
    return chosen or (DEFAULT if path.suffix.lower() in _SUFFIXES else None)


def scale_of(path: Path, chosen: str | None) -> float:
    """The factor from Gmsh's lengths to those in the chosen unit."""
    if path.suffix.lower() not in _SUFFIXES:
        return 1.0
    return SYSTEMS["mm"].metres / SYSTEMS[chosen or DEFAULT].metres


def conversion(path: Path, chosen: str | None) -> str | None:
    """A sentence on how a file's lengths are converted, if they are."""
    stated, converted = stated_unit(path), f"converted to {_PLURALS[chosen or DEFAULT]}"
    if stated is None:
        if scale_of(path, chosen) == 1:
            return None
        return f"{path.name} states no unit. It is taken to be in millimetres, and {converted}."
    name, millimetres = stated
    factor = millimetres and millimetres * scale_of(path, chosen)
    if factor and isclose(factor, 1):
        return None
    how = f": they are multiplied by {factor:g}" if factor else ""
    return f"The unit of {path.name} is the {name}. Its lengths are {converted}{how}."


def unasked_conversion(path: Path, chosen: str | None) -> list[str]:
    """A warning if they are converted to a unit that the user has not chosen."""
    sentence = None if chosen else conversion(path, None)
    return [f'{sentence} Choose with unit = "mm", "m" or "in".'] if sentence else []


def stated_unit(path: Path) -> tuple[str, float | None] | None:
    """The unit's name and its length in millimetres if that is known, or ``None`` for no unit."""
    if path.suffix.lower() not in _SUFFIXES:
        return None
    try:
        status = path.stat()
        name = _unit_name(path.absolute(), (status.st_mtime_ns, status.st_size))
    except OSError:  # Reading the part will say why.
        return None
    return (name, _MILLIMETRES.get(name)) if name else None


@lru_cache(maxsize=1)
def _unit_name(path: Path, _version: tuple[int, int]) -> str | None:
    """A run asks several times, and the file is read once for as long as it is unchanged."""
    text = path.read_text("latin-1")
    return _of_step(text) if path.suffix.lower().startswith(".st") else _of_iges(text)


def _of_step(text: str) -> str | None:
    """A converted unit, such as the inch, comes with the SI unit that it is defined by."""
    units = [re.sub(r"\s", "", entity) for entity in text.split(";") if "LENGTH_UNIT" in entity]
    for unit in units:
        if converted := re.search(r"CONVERSION_BASED_UNIT\('([^']*)'", unit):
            return converted[1].lower().replace("meter", "metre")
    for unit in units:
        if metric := re.search(r"SI_UNIT\((?:\.(\w+)\.|\$),\.METRE\.", unit):
            return (metric[1] or "").lower() + "metre"
    return None


def _of_iges(text: str) -> str | None:
    rest = "".join(line[:72] for line in text.splitlines() if line[72:73] == "G")
    for _ in range(_IGES_UNIT):  # A string is its length, the letter H and its characters.
        if string := re.match(r"\s*(\d+)H", rest):
            rest = rest[string.end() + int(string[1]) :]
        rest = rest.partition(",")[2]
    flag = rest.partition(",")[0].strip()
    return _IGES_FLAGS.get(int(flag)) if flag.isdecimal() else None
