"""Numbers with units in a case file, converted by Pint. It is loaded for the first of them."""

import ast
import re
import sys
from functools import cache
from typing import Any

from .. import units as kinds
from ..core.errors import InputError
from ..units import Kind, Units
from . import formulas

#: An angle, which stands in degrees in every system.
ANGLE = Kind("an angle")
_KINDS = [kind for kind in vars(kinds).values() if isinstance(kind, Kind)]
_EXAMPLES = {
    kinds.RATIO: "%",
    kinds.FORCE: "kN or lbf",
    kinds.MOMENT: "N*m or lbf*in",
    kinds.STRESS: "MPa, GPa or psi",
    kinds.DENSITY: "kg/m^3 or lb/in^3",
    kinds.ACCELERATION: "m/s^2 or g",
    kinds.SPEED_OF_TURNING: "rpm or rad/s",
    kinds.TEMPERATURE: "K, degC or degF",
    kinds.ROTATION: "deg or rad",
    ANGLE: "deg or rad",
}
# What engineers mean by some names. To Pint, Nm is a count of yarn and a mil is an angle.
_MEANINGS = {"mil": "thou", "rev": "turn", "lbs": "lb", "Nm": "N*m", "Nmm": "N*mm", "kNm": "kN*m"}
_MEANINGS |= {"%": "percent", "°": "degree"}
_HOW = "A unit follows one number, and has no brackets: as in 2e5 N/mm^2."

