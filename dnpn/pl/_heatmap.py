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
    """The difference among the genes that have an edge, with linked genes close together.

    Each edge's cell has an outline in the colour of its sign, so that a small value shows too.

    Parameters
    ----------
    lam, n_edges, fdr
        The edges, as in `dnpn.get.edges`. With `fdr`, `delta_refit` is drawn.
    max_rows
        Show at most this many genes: those of the first edges.
    """
    choice = Choice.of(load(adata, key), lam, n_edges, fdr)
    genes, graph = adjacency(choice.ends)
    shown = leading(np.arange(len(genes)), max_rows)
    side = max(2.8, 0.11 * len(shown)) + style.inches_for(genes[shown])
    ax = style.prepare(ax, side + 1.3, side + 1.0)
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
    outlines = style.sign_colours(matrix[rows, columns])
    ax.bar(columns, 1, 1, rows - 0.5, fill=False, edgecolor=outlines, linewidth=0.6)
    style.name_square(ax, list(names))
    part = f"\nThe first {len(shown):,} of their {len(genes):,} genes" * (len(shown) < len(genes))
    style.describe(ax, choice.caption + part)

    style.colour_bar(ax, image, "Δ")
    signs = "\n".join(label for _, label in style.sign_keys(choice.result))
    ax.set_xlabel(signs, fontsize=style.SMALL, **style.PLAIN)
    return ax


def _matrix(choice: Choice, names: pd.Index) -> np.ndarray:
    """NaN on the diagonal, which holds no edges."""
    a, b = (names.get_indexer(genes) for genes in choice.ends.T)
    inside = (a >= 0) & (b >= 0)
    matrix = np.diag(np.full(len(names), np.nan))
    matrix[a[inside], b[inside]] = choice.delta[inside]
    return matrix + matrix.T
