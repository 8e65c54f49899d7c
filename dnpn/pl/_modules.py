"""All modules in one figure: their strengths, and beside them the matrix of their pairs.

Both parts are drawn in one Axes, in which a module's row and a cell of the matrix are one unit.
"""

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from scipy.cluster import hierarchy

from .._core.validation import check_share
from ..inference.pvalues import DEFAULT_FDR
from ..result.modules import ModulesRecord
from ..result.stored import load_modules
from . import _style as style

_UNIT = 0.21  # inches
_STRENGTH_WIDTH, _GAP = 9.0, 1.6  # units; the gap holds the symbols of the changed strengths
_LONGEST_NAME = 36  # characters; the names of gene sets can fill a line
_ORIGINS = {"pooled": "", "one condition": ", one condition", "subset": ", subset"}
_UPPER_LEFT = np.array([(-1, 1), (-1, -1), (1, -1)]) * 0.44  # of a cell, as y runs downwards


@style.documented
def modules(
    adata: AnnData, key: str = "dnpn_modules", *, fdr: float = 0.1, ax: Axes | None = None
) -> Axes:
    """Draw which modules tighten or loosen, and which pairs of them couple or uncouple.

    Each module has a row. On the left are its strengths in the two conditions. On the right is the
    matrix of pairs, in which only the significant ones are drawn. Below the diagonal, a symbol
    names the change and grows with it. Above, a cell's upper left half has the correlation in the
    reference, and its lower right half that in the group.

    Parameters
    ----------
    adata
        An object on which `dnpn.tl.modules` has run.
    {key}
    fdr
        Changes with at most this q-value are marked. A module that a search with the labels found
        is left out if its q-value is above both this and 0.1.
    {ax}

    Returns
    -------
    The Axes of the plot.
    """
    record = load_modules(adata, key)
    check_share("fdr", fdr, up_to_one=True)
    order = _pooled_order(record)
    table = record.module_table().loc[[*order, *range(len(order), len(record.names))]]
    table = table[is_shown(table, fdr)]
    if table.empty:
        return style.say(style.prepare(ax, 4, 2), "No modules were found")
    names = [style.shortened(name, _LONGEST_NAME) for name in table["module"]]
    labels = [
        f"{name} ({row.n_genes:,}{_ORIGINS[row.found_by]})"
        for name, row in zip(names, table.itertuples(), strict=True)
    ]
    pairs = record.pair_table(fdr)
    columns = names[: len(order)] if len(pairs) else []
    width = _UNIT * (_STRENGTH_WIDTH + _GAP + len(columns)) + style.inches_for(labels) + 1.0
    # The columns' names start beside the last rows, if those have no pairs.
    overhang = max(style.inches_for(columns) - _UNIT * (len(table) - len(order)), 0)
    height = _UNIT * len(table) + overhang + 1.6
    ax = style.prepare(ax, max(width, 5), height)
    style.name_rows(ax, labels)
    ax.set_xlim(-_STRENGTH_WIDTH - _GAP - 0.8, len(columns) - 0.4)
    ax.spines[:].set_visible(False)
    ax.spines["bottom"].set_position(("data", len(order) - 0.5))
    ax.tick_params(length=0)
    unit = min(72 * _UNIT, *style.room(ax) / [np.ptp(ax.get_xlim()), len(table)])  # in points
    _draw_strengths(ax, table, fdr, unit)
    ax.set_xticks(range(len(columns)), columns, rotation=90, **style.PLAIN)
    ax.tick_params(axis="x", labelsize=min(style.SMALL, 0.85 * unit))
    if columns:
        _draw_pairs(ax, record, pairs, pd.Index(table["module"][: len(order)]), unit)
    changes = [*table["change"][table["qvalue"] <= fdr], *pairs["change"]]
    _explain(ax, record, changes, fdr, 10 + 72 * overhang)
    return ax


def is_shown(table: pd.DataFrame, fdr: float) -> pd.Series:
    """Which modules of `table` to show at this false discovery rate.

    A search that uses the labels also finds modules in noise. Those that fail the usual rate are
    shown only at a looser one, which they pass.
    """
    return (table["found_by"] == "pooled") | (table["qvalue"] <= max(fdr, DEFAULT_FDR))


def _pooled_order(record: ModulesRecord) -> np.ndarray:
    """The pooled modules' positions, so that those whose scores correlate are neighbours."""
    n_pooled = sum(module.found_by == "pooled" for module in record.findings.modules)
    if n_pooled < 3:
        return np.arange(n_pooled)
    distances = 1 - np.nan_to_num(record.findings.pair_tests.values).mean(axis=0).clip(-1, 1)
    return hierarchy.leaves_list(hierarchy.linkage(distances, "average", optimal_ordering=True))


