"""Each finding's effect in the second cohort against its effect in the first."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._core.messages import listing
from .._core.validation import check_choice
from ..replication.table import KINDS
from . import _style as style

_COLUMNS = "kind", "effect", "effect_other", "pvalue", "replicates"
_TITLES = {
    "edge": ("Edges", "precision"),
    "pair": ("Pairs", "correlation"),
    "gene": ("Genes", "pattern"),
    "module": ("Modules", "strength"),
    "module_pair": ("Pairs of modules", "correlation"),
}
_REPLICATES = "#009E73"  # green, since blue and orange stand for the conditions
_MOST_VECTOR_POINTS = 2000  # more are drawn as an image, which keeps a PDF small
_PANEL, _ABOVE, _GAP = 2.3, 0.55, 0.7  # inches: a panel's side, its title, and its axis labels


def replication(
    table: pd.DataFrame, *, kinds: str | Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Each finding's effect in the other cohort against the first, with a panel for each kind.

    A point on the diagonal is as large in both. Expect most to lie nearer zero in the other cohort:
    they were chosen for being large in the first, where noise helped. Findings that could not be
    tested are counted in the titles.

    Parameters
    ----------
    table
        From `dnpn.tl.replicate`, or several such tables joined by `pandas.concat`.
    kinds
        The kinds of finding to show. By default all that the table has.
    ax
        The Axes to draw in. By default those of a new figure.

    Returns
    -------
    The Axes, whose `child_axes` are the panels.
    """
    shown = _checked_kinds(table, kinds)
    n_columns = max(1, len(shown) if len(shown) <= 3 else -(-len(shown) // 2))
    n_rows = max(1, -(-len(shown) // n_columns))
    cell = np.array([_PANEL + _GAP, _PANEL + _GAP + _ABOVE])
    whole = cell * [n_columns, n_rows] - [_GAP, _GAP + _ABOVE]
    ax = style.prepare(ax, whole[0] + 1.0, whole[1] + 1.6)
    if not shown:
        return style.say(ax, "No findings to replicate")
    ax.set_axis_off()
    for number, kind in enumerate(shown):
        row, column = divmod(number, n_columns)
        corner = cell * [column, n_rows - 1 - row] / whole
        panel = style.tidy(ax.inset_axes((*corner, *(_PANEL / whole))))
        _draw(panel, kind, table[table["kind"] == kind])
    keys = [
        style.point_key("Replicates", "o", _REPLICATES),
        style.point_key("Does not", "o", style.GREY, markerfacecolor="none"),
        style.line_key("Equal effects", lw=0.8, linestyle="dashed"),
    ]
    style.legend(ax, keys, drop=36, columns=3)
    return ax


def _checked_kinds(table: pd.DataFrame, kinds: str | Sequence[str] | None) -> list[str]:
    """The wanted kinds that the table has."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"table must be a DataFrame from dnpn.tl.replicate, not {type(table).__name__}."
        )
    if absent := [name for name in _COLUMNS if name not in table.columns]:
        raise ValueError(f"table lacks the columns {listing(absent)}. Use dnpn.tl.replicate's.")
    present = set(table["kind"])
    for kind in present:
        check_choice("The table's kind", kind, KINDS)
    wanted = KINDS if kinds is None else [kinds] if isinstance(kinds, str) else list(kinds)
    for kind in wanted:
        check_choice("Each of kinds", kind, KINDS)
    return [kind for kind in dict.fromkeys(wanted) if kind in present]


def _draw(panel: Axes, kind: str, findings: pd.DataFrame) -> None:
    tested = findings[findings["pvalue"].notna()]
    replicates = tested["replicates"].to_numpy(bool)
    points = tested[["effect", "effect_other"]].to_numpy(float)
    area = float(np.clip(style.room(panel).prod() / 8 / max(len(points), 1), 1.5, 22))
    is_crowded = len(points) > _MOST_VECTOR_POINTS
    for gid, chosen, face, rim in (
        ("others", ~replicates, "none", style.GREY),
        ("replicates", replicates, _REPLICATES, "none"),
    ):
        x, y = points[chosen].T
        drawn = panel.scatter(x, y, area, facecolors=face, edgecolors=rim, gid=gid)
        drawn.set(alpha=0.5 if is_crowded else 0.85, linewidth=0.7, rasterized=is_crowded)
    low, high = np.nanmin(points, initial=0), np.nanmax(points, initial=0)
    limits = np.array([low, high]) + 0.07 * (high - low or 1) * np.array([-1, 1])
    panel.set(xlim=limits, ylim=limits)
    panel.plot(limits, limits, color=style.INK, lw=0.8, linestyle="dashed", zorder=0.9)
    for line, axis in (panel.axhline, panel.xaxis), (panel.axvline, panel.yaxis):
        line(0, color=style.PALE, lw=0.8, zorder=0.8)
        axis.set_major_locator(MaxNLocator(4))
    name, measure = _TITLES[kind]
    style.describe(panel, x=f"Change of {measure}, first cohort", y="Other cohort")
    title = f"{name}\n{replicates.sum():,} of {len(tested):,} replicate"
    if n_untested := len(findings) - len(tested):
        title += f"; {n_untested:,} not tested"
    style.title_panel(panel, title)
