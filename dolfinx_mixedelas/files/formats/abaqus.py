"""The mesh of an Abaqus or CalculiX input file. Its materials, steps and loads are ignored.

meshio is not used here, as it skips ``*SURFACE``, which is how these files name their boundaries.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from .elements import Elements

# An element's type, such as C3D10M or CPS3, has its family and then its number of nodes.
_TYPE = re.compile(r"(D?C3D|D?C2D|CPS|CPEG?|CAX|M3D|STRI|S)(\d+)")
_NODES = {2: (3, 6), 3: (4, 10)}
# The vertices of the faces S1, S2 and so on, by dimension.
_FACES = {2: [[0, 1], [1, 2], [2, 0]], 3: [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]}
_MOST_INCLUDES = 10


class _Card(NamedTuple):
    """A keyword in capitals, its parameters, and the words on each of its lines of data."""

    keyword: str
    options: dict[str, str]
    lines: list[list[str]]


def read_abaqus(path: Path) -> dict[str, Any]:
    """Element sets become regions. Surfaces and node sets become boundaries."""
    try:
        return _Deck(path, _cards(path)).contents()
    except (ValueError, LookupError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is not a valid Abaqus file: {error!r}.") from None


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    """The lines that are no comments, with those of included files in their place."""
    try:
        text = path.read_text("utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    for line in map(str.strip, text.splitlines()):
        if included := re.match(r"\*INCLUDE\s*,\s*INPUT\s*=\s*\"?([^\"]+)", line, re.I):
            if depth == _MOST_INCLUDES:
                raise InputError(f"{path} includes files {depth} deep, and probably itself.")
            yield from _lines(path.parent / included[1], depth + 1)
        elif line and not line.startswith("**"):
            yield line


def _cards(path: Path) -> list[_Card]:
    cards: list[_Card] = []
    for line in _lines(path):
        words = [word.strip() for word in line.split(",") if word.strip()]
        if line.startswith("*"):
            pairs = (word.partition("=") for word in words[1:])
            options = {key.strip().upper(): value.strip(' "') for key, _, value in pairs}
            cards.append(_Card(words[0][1:].strip().upper(), options, []))
        elif cards and words:
            cards[-1].lines.append(words)
    return cards


class _Deck:
    """The nodes, elements and sets, by the file's own numbers."""

    def __init__(self, path: Path, cards: list[_Card]) -> None:
        self._path, self._cards = path, cards
        instances = self._of("INSTANCE")
        if len(instances) > 1 or len(self._of("PART")) > 1 or any(c.lines for c in instances):
            raise InputError(
                f"{path} has several parts, or one that is moved. Write it without parts and "
                "assemblies, which is one of the model's attributes in Abaqus/CAE."
            )
        rows = [line for card in self._of("NODE") for line in card.lines]
        if not rows:
            raise InputError(f"{path} is not an Abaqus mesh: it has no *NODE.")
        self._nodes = np.array([int(row[0]) for row in rows])
        self._elements = Elements(path, np.array([[*row[1:], 0, 0][:3] for row in rows], float))
        # By dimension: the elements' numbers, and their nodes
        self._cells: dict[int, Array] = {}
        # By kind and by name in capitals: the name as it was written, and the members
        self._sets: dict[str, dict[str, tuple[str, list[int]]]] = {"NSET": {}, "ELSET": {}}

    def contents(self) -> dict[str, Any]:
        """Read all cards."""
        for card in self._cards:
            if card.keyword == "ELEMENT":
                self._read_elements(card)
            elif card.keyword == "NODE":
                self._extend("NSET", card, [int(line[0]) for line in card.lines])
            elif card.keyword in self._sets:
                self._extend(card.keyword, card, self._listed(card))
        if dim := max(self._cells, default=0):
            self._add_groups(dim)
        return self._elements.contents()

    def _of(self, keyword: str) -> list[_Card]:
        return [card for card in self._cards if card.keyword == keyword]

    def _read_elements(self, card: _Card) -> None:
        kind = card.options["TYPE"].upper()
        if not (found := _TYPE.match(kind)):
            return  # A beam, a spring or the like
        dim, count = 3 if found[1].endswith("C3D") else 2, int(found[2].replace("65", "6"))
        if count not in _NODES[dim] or found[1] == "CAX":
            self._elements.add_other(dim, kind)
            return
        rows = np.array([word for line in card.lines for word in line], int).reshape(-1, 1 + count)
        if dim in self._cells and self._cells[dim].shape[1] != rows.shape[1]:
            raise InputError(f"{self._path} has cells of mixed order.")
        self._cells[dim] = np.vstack([self._cells.get(dim, rows[:0]), rows])
        self._extend("ELSET", card, rows[:, 0].tolist())

    def _listed(self, card: _Card) -> list[int]:
        if "GENERATE" not in card.options:
            return [
                n for line in card.lines for word in line for n in self._members(card.keyword, word)
            ]
        known = (
            self._nodes
            if card.keyword == "NSET"
            else np.concatenate([[0], *(c[:, 0] for c in self._cells.values())])
        )
        ranges = ([*map(int, line), 1][:3] for line in card.lines)
        return [
            n
            for a, b, step in ranges
            for n in known[(a <= known) & (known <= b) & ((known - a) % step == 0)]
        ]

    def _members(self, kind: str, word: str) -> list[int]:
        """Those of a set's name, or one number. Either may follow the name of the instance."""
        name = word.strip('"').upper()
        name = name if name in self._sets[kind] else name.rpartition(".")[2]
        return [int(name)] if name.isdecimal() else self._sets[kind][name][1]

    def _extend(self, kind: str, card: _Card, members: list[int]) -> None:
        if name := card.options.get(kind):
            self._sets[kind].setdefault(name.upper(), (name, []))[1].extend(members)

    def _add_groups(self, dim: int) -> None:
        numbers, cells = self._cells[dim][:, 0], self._rows(self._cells[dim][:, 1:])
        self._elements.add(dim, cells, [])
        for name, members in self._sets["ELSET"].values():
            if not name.startswith("_"):  # Those only serve to define a surface.
                self._elements.add(dim, cells[np.isin(numbers, members)], [name])
        for card in self._of("SURFACE"):
            names: list[Any] = [card.options["NAME"]]
            if card.options.get("TYPE", "").upper() == "NODE":
                nodes = [n for line in card.lines for n in self._members("NSET", line[0])]
                self._elements.add_node_set(self._rows(np.array(nodes, int)), names)
                continue
            for face, corners in enumerate(_FACES[dim], 1):
                lines = [line for line in card.lines if line[-1].upper() == f"S{face}"]
                members = [n for line in lines for n in self._members("ELSET", line[0])]
                self._elements.add(dim - 1, cells[np.isin(numbers, members)][:, corners], names)
        for name, members in self._sets["NSET"].values():
            self._elements.add_node_set(self._rows(np.array(members, int)), [name])

    def _rows(self, numbers: Array) -> Array:
        """The places of nodes in the file, or -1 for those that it lacks."""
        order = np.argsort(self._nodes)
        rows = order[np.searchsorted(self._nodes, numbers, sorter=order) % len(order)]
        return np.where(self._nodes[rows] == numbers, rows, -1)
