"""Formulas in x, y and z, translated to UFL through an allow-list. Nothing is run as code."""

import ast
import math
import operator
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import ufl

from ..core.errors import InputError, unknown

#: The most characters in a formula, and the most operations inside one another.
LONGEST, DEEPEST = 1000, 50
_AXES = "xyz"
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: lambda value: value,
    ast.USub: operator.neg,
}
_COMPARISONS = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_PLAIN = ("sqrt", "exp", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
# For each function: its number of arguments, or zero for two or more; it on numbers; it in UFL.
_FUNCTIONS: dict[str, tuple[int, Callable[..., Any], Callable[..., Any]]] = {
    **{name: (1, getattr(math, name), getattr(ufl, name)) for name in _PLAIN},
    "log": (1, math.log, ufl.ln),
    "abs": (1, abs, abs),
    "atan2": (2, math.atan2, ufl.atan2),
    "hypot": (0, math.hypot, lambda *values: ufl.sqrt(sum(value**2 for value in values))),
    "min": (0, min, lambda *values: reduce(ufl.min_value, values)),
    "max": (0, max, lambda *values: reduce(ufl.max_value, values)),
}


@dataclass(frozen=True)
class Formula:
    """A checked formula that depends on the position."""

    text: str

    def __call__(self, x: Any) -> Any:
        """Its value at a UFL coordinate."""
        return _translate(self.text, dict(zip(_AXES, (x[i] for i in range(len(x))), strict=False)))


def parse(text: str) -> Formula | float:
    """A formula, or its value if that is the same everywhere. A mistake raises ``InputError``."""
    text = " ".join(text.replace("\N{MINUS SIGN}", "-").split())
    # Any scalars that are not numbers will do for checking it.
    value = _translate(text, {axis: ufl.variable(ufl.as_ufl(1.0)) for axis in _AXES})
    return value if isinstance(value, float) else Formula(text)


def ambiguous(what: str) -> InputError:
    """The error for a number that may have a decimal comma or a thousands separator."""
    return InputError(f"{what} is ambiguous. Write a decimal point, and no thousands separator.")


def _translate(text: str, names: dict[str, Any]) -> Any:
    if len(text) > LONGEST:
        raise InputError(f"The formula {text[:30]!r}... has more than {LONGEST} characters.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, mode="eval")
        return _value(tree.body, {**names, "pi": math.pi}, 0)
    except InputError as error:
        cause = str(error)
    except (SyntaxError, RecursionError, MemoryError):
        cause = "It cannot be read. Check its brackets, and write each product with *."
    except (ArithmeticError, ValueError):
        cause = "A part of it has no finite value."
    raise InputError(f"The formula {text!r} is wrong. {cause}")


def _value(node: ast.expr, names: dict[str, Any], depth: int) -> Any:
    """A float, or a UFL scalar."""
    if depth > DEEPEST:
        raise InputError(f"It has more than {DEEPEST} operations inside one another.")

    def of(child: ast.expr) -> Any:
        return _value(child, names, depth + 1)

    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return _real(float(number))
        case ast.Name(id=name) if name.lower() in names:
            return names[name.lower()]
        case ast.Name(id=name):
            raise unknown("name", name, names)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](of(operand))  # type: ignore[operator]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _real(_OPERATORS[type(op)](of(left), of(right)))  # type: ignore[operator]
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _call(name.lower(), [of(argument) for argument in arguments])
        case ast.IfExp(test=ast.Compare(left=left, ops=[test], comparators=[right])) if (
            type(test) in _COMPARISONS
        ):
            holds = _COMPARISONS[type(test)](of(left), of(right))
            yes = of(node.body)
            no = of(node.orelse)
            return (
                (yes if holds else no)
                if isinstance(holds, bool)
                else ufl.conditional(holds, yes, no)
            )
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("Write a power with **, not with ^.")
        case ast.Tuple():
            raise ambiguous("A comma")
    raise InputError(f"{ast.unparse(node)!r} is neither arithmetic nor a known function.")


def _call(name: str, values: list[Any]) -> Any:
    if name not in _FUNCTIONS:
        raise unknown("function", name, _FUNCTIONS)
    count, on_numbers, in_ufl = _FUNCTIONS[name]
    if len(values) != (count or max(len(values), 2)):
        raise InputError(
            f"{name} takes {('two or more arguments', 'one argument', 'two arguments')[count]}."
        )
    are_numbers = all(isinstance(value, float) for value in values)
    return _real(on_numbers(*values)) if are_numbers else in_ufl(*values)


def _real(value: Any) -> Any:
    if isinstance(value, complex) or (isinstance(value, float) and not math.isfinite(value)):
        raise ArithmeticError
    return value
