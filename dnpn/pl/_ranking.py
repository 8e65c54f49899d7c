"""Tests as named rows, strongest first: the form that genes and scans share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from . import _style as style


def ranking(
    ax: Axes | None,
    table: pd.DataFrame,
    names: Sequence[str],
    title: str,
    level: float,
    remarks: Sequence[str] = (),
) -> Axes:
    """Each row's `score` as a stalk, and on the right its `qvalue` and any remark."""
    notes = [f"q = {q:.2g}" for q in table["qvalue"]]
    for row, remark in enumerate(remarks):
        notes[row] += f";  {remark}" * bool(remark)
    middle = max(3.4, 1.1 * style.inches_for(title.splitlines()))
    width = middle + style.inches_for(names) + style.inches_for(notes)
    ax = style.prepare(ax, width, 0.3 + style.rows_height(len(table)))
    if table.empty:
        return style.say(ax, title)
    rows, scores = np.arange(len(table)), table["score"].to_numpy(float)
    fill = np.where(table["qvalue"] <= level, style.INK, "white").tolist()
    ax.axvline(0, color=style.GREY, lw=0.6)
    ax.hlines(rows, 0, scores, style.GREY, lw=1.3)
    ax.scatter(scores, rows, 22, fc=fill, ec=style.INK, zorder=3, gid="scores")
    style.note_rows(ax, notes, style.name_rows(ax, names))
    style.describe(ax, title, style.SCORE)
    style.legend(ax, style.level_keys(level))
    return ax
