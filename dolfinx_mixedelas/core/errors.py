"""The package's exceptions. Both are raised on all ranks at once."""

import difflib
import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from .arrays import Array


class InputError(ValueError):
    """The problem, a file or an argument is wrong, and the message says how."""


class SolverError(RuntimeError):
    """The linear solver failed or did not reach its tolerance, or the C compiler failed."""


def warn(notes: Iterable[str]) -> None:
    """Give each as a warning."""
    for note in notes:
        warnings.warn(note, stacklevel=2)


def unknown(what: str, given: object, choices: Iterable[object]) -> InputError:
    """The error for a name that is not among ``choices``, with the nearest as a suggestion."""
    options = list(choices)
    spelling = {str(option).lower(): option for option in options}
    nearest = difflib.get_close_matches(str(given).lower(), spelling, n=1)
    hint = f" Did you mean {spelling[nearest[0]]!r}?" if nearest else ""
    listing = ", ".join(map(repr, options[:30])) + (", ..." if len(options) > 30 else "")
    known = f"Choose from {listing}." if options else "None is defined."
    return InputError(f"Unknown {what} {given!r}.{hint} {known}")


def as_numbers(given: Any, what: str, kinds: str, shapes: Collection[tuple[int, ...]]) -> Array:
    """A user's finite numbers as an array of one of some shapes, which ``kinds`` describes."""
    with suppress(TypeError, ValueError):
        array = np.asarray(given)
        if array.dtype.kind in "iuf" and array.shape in shapes and np.isfinite(array).all():
            return array.astype(float)
    raise InputError(f"{what} must be {kinds}, not {given!r}.")
