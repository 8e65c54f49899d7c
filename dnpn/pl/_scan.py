"""The table of `dnpn.tl.scan`, as a ranking or as a grid."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from .._core.messages import counted, listing
from .._core.validation import check_integer
from ..inference.pvalues import DEFAULT_FDR
from . import _style as style
from ._choice import shown_part
from ._ranking import ranking

_COLUMNS = "group", "gene_set", "score", "pvalue", "qvalue", "leading_genes"
_COLOURS = colormaps["Purples"].with_extremes(bad="white")
_N_LEADING = 3  # genes named beside a row


def scan(table: pd.DataFrame, *, max_rows: int = 25, ax: Axes | None = None) -> Axes:
    """Draw the strongest tests of a scan.

    If only one of the group, the gene set and the `by` column varies, this ranks its values, and
    names their first leading genes. If more vary, it draws a grid of scores, whose rows are the
    one with the most values.

    Parameters
    ----------
    table
        The table that `dnpn.tl.scan` returns, or any selection of its rows.
    max_rows
        Draw at most this many rows, and in a grid as many columns: those with the strongest tests.
    ax
        The Axes to draw into. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes of the plot.
    """
    keys = _keys(table)
    check_integer("max_rows", max_rows, least=1)
    table = table.sort_values(["pvalue", "score"], ascending=[True, False], kind="stable")
    labels, tested = table[keys].astype(str), table.dropna(subset="qvalue")
    varying = [key for key in keys if labels[key].nunique() > 1]
    n_found, n_untested = (tested["qvalue"] <= DEFAULT_FDR).sum(), len(table) - len(tested)
    title = f"{n_found:,} of {counted(len(tested), 'test')} at q ≤ {DEFAULT_FDR:g}"
    title += f"; {n_untested:,} not tested" * bool(n_untested)
    if len(table) and (fixed := [key for key in keys if key not in varying]):
        common = [f"{key}: {style.shortened(labels[key].iloc[0])}" for key in fixed]
        title = f"{', '.join(common)}\n{title}"
    if len(varying) > 1 and len(tested):
        return _grid(ax, table, labels[varying], title, max_rows)
    shown = tested[:max_rows]
    names = [style.shortened(str(name)) for name in shown[varying[0] if varying else "group"]]
    # The leading genes of a test that found nothing are noise.
    genes = shown["leading_genes"].astype(object).where(shown["qvalue"] <= DEFAULT_FDR).fillna("")
    remarks = [", ".join(map(str.strip, text.split(",")[:_N_LEADING])) for text in genes]
    return ranking(
        ax, shown, names, title + shown_part(len(shown), len(tested)), DEFAULT_FDR, remarks
    )


def _keys(table: pd.DataFrame) -> list[str]:
    """The columns that name a test. The `by` column, if there is one, stands before `group`."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"table must be the DataFrame that dnpn.tl.scan returns, not {type(table).__name__}."
        )
    if missing := [name for name in _COLUMNS if name not in table]:
        raise ValueError(
            f"table lacks the columns {listing(missing)}. Pass rows of the table that "
            "dnpn.tl.scan returns, with all its columns."
        )
    keys = [*table.columns[: list(table).index("group")][-1:], "group", "gene_set"]
    if table.duplicated(keys).any():
        raise ValueError(
            f"Some rows of table have the same {listing(keys)}. Draw one scan at a time."
        )
    return keys


def _grid(
    ax: Axes | None, table: pd.DataFrame, labels: pd.DataFrame, title: str, max_rows: int
) -> Axes:
    """`table` is sorted, so the rows and columns that appear first have the strongest tests."""
    down = max(reversed(list(labels)), key=lambda key: labels[key].nunique())
    across = [key for key in labels if key != down]
    y, rows = pd.factorize(labels[down])
    x, columns = pd.factorize(pd.MultiIndex.from_frame(labels[across]))
    if max(len(rows), len(columns)) > max_rows:
        sides = {"rows": len(rows), "columns": len(columns)}
        parts = [f"{max_rows:,} of {n:,} {side}" for side, n in sides.items() if n > max_rows]
        title += f"\nThe strongest {' and '.join(parts)}"
    is_shown = (y < max_rows) & (x < max_rows)
    table, y, columns = table[is_shown], y[is_shown], columns[:max_rows]
    order = columns.argsort()  # by name, which keeps a cell type's groups together
    x, rows = np.argsort(order)[x[is_shown]], [style.shortened(name) for name in rows[:max_rows]]
    columns = [style.shortened(" · ".join(names)) for names in columns[order]]
    scores = np.full((len(rows), len(columns)), np.nan)
    scores[y, x] = table["score"]

    middle = max(3.0, 0.22 * len(columns), 1.1 * style.inches_for(title.splitlines()))
    height = 0.3 + style.rows_height(len(rows)) + style.inches_for(columns)
    ax = style.prepare(ax, middle + style.inches_for(rows) + 1.0, height)
    # A scan that found nothing must stay pale.
    top = max(np.nanmax(scores), 5)
    image = ax.imshow(scores, _COLOURS, vmin=0, vmax=top, aspect="auto", interpolation="none")
    found, untested = table["qvalue"].to_numpy() <= DEFAULT_FDR, table["qvalue"].isna().to_numpy()
    ax.scatter(x[found], y[found], 18, style.INK, ec="white", lw=0.6, gid="significant")
    ax.scatter(x[untested], y[untested], 14, style.GREY, marker="x", lw=0.8, gid="untested")
    style.name_rows(ax, rows)
    size = style.name_columns(ax, columns)
    style.describe(ax, title)
    style.colour_bar(ax, image, "Score")
    keys = [style.point_key(f"q ≤ {DEFAULT_FDR:g}", "o")]
    keys += [style.point_key("Not tested", "x", style.GREY)] * bool(untested.any())
    style.legend(ax, keys, drop=12 + 72 * style.inches_for(columns) * size / style.SMALL)
    return ax
