"""Each result over the meshes of a run, as a picture in the page."""

import base64
import io
from typing import Any

import numpy as np

from ..units import Units
from ..writing.pictures import new_figure
from .wording import Words, result_words

_STYLE: Any = {"svg.fonttype": "none", "text.parse_math": False, "font.size": 11}


def convergence_chart(histories: dict[str, list[dict[str, Any]]], units: Units) -> str:
    """An image with a panel for each result and for the error, and a line for each load case."""
    from matplotlib import rc_context
    from matplotlib.ticker import LogLocator, NullFormatter

    last = next(iter(histories.values()))[-1]["results"]
    with rc_context(_STYLE):
        figure, panels = new_figure(len(last) + 1)
        for case, rows in histories.items():
            cells = [row["num_cells"] for row in rows]
            for axes, name in zip(panels, last, strict=False):
                _draw_result(axes, cells, [row["results"].get(name) for row in rows], units)
                axes.set(title=name, ylabel=last[name]["unit"])
            errors = [100 * row["relative_error"] or np.nan for row in rows]
            panels[-1].plot(cells, errors, "o-", label=case)
        panels[-1].set(title="stress error in the energy norm", ylabel="%", ylim=(0, None))
        for axes in panels:
            axes.sharex(panels[-1])  # A panel may be empty.
            axes.set(xscale="log", xlabel="cells")
            axes.xaxis.set_major_locator(
                LogLocator(subs=(1, 2, 5) if cells[-1] < 100 * cells[0] else (1,))
            )
            axes.xaxis.set_major_formatter("{x:,.0f}")
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.grid(color="0.9")
        if any(histories):
            panels[-1].legend(panels[-1].lines, list(histories))
        figure.savefig(picture := io.BytesIO(), format="svg")
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<img id="convergence" alt="The results over the meshes" src="{source}">'


def _draw_result(axes: Any, cells: list[int], results: list[Any], units: Units) -> None:
    """The value with its interval; for a peak, of the kind of spot that the last mesh has."""

    def shown(result: Any) -> list[Words]:
        return [w for w in result_words(result, units) if w.kind != "singular"] if result else []

    rows, label = np.full((len(cells), 3), np.nan), "singular"
    is_beside = all(words.kind == "rough" for words in shown(results[-1]))
    for row, result in zip(rows, results, strict=True):
        for words in [w for w in shown(result) if (w.kind == "rough") == is_beside][:1]:
            row[:], label = [words.spot[key] for key in ("value", "lower", "upper")], words.value
    (line,) = axes.plot(cells, rows[:, 0], "o-")
    axes.fill_between(cells, *rows.T[1:], color=line.get_color(), alpha=0.18, linewidth=0)
    place = (0.97, 1.03 - 0.09 * len(axes.lines))
    axes.text(*place, label, color=line.get_color(), ha="right", va="top", transform=axes.transAxes)
