"""The differential network as genes and links."""

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patheffects import withStroke

from .._core.validation import check_integer
from ..result.stored import load
from . import _style as style
from ._choice import Choice, global_verdict
from ._labels import Labels, Scene
from ._layout import arrange

_MARGIN = 0.055  # around the genes, for their names
_NAME_SPACING = 35  # genes that are this far apart on average can all be named
_FAINT = 0.5  # the opacity of an edge that is not significant
# Of a gene that is plain, named or highlighted.
_FILLS = to_rgba_array([style.GREY, style.INK, style.HIGHLIGHT])
_RIMS = to_rgba_array(["white", "white", style.INK])


def network(
    adata: AnnData,
    key: str = "dnpn",
    *,
    lam: float | None = None,
    n_edges: int | None = None,
    fdr: float | None = None,
    max_labels: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The genes that have an edge. An edge's colour shows its sign, and its width its size.

    After `dnpn.tl.significance`, edges with a q-value of at most 0.1 are outlined, the rest faint.

    Parameters
    ----------
    lam, n_edges, fdr
        The edges, as in `dnpn.get.edges`. With `fdr`, `delta_refit` is drawn.
    max_labels
        Name at most this many genes, those with most edges first, where there is room. By default
        all of them, or in a crowded plot only the hubs.
    """
    choice = Choice.of(load(adata, key), lam, n_edges, fdr)
    n_genes = len(set(choice.ends.flat))
    if max_labels is not None:
        check_integer("max_labels", max_labels, least=0)
    width = float(np.clip(3.5 + 0.45 * np.sqrt(n_genes), 5.5, 7.2))
    ax = style.prepare(ax, width, 0.9 * width)
    if not n_genes:
        return style.say(ax, title(choice))
    places = arrange(choice.ends, np.divide(*style.room(ax)))
    NetworkPlot(ax, choice, places, max_labels).show(choice)
    style.describe(ax, title(choice))
    return ax


class NetworkPlot:
    """Shows any choice of edges like `first`, with the genes at fixed `places`."""

    def __init__(
        self, ax: Axes, first: Choice, places: pd.DataFrame, max_labels: int | None = None
    ) -> None:
        self._places, self._max_labels = places, max_labels
        self._capacity = int(style.room(ax).prod() / _NAME_SPACING**2)
        ax.set_axis_off()
        ax.set(xlim=(-_MARGIN, 1 + _MARGIN), ylim=(-_MARGIN, 1 + _MARGIN))
        self._glow = LineCollection([], colors=style.HIGHLIGHT, gid="highlight")
        self._outlines = LineCollection([], colors=style.INK, gid="significant")
        self._edges = LineCollection([], gid="edges")
        for lines in (self._glow, self._outlines, self._edges):
            ax.add_collection(lines, autolim=False)
        self._genes = ax.scatter([], [], linewidths=0.6, zorder=3, gid="genes")
        self.labels = Labels(ax)
        keys = style.sign_keys(first.result)
        if first.significant is not None:
            outline = [withStroke(linewidth=3.2, foreground=style.INK)]
            keys.append(
                style.line_key(f"q ≤ {first.level:g}", style.GREY, lw=2, path_effects=outline)
            )
            if first.fdr is None:
                label = f"q > {first.level:g}, or not tested"
                keys.append(style.line_key(label, style.GREY, lw=2, alpha=_FAINT))
        style.legend(ax, keys, drop=2)

    @property
    def moving(self) -> list[Artist]:
        """What `show` changes, in the order of drawing; `labels.texts` come last."""
        return [self._glow, self._outlines, self._edges, self._genes, self.labels]

    def show(self, choice: Choice, gene: str | None = None) -> None:
        """Draw these edges, and highlight `gene` with its own."""
        names, points = self._places.index, self._places.to_numpy()
        ends = names.get_indexer(choice.ends.ravel()).reshape(-1, 2)
        is_sought = np.asarray(names == gene)
        is_own = is_sought[ends].any(axis=1)
        degree = np.bincount(ends.ravel(), minlength=len(names))
        n_genes = int(np.count_nonzero(degree))
        scale = np.clip(0.9 * np.sqrt(self._capacity / max(n_genes, len(ends), 1)), 0.5, 1.2)
        self._show_edges(choice, points[ends], is_own, scale)

        is_partner = np.isin(np.arange(len(names)), ends[is_own])
        order = np.lexsort((-degree, ~is_partner, ~is_sought))
        order = order[(degree > 0)[order] | is_sought[order]]
        n_named = self._max_labels
        if n_named is None:
            n_named = len(order) if n_genes <= self._capacity else self._capacity // 3
        radii = scale * (1.8 + np.sqrt(degree[order])) + 2 * is_sought[order]
        look = np.where(is_sought[order], 2, np.arange(len(order)) < n_named)
        self._genes.set_offsets(points[order])
        self._genes.set_sizes((2 * radii) ** 2)
        self._genes.set(facecolor=_FILLS[look], edgecolor=_RIMS[look])
        scene = Scene(points[order], radii, points[ends])
        self.labels.show(list(names[order[:n_named]]), scene, gene)

    def _show_edges(
        self, choice: Choice, segments: np.ndarray, is_highlighted: np.ndarray, scale: float
    ) -> None:
        size = np.abs(choice.delta)
        widths = scale * (1 + 3 * size / size.max(initial=1e-300))
        is_outlined, alpha = np.zeros(len(size), bool), np.full(len(size), 0.9)
        if choice.significant is not None:
            is_outlined, alpha = choice.significant, np.where(choice.significant, 1, _FAINT)
        for lines, chosen, extra in (
            (self._glow, is_highlighted, 4),
            (self._outlines, is_outlined, 1.2),
            (self._edges, slice(None), 0),
        ):
            lines.set_segments(list(segments[chosen]))
            lines.set_linewidth((widths[chosen] + extra).tolist() or 1)
        self._edges.set_color(style.sign_colours(choice.delta, np.maximum(alpha, is_highlighted)))


def title(choice: Choice) -> str:
    parts = [f"Widest edge: |Δ| = {np.abs(choice.delta).max():.2g}"] if len(choice.table) else []
    caption = choice.caption
    if choice.significant is not None:
        parts.append(global_verdict(choice.result))
        if choice.fdr is None and len(choice.table):
            caption += f", {choice.significant.sum() or 'none'} significant"
    return f"{caption}\n{'. '.join(parts)}"
