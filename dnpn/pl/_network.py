"""The differential network as genes and links."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from .._core.validation import check_integer
from ..result.stored import load
from . import _style as style
from ._choice import Choice, global_verdict
from ._labels import Labels, Scene
from ._layout import arrange
from ._marks import DASHES, FAINT, FAINT_LABEL, GLOW, OUTLINE, Marks

_MARGIN = 0.055  # around the genes, for their names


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
    """Draw the edges as lines between their genes.

    A line's width shows the size of the difference. After `dnpn.tl.significance`, its colour says
    whether the link is gained, lost, reversed, stronger or weaker in the group, and edges with a
    q-value of at most 0.1 are outlined. Before that, the colour shows the sign of the difference.

    Parameters
    ----------
    adata
        An object that `dnpn.tl.differential_network` has fitted.
    key
        The name of the result.
    lam
        Draw the edges at this penalty. By default, those at the selected penalty.
    n_edges
        Draw the network that has this many edges.
    fdr
        Draw the edges that are significant at this false discovery rate, whatever the penalty,
        with the widths of their refitted estimates.
    max_labels
        Name at most this many genes, those with most edges first, where there is room. By default
        all of them, or in a crowded plot only the hubs.
    ax
        The Axes to draw into. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes of the plot.
    """
    choice = Choice.of(load(adata, key), lam, n_edges, fdr)
    n_genes = len(set(choice.gene_pairs.flat))
    if max_labels is not None:
        check_integer("max_labels", max_labels, least=0)
    width = float(np.clip(3.5 + 0.45 * np.sqrt(n_genes), 5.5, 7.2))
    ax = style.prepare(ax, width, 0.9 * width)
    places = arrange(choice.gene_pairs, np.divide(*style.room(ax)))
    return draw_network(ax, choice, places, max_labels=max_labels)


@dataclass(frozen=True)
class GeneLooks:
    """The gene to highlight, and the modules by which genes are coloured, if any."""

    highlighted: str | None = None
    modules: dict[str, str] = field(default_factory=dict)  # each gene's, if it has one
    colours: dict[str, str] = field(default_factory=dict)  # of the modules; any others are grey

    def fill(self, gene: str, is_named: bool) -> str:
        if gene in self.modules:
            return self.colours.get(self.modules[gene], style.GREY)
        if gene == self.highlighted:
            return style.HIGHLIGHT
        if self.modules:
            return "white"
        return style.INK if is_named else style.GREY

    def rim(self, gene: str) -> str:
        return style.INK if self.modules or gene == self.highlighted else "white"

    def legend_of(self, genes: pd.Index) -> dict[str, str]:
        """The labels and colours that explain these genes' dots."""
        present = {self.modules[gene] for gene in genes if gene in self.modules}
        legend = {name: colour for name, colour in self.colours.items() if name in present}
        return legend | ({"others": style.GREY} if len(present) > len(legend) else {})


def draw_network(
    ax: Axes,
    choice: Choice,
    places: pd.DataFrame,
    gene_looks: GeneLooks | None = None,
    max_labels: int | None = None,
) -> Axes:
    """Draw these edges with their genes at `places`, and add a title and a legend."""
    if choice.table.empty:
        return style.say(ax, _title(choice))
    gene_looks = gene_looks or GeneLooks()
    marks = Marks.of(choice, places, style.room(ax).prod(), gene_looks.highlighted)
    ax.set_axis_off()
    ax.set(xlim=(-_MARGIN, 1 + _MARGIN), ylim=(-_MARGIN, 1 + _MARGIN))
    _draw_edges(ax, choice, marks)

    n_named = marks.n_to_name if max_labels is None else max_labels
    x, y = marks.points.T
    fills = [gene_looks.fill(gene, k < n_named) for k, gene in enumerate(marks.genes)]
    rims = [gene_looks.rim(gene) for gene in marks.genes]
    ax.scatter(x, y, (2 * marks.radii) ** 2, fc=fills, ec=rims, lw=0.6, zorder=3, gid="genes")
    scene = Scene(marks.points, marks.radii, marks.points[marks.ends])
    Labels(ax).show(list(marks.genes[:n_named]), scene, gene_looks.highlighted)

    style.describe(ax, _title(choice))
    keys = choice.looks.keys + _significance_keys(choice)
    keys += [
        style.point_key(f"Module: {style.shortened(module)}", "o", colour)
        for module, colour in gene_looks.legend_of(marks.genes).items()
    ]
    style.legend(ax, keys, drop=2, columns=4, title=choice.looks.title)
    return ax


def _draw_edges(ax: Axes, choice: Choice, marks: Marks) -> None:
    segments, is_dashed = marks.points[marks.ends], choice.looks.is_dashed
    beneath = (
        ("highlight", marks.is_highlighted, style.HIGHLIGHT, GLOW),
        ("significant", marks.is_outlined, style.INK, OUTLINE),
        ("gaps", marks.is_outlined & is_dashed, "white", 0),  # or the outline would fill them
    )
    for gid, chosen, colour, extra in beneath:
        if chosen.any():
            widths = marks.widths[chosen] + extra
            lines = LineCollection(list(segments[chosen]), colors=colour, lw=widths, gid=gid)
            ax.add_collection(lines, autolim=False)
    lines = LineCollection(
        list(segments),
        colors=choice.looks.colours(marks.opacities),
        linewidths=marks.widths,
        linestyles=[(0, DASHES) if dashed else "solid" for dashed in is_dashed],
        gid="edges",
    )
    ax.add_collection(lines, autolim=False)


def _significance_keys(choice: Choice) -> list[style.Key]:
    if choice.significant is None or choice.fdr is not None:
        return []
    outline = [withStroke(linewidth=2 + OUTLINE, foreground=style.INK)]
    return [
        style.line_key(f"q ≤ {choice.level:g}", style.GREY, lw=2, path_effects=outline),
        style.line_key(FAINT_LABEL, style.GREY, lw=2, alpha=FAINT),
    ]


def _title(choice: Choice) -> str:
    parts = [f"Widest edge: |Δ| = {np.abs(choice.delta).max():.2g}"] if len(choice.table) else []
    if choice.significant is not None:
        parts.append(global_verdict(choice.result))
    return f"{choice.full_caption}\n{'. '.join(parts)}"
