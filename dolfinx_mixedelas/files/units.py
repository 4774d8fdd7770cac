"""The unit of length that a CAD file states. Gmsh converts STEP and IGES files to millimetres."""

import re
from pathlib import Path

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


def stated_unit(path: Path) -> tuple[str, float | None] | None:
    """The unit's name and its length in millimetres if that is known, or ``None`` for no unit."""
    suffix = path.suffix.lower()
    if suffix not in (".step", ".stp", ".igs", ".iges"):
        return None
    text = path.read_text("latin-1")
    name = _of_step(text) if suffix.startswith(".st") else _of_iges(text)
    return (name, _MILLIMETRES.get(name)) if name else None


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
