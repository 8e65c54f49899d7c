"""The results of `dnpn.tl.significance`."""

import textwrap

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .._core.messages import counted
from ..result.stored import load
from . import _style as style
from ._choice import Choice, global_verdict, leading


def null(adata: AnnData, key: str = "dnpn", *, ax: Axes | None = None) -> Axes:
    """The statistic of the test for any difference, against its values under equal networks."""
    result = load(adata, key)
    test = result.tested().overall
    ax = style.prepare(ax, 5, 3.6)
    n_bins = int(np.clip(np.sqrt(len(test.null)), 5, 40))
    counts, bounds = np.histogram(test.null, n_bins)
    bars = ax.stairs(counts, bounds, fill=True, color=style.GREY)
    observed = ax.axvline(test.statistic, color=style.GROUP, lw=1.5)
    ax.locator_params(axis="y", integer=True)
    statistic = test.statistic_name[0].upper() + test.statistic_name[1:]
    style.describe(ax, global_verdict(result), statistic, "Draws")
    scheme = f"Equal networks: {test.scheme} ({counted(len(test.null), 'draw')})"
    keys: list[style.Key] = [
        (observed, f"Observed: {test.statistic:.3g}"),
        (bars, textwrap.fill(scheme, 70)),
    ]
    style.legend(ax, keys, columns=1)
    return ax


def intervals(
    adata: AnnData,
    key: str = "dnpn",
    *,
    lam: float | None = None,
    n_edges: int | None = None,
    fdr: float | None = None,
    max_rows: int = 30,
    ax: Axes | None = None,
) -> Axes:
    """Each tested edge's refitted estimate, 95% interval and q-value.

    The intervals are not corrected for the choice of the edges, so one can exclude zero by chance:
    judge by the q-value.

    Parameters
    ----------
    lam, n_edges, fdr
        The edges, as in `dnpn.get.edges`.
    max_rows
        Show at most this many edges, those with the smallest p-values.
    """
    result = load(adata, key)
    result.tested()
    choice = Choice.of(result, lam, n_edges, fdr)
    pvalues = choice.table["pvalue"].to_numpy()
    n_tested = np.count_nonzero(~np.isnan(pvalues))
    shown = leading(np.argsort(pvalues, kind="stable")[:n_tested], max_rows)
    names = list(np.array(choice.names)[shown])
    ax = style.prepare(ax, 4.6 + style.inches_for(names), style.rows_height(len(shown)))
    if not len(shown):
        return style.say(ax, choice.caption + "\nNone was tested" * bool(len(pvalues)))

    table, rows = choice.table.iloc[shown], np.arange(len(shown))
    colours = style.sign_colours(table["delta_refit"].to_numpy())
    fill = np.where(table[["qvalue"]] <= choice.level, colours, 1.0)
    ax.axvline(0, color=style.GREY, lw=0.6)
    ax.hlines(rows, table["ci_low"], table["ci_high"], colours, lw=1.3, gid="intervals")
    ax.scatter(table["delta_refit"], rows, 22, fc=fill, ec=colours, zorder=3, gid="estimates")
    style.note_rows(ax, [f"q = {q:.2g}" for q in table["qvalue"]], style.name_rows(ax, names))

    part = f"\n{n_tested:,} tested; the {len(shown):,} with the smallest p-values are shown"
    title = choice.caption + part * (len(shown) < len(pvalues))
    style.describe(ax, title, "Refitted Δ and 95% interval, not corrected for selection")
    style.legend(ax, [*style.sign_keys(result), *style.level_keys(choice.level)])
    return ax
