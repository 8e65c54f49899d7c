"""Whether the sources agree on the edges, as pooling them assumes."""

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._core.messages import counted
from ..result.record import Record
from ..result.reopen import reopen
from ..result.stored import load
from . import _style as style
from ._choice import Choice, adjustment, leading, shown_part

_LANE = 0.19  # each condition's distance from the middle of its row


def sources(
    adata: AnnData,
    key: str = "dnpn",
    *,
    lam: float | None = None,
    n_edges: int | None = None,
    fdr: float | None = None,
    max_rows: int = 25,
    ax: Axes | None = None,
) -> Axes:
    """Draw each edge's correlation in every source, and pooled in each condition.

    The sources agree about an edge if the two colours form separate clusters. Covariates are taken
    out of the correlations, but the other genes are not.

    Parameters
    ----------
    adata
        An object that `dnpn.tl.differential_network` has fitted. Its data must be unchanged.
    key
        The name of the result.
    lam
        Draw the edges at this penalty. By default, those at the selected penalty.
    n_edges
        Draw the edges of the network that has this many.
    fdr
        Draw the edges that are significant at this false discovery rate, whatever the penalty.
    max_rows
        Draw at most this many edges, the first ones.
    ax
        The Axes to draw into. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes of the plot.
    """
    result = load(adata, key)
    choice = Choice.of(result, lam, n_edges, fdr)
    gene_pairs = leading(choice.gene_pairs, max_rows)
    if not len(gene_pairs):
        return style.say(style.prepare(ax, 5.5, style.rows_height(0)), choice.caption)
    correlations = _correlations(adata, result, gene_pairs)
    names = choice.names[: len(gene_pairs)]
    height = style.rows_height(2 + len(gene_pairs) * 5 // 4)  # each row has two lanes
    ax = style.prepare(ax, 4.4 + style.inches_for(names), height)

    table, rows = result.sources, np.arange(len(gene_pairs))
    batches = list(dict.fromkeys(table["batch"]))
    is_few = len(batches) <= len(style.MARKERS)
    markers = dict(zip(batches, style.MARKERS, strict=False)) if is_few else {}
    keys = []
    for side, column in enumerate(("corr_reference", "corr_group")):
        condition, colour = (result.reference, result.group)[side], style.CONDITION_COLOURS[side]
        own, lanes = table[table["condition"] == condition], rows + _LANE * (2 * side - 1)
        values = correlations[own.index]
        ax.hlines(lanes, np.fmin.reduce(values), np.fmax.reduce(values), colour, lw=0.6, alpha=0.5)
        for batch, x in zip(own["batch"], values, strict=True):
            marker, size, alpha = (markers[batch], 4, 0.8) if is_few else ("o", 2.5, 0.4)
            ax.plot(x, lanes, marker, color=colour, ms=size, mew=0, alpha=alpha, gid="source")
        pooled = choice.table[column].to_numpy()[rows]
        ax.plot(pooled, lanes, "|", color=style.INK, ms=7, mew=1.1, zorder=3, gid="pooled")
        keys.append(style.line_key(f"{condition} ({counted(len(own), 'source')})", colour, lw=4))
    keys.append(style.point_key("Pooled", "|"))
    if len(markers) > 1:
        keys += [style.point_key(batch, marker, style.GREY) for batch, marker in markers.items()]

    for row in rows[::2]:
        ax.axhspan(row - 0.5, row + 0.5, color=style.PALE, alpha=0.35, lw=0, zorder=0)
    ax.axvline(0, color=style.GREY, lw=0.6, zorder=1)
    style.name_rows(ax, names)
    title = choice.caption + shown_part(len(gene_pairs), len(choice.table))
    style.describe(ax, title, "Correlation" + adjustment(result))
    style.legend(ax, keys, columns=-(-len(keys) // 3) if len(keys) > 3 else 3)
    return ax


def _correlations(adata: AnnData, result: Record, gene_pairs: np.ndarray) -> np.ndarray:
    """Sources x edges, by the fit's method; NaN where a source lacks a gene."""
    codes, genes = pd.factorize(gene_pairs.ravel())
    with reopen(adata, result, list(genes)) as estimator:
        design = estimator.design
        masks = [design.source == number for number in range(len(design.sources))]
        pairs = estimator.sums(masks, label="Sources")
        own = (pair[design.condition[r[0]]] for pair, r in zip(pairs, design.sources, strict=True))
        return np.array([estimator.correlation(sums)[codes[::2], codes[1::2]] for sums in own])