_NUMBER = r"(?>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_NAME = r"(?!(?i:[xyz]|pi|if|else)\b)(?>%|°(?!\w)|°?[^\W\d_²³⁴]+(?:_[^\W\d_²³⁴]+)*)(?!\s*\()"
_FACTOR = rf"({_NAME})(?:(?:\s*(?:\^|\*\*)\s*)?(-?\d)(?![\d.])|([²³⁴]))?"
_UNIT = rf"(?:(?:(?<=\s)1\s*)?/\s*)?{_FACTOR}(?:\s*[*/·\s]\s*{_FACTOR})*"
_QUANTITY = re.compile(rf"(?<![\w.])(?P<number>{_NUMBER})\s*(?P<unit>{_UNIT})")


class Converter:
    """Turns a case file's quantities into bare numbers of one system.

    Attributes:
        is_used: Whether the file has had any.
        notes: Warnings on how they were taken.
    """

    def __init__(self, units: Units) -> None:
        self.units, self.is_used = units, False
        self.notes: list[str] = []

    def __call__(self, value: Any, kind: Kind, may_vary: bool = False) -> Any:
        """A value, or lists and tables of them. What has no unit stays as it is."""
        if isinstance(value, list):
            return [self(entry, kind, may_vary) for entry in value]
        if isinstance(value, dict):
            return {key: self(entry, kind, may_vary) for key, entry in value.items()}
        if not isinstance(value, str) or len(value) > formulas.LONGEST:
            return value
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if not _QUANTITY.search(text):
            return value
        self.is_used = True
        if re.search(r"\bmPa\b", text):
            self.notes.append(f"{value!r} is in millipascals. Megapascals are MPa.")
        if alone := _QUANTITY.fullmatch(text[text[0] in "+-" :]):
            return self._number(text, alone, kind)
        if re.fullmatch(rf"[-+]?[\d.,'\s]+{_UNIT}", text):
            raise formulas.ambiguous(f"The number {value!r}")
        if not may_vary:
            raise InputError(f"{value!r} is not one number with a unit, such as '2.5 N/mm^2'.")
        return self._formula(text, kind)

    def total(self, value: Any, kind: Kind, is_plane: bool) -> Any:
        """A force or a moment. In a plane it is per unit thickness, whether it says so or not."""
        if isinstance(value, list):
            return [self.total(entry, kind, is_plane) for entry in value]
        if not is_plane:
            return self(value, kind)
        try:
            return self(value, kind.per_thickness())
        except InputError as error:
            try:
                number = self(value, kind)
            except InputError:
                raise error from None
        if number:
            taken = self.units.text(number, kind.per_thickness(), 6)
            self.notes.append(
                f"In 2D, loads are per unit thickness, so {value!r} is taken as {taken}. Divide it "
                "by the thickness, as in '2 kN/mm'."
            )
        return number

    def _number(self, text: str, match: re.Match[str], kind: Kind) -> float:
        size, powers, has_angle = _measured(match["unit"], kind)
        if powers != _powers(kind):
            raise _mismatch(repr(text), powers, kind, self.units)
        if has_angle != (kind in (ANGLE, kinds.ROTATION, kinds.SPEED_OF_TURNING)):
            doubt = "has an angle in it" if has_angle else "could count turns or radians"
            raise InputError(f"{text!r} {doubt}. {_advice(kind, self.units)}")
        scale = _measured("deg", kind)[0] if kind is ANGLE else self.units.in_si(kind)
        sign = -1 if text[0] == "-" else 1
        return converted(sign * float(match["number"]), size / scale)

    def _formula(self, text: str, kind: Kind) -> str:
        """With a unit anywhere, its bare numbers are pure ones, and x, y and z are lengths."""
        names, numbers = dict.fromkeys("xyz", _powers(kinds.LENGTH)), []

        scales: set[str] = set()

        def named(match: re.Match[str]) -> str:
            size, powers, _ = _measured(match["unit"], kind)
            scale = self.units.in_si(Kind("", *powers))
            if powers == _powers(kinds.TEMPERATURE):
                scales.add(match["unit"])
            numbers.append(f"({converted(float(match['number']), size / scale)})")
            names[f"_{len(numbers)}"] = powers
            return f"_{len(numbers)}"

        symbolic = " ".join(_QUANTITY.sub(named, text).split())
        plain = _QUANTITY.sub(lambda _: numbers.pop(0), text)
        if len(scales) > 1:
            raise InputError(
                f"The formula {text!r} mixes {' and '.join(sorted(scales))}. Each temperature is a "
                "rise, whose scale has no zero: give them all in one unit."
            )
        try:
            formulas.parse(plain)  # Its other mistakes are told first.
        except InputError as error:
            cause = str(error).partition(" is wrong. ")[2]
            raise InputError(f"The formula {text!r} is wrong. {cause} {_HOW}") from None
        try:
            powers = _dimension(ast.parse(symbolic, mode="eval").body, names)
        except InputError as error:
            raise InputError(f"The formula {text!r} is wrong. {error}") from None
        if powers not in (None, _powers(kind)):
            raise _mismatch(f"The formula {text!r}", powers, kind, self.units)
        return plain


#: The exponents of length, force, time and temperature.
type _Powers = tuple[Any, ...]
_PURE = (0, 0, 0, 0)


def converted(number: float, factor: float) -> float:
    """Their product without its rounding, so that "210 GPa" is exactly 210000 MPa."""
    return float(f"{number * factor:.{sys.float_info.dig}g}")


def _powers(kind: Kind) -> _Powers:
    return tuple(kind[1:])


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _measured(unit: str, wanted: Kind) -> tuple[float, _Powers, bool]:
    """A unit's size in SI, its dimension, and whether it has an angle. Degrees are differences."""
    import pint

    def spelt(factor: re.Match[str]) -> str:
        name, power = factor[1], factor[2] or {"²": 2, "³": 3, "⁴": 4}.get(factor[3], 1)
        is_gravity = unit == "g" and wanted is kinds.ACCELERATION
        name = "standard_gravity" if is_gravity else _MEANINGS.get(name, name)
        return f"({name})**{power}"

    expression = re.sub(r"(?<=\d)\s+(?=\()", "*", re.sub(_FACTOR, spelt, unit).replace("·", "*"))
    try:
        parsed = _registry().parse_units(re.sub("^/", "1/", expression))
        one = (
            _registry().Quantity(1.0, parsed) - _registry().Quantity(0.0, parsed)
        ).to_base_units()
    except pint.UndefinedUnitError as error:
        raise InputError(
            f"Unknown unit {error.unit_names[0]!r}. Capitals count, as in kN and MPa."
        ) from None
    except (pint.PintError, ValueError, ArithmeticError):
        raise InputError(f"The unit {unit!r} cannot be converted.") from None
    base = dict(one.unit_items())
    length, mass, time, heat, angle = (
        base.pop(name, 0) for name in ("meter", "kilogram", "second", "kelvin", "radian")
    )
    if base:
        raise InputError(f"{unit!r} is the {parsed}, which is no unit of mechanics.")
    return float(one.magnitude), (length - mass, mass, time + 2 * mass, heat), bool(angle)


def _dimension(node: ast.expr, names: dict[str, _Powers]) -> _Powers | None:
    """That of a formula that is otherwise right. Zero has ``None``, which suits any."""

    def common(*nodes: ast.expr) -> _Powers | None:
        found = [own for each in nodes if (own := _dimension(each, names))]
        for other in found[1:]:
            if other != found[0]:
                raise InputError(f"It adds or compares {_name(found[0])} and {_name(other)}.")
        return found[0] if found else None

    def raised(base: ast.expr, power: float) -> _Powers | None:
        return (own := common(base)) and tuple(power * each for each in own)

    def pure(*nodes: ast.expr) -> _Powers:
        for each in nodes:
            if (own := common(each)) not in (None, _PURE):
                raise InputError(f"A function or a power has {_name(own)} for a pure number.")
        return _PURE

    match node:
        case ast.Constant(value=0):
            return None
        case ast.Name(id=name):
            return names.get(name.lower(), _PURE)
        case ast.UnaryOp(operand=operand):
            return common(operand)
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right):
            return common(left, right)
        case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as op, right=right):
            one, other = common(left), raised(right, 1 if isinstance(op, ast.Mult) else -1)
            return one and other and tuple(a + b for a, b in zip(one, other, strict=True))
        case ast.BinOp(left=left, right=right):
            pure(right)
            is_number = not any(isinstance(part, ast.Name) for part in ast.walk(right))
            power = formulas.parse(ast.unparse(right)) if is_number else None
            return raised(left, power) if isinstance(power, float) else pure(left)
        case ast.IfExp(test=ast.Compare(left=left, comparators=[right]), body=yes, orelse=no):
            common(left, right)
            return common(yes, no)
        case ast.Call(func=ast.Name(id=name), args=arguments):
            if name.lower() == "sqrt":
                return raised(arguments[0], 0.5)
            if name.lower() in ("abs", "min", "max", "hypot"):
                return common(*arguments)
            if name.lower() == "atan2":
                common(*arguments)
                return _PURE
            return pure(*arguments)
    return _PURE


def _name(powers: _Powers | None) -> str:
    named = [*_KINDS, Kind("an area", 2), Kind("a force per length", -1, 1)]
    return next((k.name for k in named if _powers(k) == powers), "of some other dimension")


def _mismatch(what: str, powers: _Powers | None, kind: Kind, units: Units) -> InputError:
    has_mass = re.search(r"\b(lbs?|k?g)\b", what)
    hint = " Here lb, kg and g are masses. Their weights are lbf and kgf." if has_mass else ""
    found = f"{what} is {_name(powers)}, and not {kind.name}."
    return InputError(f"{found} {_advice(kind, units)}{hint}")


def _advice(kind: Kind, units: Units) -> str:
    example = _EXAMPLES.get(kind) or units.symbol(kind).replace(" per ", "/")
    return f"Write it in a unit such as {example}."
