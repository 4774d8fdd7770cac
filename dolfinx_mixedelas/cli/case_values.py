"""The types of a case file's values. Each takes the ways in which people type it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from ..core.errors import InputError
from ..units import Kind, numbers_text
from .formulas import Formula, ambiguous, parse

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_FREE = "free"


def _unquoted(value: Any) -> Any:
    """A number in quotes, as that number."""
    if not isinstance(value, str):
        return value
    text = value.strip().replace("\N{MINUS SIGN}", "-")
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    if _NUMBER.fullmatch(re.sub(r"[,.'\s]", "", text)):
        raise ambiguous(f"The number {value!r}")
    return value


def _all_unquoted(value: Any) -> Any:
    return (
        [_all_unquoted(entry) for entry in value] if isinstance(value, list) else _unquoted(value)
    )


def as_flag(value: Any) -> Any:
    """True or false, also if it is in quotes. Anything else stays as it is."""
    return (
        {"true": True, "false": False}.get(value.strip().lower(), value)
        if isinstance(value, str)
        else value
    )


def _load(value: Any, may_be_free: bool = False) -> Any:
    """Numbers and formulas, alone or in lists."""
    if isinstance(value, list):
        return [_load(entry, may_be_free) for entry in value]
    if isinstance(value, str):
        if may_be_free and value.strip().lower() == _FREE:
            return None
        return parse(value) if isinstance(number := _unquoted(value), str) else _load(number)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e308:
        free = f', or "{_FREE}"' * may_be_free
        raise InputError(f"It must hold finite numbers or formulas{free}, not {value!r}.")
    return float(value)


def _by_region(value: Any) -> Any:
    return (
        {name: _load(own) for name, own in value.items()}
        if isinstance(value, dict)
        else _load(value)
    )


def _direction(value: Any) -> Any:
    """Numbers, or a keyword. The library checks either."""
    return value.strip().lower() if isinstance(value, str) else _all_unquoted(value)


def _name(value: Any) -> Any:
    return str(value) if type(value) is int else value


def as_value(load: Any) -> Any:
    """A load as ``Problem`` takes it: a function of the coordinate if it has any formula."""

    def varies(entry: Any) -> bool:
        return any(map(varies, entry)) if isinstance(entry, list) else isinstance(entry, Formula)

    if isinstance(load, dict):
        return {region: as_value(own) for region, own in load.items()}
    return _Varying(load) if varies(load) else load


@dataclass(frozen=True)
class _Varying:
    """A formula, a number or a list of these, as a function of the coordinate."""

    entry: Any

    def __call__(self, x: Any) -> Any:
        if isinstance(self.entry, list):
            return [_Varying(each)(x) for each in self.entry]
        return self.entry(x) if isinstance(self.entry, Formula) else self.entry

    @property
    def text(self) -> str:
        """For the report."""
        if isinstance(self.entry, list):
            return f"({', '.join(_Varying(each).text for each in self.entry)})"
        return self.entry.text if isinstance(self.entry, Formula) else numbers_text(self.entry or 0)


def in_units(kind: Kind, may_vary: bool = False) -> BeforeValidator:
    """Marks a key whose numbers may have units. The context is the file's ``Converter``."""
    return BeforeValidator(lambda value, info: info.context(value, kind, may_vary))


def as_total(kind: Kind) -> BeforeValidator:
    """The same for a force or a moment, which in 3D alone has three components."""

    def convert(value: Any, info: Any) -> Any:
        is_plane = not isinstance(value, list) or len(value) < 3
        return info.context.total(value, kind, is_plane)

    return BeforeValidator(convert)


def _in_case(change: Callable[[str], str]) -> AfterValidator:
    return AfterValidator(lambda word: change(word.strip()))


Number = Annotated[float, BeforeValidator(_unquoted)]
Whole = Annotated[int, BeforeValidator(_unquoted)]
Positive = Annotated[Number, Field(gt=0)]
#: A number or nested lists of them, whose shape the library checks.
Numbers = Annotated[Any, PlainValidator(_all_unquoted)]
Direction = Annotated[Any, PlainValidator(_direction)]
Flag = Annotated[bool, BeforeValidator(as_flag)]
Keyword = Annotated[str, _in_case(str.lower)]
Acronym = Annotated[str, _in_case(str.upper)]
#: The name or number of a group.
GroupName = Annotated[str, BeforeValidator(_name)]
#: That, or ``true`` for the whole body.
Place = Annotated[str | bool, BeforeValidator(_name)]
Load = Annotated[Any, PlainValidator(lambda value: _load(value))]
RegionLoad = Annotated[Any, PlainValidator(_by_region)]
Motion = Annotated[Any, PlainValidator(lambda value: _load(value, may_be_free=True))]
