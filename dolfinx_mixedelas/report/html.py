"""Pages that are one file and need no network. Everything of the user's goes in as text."""

import base64
import json
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .wording import filled_columns

_FOLDER = Path(__file__).parent / "pages"
_SHARED_SCRIPTS = ("data", "section", "painter", "overlay", "view")


def page(name: str, title: str, parts: dict[str, str], data: Any, scripts: Sequence[str]) -> str:
    """One of the pages in ``pages/``, with pieces of HTML in its slots and data for its scripts."""

    def read(file: str) -> str:
        return (_FOLDER / file).read_text("utf-8")

    slots = {
        **parts,
        "title": escape(title),
        "style": read("style.css"),
        "controls": read("controls.html"),
        "data": json.dumps(data, allow_nan=False, default=_packed).replace("<", "\\u003c"),
        "script": "".join(read(f"{each}.js") for each in (*_SHARED_SCRIPTS, *scripts)),
    }
    frame = read("frame.html").replace("{{body}}", read(f"{name}.html"))
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: slots[slot[1]], frame)


def table(
    heading: Sequence[str] | None, rows: Sequence[Sequence[str]], classes: Sequence[str] = ()
) -> str:
    """A table of texts, with a class for each row if any are given, and no empty columns.

    Without rows it is nothing. What follows a line break in a text is set as a note below it.
    """
    columns = filled_columns(rows)

    def cell(tag: str, text: str) -> str:
        main, _, note = escape(text).partition("\n")
        return f"<{tag}>{main}{note and f'<small>{note}</small>'}</{tag}>"

    def line(tag: str, texts: Sequence[str], kind: str = "") -> str:
        return f'<tr class="{kind}">{"".join(cell(tag, texts[i]) for i in columns)}</tr>'

    head = f"<thead>{line('th', heading)}</thead>" if heading else ""
    body = "".join(line("td", row, classes[i] if classes else "") for i, row in enumerate(rows))
    return f"<table>{head}<tbody>{body}</tbody></table>" if rows else ""


def check_page_name(path: Path) -> None:
    """Refuse a name under which a page might replace a file of another kind."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The page's name must end in .html, and {path} does not.")


def section(title: str, content: str) -> str:
    """Some HTML under a heading, if there is any."""
    return content and f"<section><h2>{escape(title)}</h2>{content}</section>"


def _packed(array: Array) -> dict[str, Any]:
    """An array for the script's ``unpack``: integers, or floats in single precision."""
    kind = "<i2" if array.dtype == np.int16 else "<f4" if array.dtype.kind == "f" else "<i4"
    return {"kind": kind[1:], "bytes": base64.b64encode(array.astype(kind).tobytes()).decode()}
