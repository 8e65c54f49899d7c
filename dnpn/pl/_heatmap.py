"""The differential network as a matrix."""

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from scipy.sparse import csgraph

from ..result.stored import load
from . import _style as style
from ._choice import Choice, leading
from ._edge_looks import direction, sign_legend
from ._layout import adjacency

_COLOURS = LinearSegmentedColormap.from_list("delta", [style.GROUP, "white", style.REFERENCE])


def heatmap(
    adata: AnnData,
    key: str = "dnpn",
    *,
    lam: float | None = None,
    n_edges: int | None = None,
    fdr: float | None = None,
    max_rows: int = 50,
    ax: Axes | None = None,
) -> Axes:
    """Draw the edges as a matrix of genes by genes, with linked genes close together.

    A cell's colour is the edge's difference of precisions, or with `fdr` its refitted estimate.
    Each edge has an outline, so that a small value shows too. After `dnpn.tl.significance`, a
    symbol says whether the link is gained, lost, reversed, stronger or weaker in the group.

    Parameters
    ----------
    adata
        An object that `dnpn.tl.differential_network` has fitted.
    key
        The name of the result.
    lam
        Draw the edges at this penalty. By default, those at the selected penalty.
    n_edges
        Draw the edges of the network that has this many.
    fdr
        Draw the edges that are significant at this false discovery rate, whatever the penalty.
    max_rows
        Draw at most this many genes: those of the first edges.
    ax
        The Axes to draw into. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes of the plot.
    """
    choice = Choice.of(load(adata, key), lam, n_edges, fdr)
    genes, graph = adjacency(choice.gene_pairs)
    shown = leading(np.arange(len(genes)), max_rows)
    side = max(2.8, 0.11 * len(shown)) + style.inches_for(genes[shown])
    ax = style.prepare(ax, side + 1.3, side + 1.4)
    if not len(shown):
        return style.say(ax, choice.caption)
    names = genes[csgraph.reverse_cuthill_mckee(graph[shown][:, shown], True)[::-1]]
    matrix = _matrix(choice, names)
    limit = np.abs(choice.delta).max()
    image = ax.imshow(
        matrix,
        cmap=_COLOURS.with_extremes(bad=style.PALE),
        vmin=-limit,
        vmax=limit,
        interpolation="none",
    )
    rows, columns = np.nonzero(np.nan_to_num(matrix))
    outlines = np.where(matrix[rows, columns] > 0, style.REFERENCE, style.GROUP).tolist()
    ax.bar(columns, 1, 1, rows - 0.5, fill=False, edgecolor=outlines, linewidth=0.6)
    font_size = style.name_square(ax, list(names))
    part = f"\nThe first {len(shown):,} of their {len(genes):,} genes" * (len(shown) < len(genes))
    style.describe(ax, choice.caption + part)

    style.colour_bar(ax, image, "Δ")
    ax.set_xlabel("\n".join(sign_legend(choice.result)), fontsize=style.SMALL, **style.PLAIN)
    if keys := _mark_changes(ax, choice, names):
        below_names = 38 + 72 * style.inches_for(names) * font_size / style.SMALL
        style.legend(ax, keys, drop=below_names, columns=5, title=direction(choice.result))
    return ax


def _mark_changes(ax: Axes, choice: Choice, names: pd.Index) -> list[style.Key]:
    """Put each edge's symbol in its two cells, and return the legend's entries.

    The symbols are black and white, because colour already stands for the value.
    """
    a, b = (names.get_indexer(genes) for genes in choice.gene_pairs.T)
    side = min(6, 0.6 * style.room(ax)[0] / len(names))
    keys = []
    for change, look in style.CHANGES.items():
        chosen = (choice.table["change"] == change).to_numpy() & (a >= 0) & (b >= 0)
        if chosen.any():
            fill = "white" if change in ("stronger", "weaker") else style.INK
            x, y = np.r_[a[chosen], b[chosen]], np.r_[b[chosen], a[chosen]]
            ax.scatter(x, y, side**2, fill, marker=look.marker, ec=style.INK, lw=0.5, gid=change)
            keys.append(style.point_key(change, look.marker, markerfacecolor=fill))
    return keys


def _matrix(choice: Choice, names: pd.Index) -> np.ndarray:
    """NaN on the diagonal, which holds no edges."""
    a, b = (names.get_indexer(genes) for genes in choice.gene_pairs.T)
    inside = (a >= 0) & (b >= 0)
    matrix = np.diag(np.full(len(names), np.nan))
    matrix[a[inside], b[inside]] = choice.delta[inside]
    return matrix + matrix.T
