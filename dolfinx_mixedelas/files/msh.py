"""Checks on a ``.msh`` file before Gmsh sees it, as Gmsh runs what is not a mesh as a script."""

import codecs
import re
import struct
from pathlib import Path

from ..core.errors import InputError

#: The most cells that a file may have or ask for. Rank 0 holds them all while reading.
MAX_CELLS = 50_000_000
_MAX_BYTES = 8 << 30


def check_size(path: Path, count: float, what: str) -> None:
    """Refuse a mesh above the limit."""
    if count > MAX_CELLS:
        raise InputError(
            f"{path} is too large: {what} {count:.3g} cells or nodes, and the limit is "
            f"{MAX_CELLS:,}. Start from a coarser mesh, and let adaptive refinement add cells."
        )


def checked_contents(path: Path) -> tuple[bytes, int]:
    """The file as Gmsh can read it, and its format's major version."""
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is too large: the limit is 8 GiB, or {MAX_CELLS:,} cells.")
    data = path.read_bytes().removeprefix(codecs.BOM_UTF8).lstrip()
    if data.startswith(b"$Comments"):
        data = data.partition(b"$EndComments")[2].lstrip()
    header = re.match(rb"\$MeshFormat\s+(\d)(?:\.\d+)?[ \t]+([01])[ \t]+\d+", data)
    if not header:
        state = "empty" if not data else "not a Gmsh mesh: it does not begin with $MeshFormat"
        raise InputError(f"{path} is {state}. A Gmsh script must be named .geo; it was not run.")
    version, binary = int(header[1]), header[2] == b"1"
    if version not in (2, 4):
        raise InputError(f"{path} has MSH version {version}. Save it as version 4.1 or 2.2.")
    if not binary:
        data = data.replace(b"\r\n", b"\n").rstrip() + b"\n"

    for section in (b"Nodes", b"Elements"):
        if start := re.search(rb"\$(?:Parametric)?" + section + rb"\r?\n", data):
            numbers = data[start.end() : start.end() + 80]
            if binary and version == 4:
                count = struct.unpack_from("<2Q", numbers.ljust(16, b"\0"))[1]
            else:
                words = numbers.split()[version // 4 :]
                count = int(words[0]) if words and words[0].isdigit() else 0
            check_size(path, count, "it declares")
    if b"$EndElements" not in data or not re.search(rb"\$End\w+\s*$", data[-200:]):
        raise InputError(f"{path} is truncated: it ends before its last section does.")
    return data, version
