"""Copies of the user's files in a scratch folder, changed so that Gmsh reads what was meant.

Gmsh runs ``FILE.opt`` after it opens or merges ``FILE``, and no such file lies beside a copy. It
also drops statements from a last line without a newline, and carries out a script's requests
to save files. Line numbers are kept, for Gmsh's messages.
"""

import codecs
import os
import re
import shutil
from pathlib import Path

from .msh import checked_contents

_COMMENT_OR_STRING = re.compile(r"""//[^\n]*|/\*.*?\*/|"[^"]*"|'[^']*'""", re.DOTALL)
# Output is not ours to write. A compound's facets straddle its faces, so they could follow none.
_DROPPED = re.compile(r"\b(?:(?:Save|Print)(?=[\s\"'(])(?!\s*[.=])|Compound\s+\w+\s*\{)[^;]*;")
_EXIT = re.compile(r"\bExit\s*;")
_MESHING = re.compile(r"\bMesh\s+[123]\s*;")
_READING = re.compile(r"\b(Merge|MergeWithBoundingBox|Include)\b([^;]*);")
_PATH_FUNCTION = re.compile(r"\b(?:ShapeFromFile|ListFromFile|FileExists|FixRelativePath)\s*[(\[]")
_FOLDER = re.compile(r"\bCurrentDir(?:ectory)?\b")
_LITERAL = re.compile(r"""\s*\(?\s*["']([^"']*)["']\s*\)?\s*""")
_HAS_OPTIONS = (
    "the script merges a file by a computed name, and Gmsh would run the .opt file beside that. "
    "Spell the name out, or remove the .opt file"
)


class Stage:
    """A scratch folder of copies.

    Args:
        folder: An empty folder.
        stop_at_meshing: Whether scripts end where they would begin to mesh.

    Attributes:
        originals: The user's file for each copy.
        is_transfinite: Whether a script prescribes the nodes of a curve.
        meshes_itself: Whether a script makes a mesh.
        exits: Whether a script calls ``Exit``, which ends that script alone here.
    """

    def __init__(self, folder: Path, stop_at_meshing: bool = False) -> None:
        self._folder, self._stop_at_meshing = folder, stop_at_meshing
        self.originals: dict[Path, Path] = {}
        self._copies: dict[Path, Path] = {}
        self.is_transfinite = self.meshes_itself = self.exits = False

    def add(self, path: Path, is_script: bool = False) -> Path:
        """Copy a file and, if it is a script, the files that it names. Returns the copy."""
        if path.resolve() in self._copies:
            return self._copies[path.resolve()]
        suffix = path.suffix.lower()
        copy = self._folder / f"{len(self.originals)}{suffix}"
        self.originals[copy], self._copies[path.resolve()] = path, copy
        if is_script or suffix == ".geo":
            text = os.fsdecode(path.read_bytes().removeprefix(codecs.BOM_UTF8))
            copy.write_bytes(os.fsencode(self._rewrite(text, path.absolute().parent) + "\n"))
        elif suffix == ".msh":
            copy.write_bytes(checked_contents(path)[0])
        else:
            shutil.copyfile(path, copy)
        return copy

    def _rewrite(self, text: str, folder: Path) -> str:
        code = _COMMENT_OR_STRING.sub(_blank, text)  # As long as the text, with code alone in it
        self.is_transfinite |= "Transfinite" in code
        self.meshes_itself |= bool(_MESHING.search(code))
        self.exits |= bool(_EXIT.search(code))

        edits = [(*found.span(), "") for found in _DROPPED.finditer(code)]
        for ending in [_EXIT, *[_MESHING] * self._stop_at_meshing]:
            edits += [(*found.span(), "Abort;") for found in ending.finditer(code)]
        for found in _READING.finditer(code):
            edits.append(
                (*found.span(), self._reading(found[1], text[slice(*found.span(2))], folder))
            )
        for found in _PATH_FUNCTION.finditer(code):
            start, end = found.end(), _closing_bracket(code, found.end())
            edits.append((start, end, _locate(text[start:end], folder)))
        edits += [(*found.span(), f'"{folder}/"') for found in _FOLDER.finditer(code)]

        pieces, done = [], 0
        for start, end, replacement in sorted(edits):
            if start >= done:  # Otherwise it lies inside an edit that is made already.
                lines = "\n" * (text.count("\n", start, end) - replacement.count("\n"))
                pieces += [text[done:start], replacement, lines]
                done = end
        return "".join([*pieces, text[done:]])

    def _reading(self, command: str, name: str, folder: Path) -> str:
        """The statement that merges or includes a file: a copy, if its name is spelt out."""
        literal = _LITERAL.fullmatch(name)
        if literal and (path := folder / literal[1].replace("\\", "/")).is_file():
            return f'{command} "{self.add(path, is_script=command == "Include")}";'
        located = _locate(name, folder).replace("\n", " ")
        if command == "Include":
            return f"{command} {located};"
        guard = f'If (FileExists(StrCat({located}, ".opt"))) Error("{_HAS_OPTIONS}"); Abort; EndIf'
        return f"{guard} {command} {located};"


def _locate(name: str, folder: Path) -> str:
    """An expression for the file that the expression ``name`` means in a script in ``folder``."""
    if literal := _LITERAL.fullmatch(name):
        return '"' + str(folder / literal[1].replace("\\", "/")) + '"'
    name = _FOLDER.sub(lambda _: f'"{folder}/"', name)
    is_relative = f'StrCmp(StrSub({name}, 0, 1), "/")'
    return f'StrChoice({is_relative}, StrCat("{folder}/", {name}), {name})'


def _blank(found: re.Match[str]) -> str:
    """A comment as spaces, or a string with spaces between its quotes."""
    return " " * len(found[0]) if found[0][0] == "/" else '"' + " " * (len(found[0]) - 2) + '"'


def _closing_bracket(code: str, start: int) -> int:
    """The place of the bracket that closes the one just before ``start``."""
    depth = 1
    for found in re.compile(r"[()\[\]]").finditer(code, start):
        depth += 1 if found[0] in "([" else -1
        if not depth:
            return found.start()
    return start
