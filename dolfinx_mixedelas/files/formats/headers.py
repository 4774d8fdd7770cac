"""Checks that a file is what its name says, before Gmsh sees it."""

import codecs
import re
from pathlib import Path

from ...core.errors import InputError

_NASTRAN = ("a Nastran mesh", rb"(?mi)^GRID[ *,]", "it has no GRID card")
_IGES = ("an IGES file", rb"\A[^\n]{72}[SC][ 0]{6}1", "its first line does not end in S and 1")
#: For each suffix: what the file should be, a pattern that it then has, and what is wrong if not.
HEADERS = {
    ".bdf": _NASTRAN,
    ".nas": _NASTRAN,
    ".med": ("a MED mesh", rb"\A\x89HDF\r\n", "it is no HDF5 file"),
    ".unv": ("a UNV mesh", rb"\A\s*-1\s+\d+", "it does not begin with -1 and a dataset's number"),
    ".mesh": (
        "a Medit mesh",
        rb"\A(\s*#.*\n)*\s*MeshVersionFormatted",
        "it lacks MeshVersionFormatted",
    ),
    ".igs": _IGES,
    ".iges": _IGES,
}


def checked(path: Path) -> bytes:
    """The file's contents, which have the header of its format."""
    suffix, data = path.suffix.lower(), path.read_bytes().removeprefix(codecs.BOM_UTF8)
    kind, pattern, fault = HEADERS[suffix]
    if not re.search(pattern, data):
        raise InputError(f"{path} is not {kind}: {fault}.")
    if suffix == ".med":
        return data
    data = data.replace(b"\r\n", b"\n").rstrip() + b"\n"
    if suffix == ".mesh":  # Gmsh wants the header first, and each count on a line of its own.
        data = re.sub(rb"(?m)^[ \t]*(#.*)?\n", b"", data)
        data = re.sub(
            rb"(?m)^[ \t]*(Dimension|Vertices|Edges\w*|Triangles\w*|Tetrahedra\w*)[ \t]+(\d+)",
            rb"\1\n\2",
            data,
        )
    return data