def _draw_strengths(ax: Axes, table: pd.DataFrame, fdr: float, unit: float) -> None:
    values = table[["strength_reference", "strength_group"]].to_numpy().T
    known = np.append(values[~np.isnan(values)], 0)
    ticks = np.array(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, max(known.max(), 0.01)))
    low, high = min(known.min(), 0), ticks[-1]

    def place(strength: np.ndarray) -> np.ndarray:
        return _STRENGTH_WIDTH * ((strength - low) / (high - low) - 1) - _GAP - 0.5

    rows, is_changed = np.arange(len(table)), (table["qvalue"] <= fdr).to_numpy()
    ax.vlines(place(ticks), -0.5, len(table) - 0.5, style.PALE, lw=0.6, zorder=0)
    start, end = place(values)
    ax.hlines(rows, start, end, np.where(is_changed, style.INK, style.GREY).tolist(), lw=1)
    for side, x, colour in zip(
        ("reference", "group"), place(values), style.CONDITION_COLOURS, strict=True
    ):
        fills = np.where(is_changed, colour, "white").tolist()
        ax.scatter(x, rows, (0.42 * unit) ** 2, fills, ec=colour, lw=0.9, zorder=3, gid=side)
    x = np.full(is_changed.sum(), -_GAP + 0.2)
    _draw_symbols(ax, x, rows[is_changed], table["change"][is_changed], 0.45 * unit, "strengths")
    top = ax.secondary_xaxis("top")
    top.set_xticks(place(ticks), [f"{tick:g}" for tick in ticks], fontsize=min(style.SMALL, unit))
    top.tick_params(length=0)
    top.spines[:].set_visible(False)
    _head(ax, place(np.array([low, high])).mean(), "Strength\n(mean correlation of genes)", unit)


def _draw_pairs(
    ax: Axes, record: ModulesRecord, pairs: pd.DataFrame, names: pd.Index, unit: float
) -> None:
    n, borders = len(names), np.arange(len(names) + 1) - 0.5
    ax.vlines(borders, -0.5, n - 0.5, style.PALE, lw=0.4, zorder=0)
    ax.hlines(borders, -0.5, n - 0.5, style.PALE, lw=0.4, zorder=0)
    ax.bar(range(n), 1, 1, borders[:-1], color=style.PALE, zorder=0)
    first, second = np.sort([names.get_indexer(pairs[end]) for end in ("module_a", "module_b")], 0)
    values = pairs[["corr_reference", "corr_group"]].to_numpy().T
    # The area follows the change, and a change of 1 fills most of a cell.
    sides = 0.7 * unit * np.sqrt(np.clip(np.ptp(values, axis=0), 0.1, 1))
    _draw_symbols(ax, first, second, pairs["change"], sides, "pairs")
    centres = np.c_[second, first][:, None]
    corners = np.concatenate([centres + _UPPER_LEFT, centres - _UPPER_LEFT])
    halves = PolyCollection(list(corners), array=values.ravel(), cmap="PRGn", clim=(-1, 1))
    halves.set(edgecolor=style.GREY, linewidth=0.3, gid="correlations")
    ax.add_collection(halves, autolim=False)
    box = ax.inset_axes((n, -0.5, 0.5, min(n, 8)), transform=ax.transData)
    bar = ax.figure.colorbar(halves, cax=box, ticks=[-1, 0, 1])
    bar.ax.tick_params(labelsize=style.SMALL, length=2)
    bar.set_label("Correlation" if n < 8 else "Correlation of scores", fontsize=style.SMALL)
    _head(ax, (n - 1) / 2, "Pairs" if n < 10 else "Pairs of modules that change", unit)


def _draw_symbols(
    ax: Axes, x: np.ndarray, y: np.ndarray, changes: pd.Series, side: np.ndarray | float, gid: str
) -> None:
    for change, look in style.CHANGES.items():
        if (chosen := (changes == change).to_numpy()).any():
            area = np.broadcast_to(side, len(x))[chosen] ** 2 * (0.6 if look.marker == "D" else 1)
            own = f"{gid} {change}"
            ax.scatter(x[chosen], y[chosen], area, look.colour, marker=look.marker, lw=0, gid=own)


def _head(ax: Axes, x: float, text: str, unit: float) -> None:
    """A heading above the first row, and above the scale of the strengths."""
    style.head(ax, text, x, 14, va="bottom", fontsize=min(style.MEDIUM, 0.6 * unit))


def _explain(ax: Axes, record: ModulesRecord, changes: list[str], fdr: float, drop: float) -> None:
    """The legend, `drop` points below the rows."""
    names = [style.shortened(name, _LONGEST_NAME) for name in record.settings.conditions]
    colours = style.CONDITION_COLOURS
    keys = [style.point_key(n, "o", colour) for n, colour in zip(names, colours, strict=True)]
    keys += style.level_keys(fdr)
    title = f"{names[1]} against {names[0]}"
    if len(record.pair_table(fdr)):
        for name, corners in zip(names, (_UPPER_LEFT, -_UPPER_LEFT), strict=True):
            marker = Path(corners[[0, 1, 2, 0]] * [1, -1], closed=True)
            keys.append(style.line_key(name, style.GREY, marker=marker, markersize=8, ls="none"))
    elif record.findings.pairs.size:
        title += "\nNo pair of modules changes significantly"
    keys += style.change_keys(changes, points=True)
    style.legend(ax, keys, drop=drop, columns=-(-len(keys) // 2), title=title)
