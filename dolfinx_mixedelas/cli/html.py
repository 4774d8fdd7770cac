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

_FOLDER = Path(__file__).parent / "pages"


def page(name: str, title: str, parts: dict[str, str], data: Any) -> str:
    """One of the pages in ``pages/``, with pieces of HTML in its slots and data for its script."""
    from plotly.offline import get_plotlyjs

    def read(file: str) -> str:
        return (_FOLDER / file).read_text("utf-8")

    slots = {
        **parts,
        "title": escape(title),
        "style": read("style.css"),
        "plotly": get_plotlyjs(),
        "data": json.dumps(data, allow_nan=False).replace("<", "\\u003c"),
        "script": read("view.js") + read(f"{name}.js"),
    }
    frame = read("frame.html").replace("{{body}}", read(f"{name}.html"))
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: slots[slot[1]], frame)


def table(
    heading: Sequence[str] | None, rows: Sequence[Sequence[str]], classes: Sequence[str] = ()
) -> str:
    """A table of texts, with a class for each row if any are given. Without rows it is nothing."""

    def line(tag: str, texts: Sequence[str], kind: str = "") -> str:
        return (
            f'<tr class="{kind}">{"".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)}</tr>'
        )

    head = f"<thead>{line('th', heading)}</thead>" if heading else ""
    body = "".join(line("td", row, classes[i] if classes else "") for i, row in enumerate(rows))
    return f"<table>{head}<tbody>{body}</tbody></table>" if rows else ""


def packed(array: Array) -> dict[str, Any]:
    """An array for ``unpack`` in the script. Large arrays of floats lose their double precision."""
    kind = "<u4" if array.dtype.kind in "iu" else "<f4" if array.ndim > 1 else "<f8"
    data = base64.b64encode(np.ascontiguousarray(array, kind).tobytes()).decode()
    return {"kind": kind[1:], "width": array.shape[1] if array.ndim > 1 else 1, "data": data}
