"""Every edge's coefficient against the penalty."""

import numpy as np
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle
from scipy.optimize import isotonic_regression

from .._core.validation import check_integer
from ..result.record import Record
from ..result.stored import load
from . import _style as style
from ._choice import Choice, edge_name, path_ends

_ROUND_COUNTS = [1, *(digit * 10**power for power in range(1, 6) for digit in (1, 2, 5))]
_TICK_SPACING = 36  # generous, since the layout narrows the Axes to fit the names
_LINE_HEIGHT = 1.5 * style.SMALL


def path(
    adata: AnnData,
    key: str = "dnpn",
    *,
    lam: float | None = None,
    n_edges: int | None = None,
    max_labels: int = 8,
    ax: Axes | None = None,
) -> Axes:
    """Each edge's coefficient as the penalty falls, exact at the knots and linear between them.

    Parameters
    ----------
    lam, n_edges
        The penalty to mark, as in `dnpn.get.edges`. The path beyond it is paler.
    max_labels
        Name at most this many edges, those that enter first, where there is room.
    """
    choice = Choice.of(load(adata, key), lam, n_edges)
    check_integer("max_labels", max_labels, least=0)
    ax = style.prepare(
        ax, 5.5 + 2 * style.inches_for(path_ends(choice.result)[:max_labels].flat), 4.4
    )
    PathPlot(ax, choice.result, max_labels).mark(choice.lam)
    if ax.axison:
        ax.set_title(choice.caption, fontsize=style.LARGE, **style.PLAIN)
        style.legend(ax, style.sign_keys(choice.result))
    return ax


class PathPlot:
    """The whole path, with a mark that can move. The edges of `gene` are highlighted."""

    def __init__(self, ax: Axes, result: Record, max_labels: int, gene: str | None = None) -> None:
        self._ax, self._result = ax, result
        across = ax.get_xaxis_transform()
        self._veil = Rectangle((0, 0), 0, 1, transform=across, fc=ax.get_facecolor(), lw=0)
        self._veil.set(alpha=0.45, zorder=2.2, in_layout=False)
        (self._line,) = ax.plot([], [], c=style.INK, lw=1, ls="--", transform=across, zorder=2.3)
        self._line.set(gid="penalty", in_layout=False)
        if result.path.is_edge.any():
            ax.add_artist(self._veil)
            self._draw(max_labels, gene)
        else:
            self._line.set_visible(False)
            self._veil.set_visible(False)
            style.say(ax, "No edge enters the path")

    @property
    def moving(self) -> list[Artist]:
        """What `mark` changes, in the order of drawing."""
        return [self._veil, self._line]

    def mark(self, lam: float) -> None:
        start, end = self._ax.get_xlim()
        self._line.set_data([lam, lam], [0, 1])
        self._line.set_clip_on(lam > start)  # at the path's end, it lies on the border
        self._veil.set_bounds(end, 0, min(lam, start) - end, 1)

    def _draw(self, max_labels: int, gene: str | None) -> None:
        ax, solution = self._ax, self._result.path
        knots, entries = solution.knots, np.flatnonzero(solution.is_edge)
        ends = path_ends(self._result)
        values = solution.values[:, entries].toarray().T
        starts = np.maximum(np.argmax(values != 0, axis=1) - 1, 0)
        curves = [np.c_[knots, row][start:] for row, start in zip(values, starts, strict=True)]
        peaks = values[np.arange(len(values)), np.abs(values).argmax(axis=1)]
        colours = style.sign_colours(peaks)

        sought = np.flatnonzero((ends == gene).any(axis=1))
        n_labels = min(max_labels, int(style.room(ax)[1] / _LINE_HEIGHT))
        bold = sought if len(sought) else np.arange(len(entries))[:n_labels]
        named = bold[:n_labels]
        fading = style.sign_colours(peaks, np.clip(3 / np.sqrt(1 + entries), 0.15, 0.7))
        ax.add_collection(LineCollection(curves, colors=fading, lw=0.6, gid="edges"))
        ax.add_collection(LineCollection([curves[k] for k in sought], colors=style.HIGHLIGHT, lw=5))
        ax.add_collection(LineCollection([curves[k] for k in bold], colors=colours[bold], lw=1.4))
        ax.axhline(0, color=style.GREY, lw=0.6)
        ax.autoscale_view()
        ax.set_xlim(knots[0] + 0.03 * (np.ptp(knots) or knots[0] or 1), knots[-1])
        self._name([edge_name(*ends[k]) for k in named], values[named, -1], colours[named])
        self._count_edges()
        ax.set_xlabel("Penalty", fontsize=style.MEDIUM)
        ax.set_ylabel("Difference of precisions, Δ", fontsize=style.MEDIUM, **style.PLAIN)

    def _name(self, names: list[str], heights: np.ndarray, colours: np.ndarray) -> None:
        """Write the names right of the plot, as near to their curves' ends as they can be."""
        ax, order = self._ax, np.argsort(heights)
        (low, high), gap = ax.get_ylim(), _LINE_HEIGHT / style.room(ax)[1]
        offsets = gap * np.arange(len(order))
        wanted = (heights[order] - low) / (high - low) - offsets
        level = isotonic_regression(wanted).x if len(order) else wanted
        places = np.clip(level, gap / 2, 1 + gap / 2 - gap * len(order)) + offsets
        # Long names are set smaller, so that they leave room for the curves.
        size = style.SMALL / max(1, 72 * style.inches_for(names) / (0.65 * style.room(ax)[0]))
        for k, place in zip(order, places, strict=True):
            ax.annotate(
                names[k],
                (1, heights[k]),
                (14, place),
                xycoords=("axes fraction", "data"),
                textcoords=("offset points", "axes fraction"),
                arrowprops={"arrowstyle": "-", "color": style.GREY, "lw": 0.5, "relpos": (0, 0.5)},
                va="center",
                color=colours[k],
                fontsize=size,
                **style.PLAIN,
            )

    def _count_edges(self) -> None:
        """Mark round numbers of edges along the top."""
        solution = self._result.path
        least_gap = _TICK_SPACING * -np.diff(self._ax.get_xlim())[0] / style.room(self._ax)[0]
        ticks: dict[float, str] = {}
        for count in reversed(_ROUND_COUNTS):
            for lam in solution.knots[solution.edge_counts == count][:1]:
                if lam - max(ticks, default=-np.inf) >= least_gap:
                    ticks[lam] = f"{count:,}"
        top = self._ax.secondary_xaxis("top")
        top.set_xticks(list(ticks), list(ticks.values()))
        top.tick_params(labelsize=style.SMALL, length=3)
        top.set_xlabel("Edges", fontsize=style.SMALL)
