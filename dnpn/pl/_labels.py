"""A network's genes, with names that overlap neither each other nor the plot's border.

Genes are named in order of importance. Each name tries the places around its gene, and takes the
free one that hides least. A long name that fits nowhere is shortened before it is given up.
"""

from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Text

from ._style import HIGHLIGHT, LONGEST_GENE, PLAIN, SMALL, shortened

NAME_LENGTHS = 40, 20, 11  # characters, tried in turn; the last is that of a long gene symbol
_NAME_SPACING = 35  # points; genes that are this far apart on average can all be named

# The sides of a gene on which its name may stand, best first.
_SIDES = np.array(
    [
        *([0, 1], [0, -1], [1, 0], [-1, 0]),
        *([0.6, 1], [-0.6, 1], [0.6, -1], [-0.6, -1]),
        *([1, 1], [-1, 1], [1, -1], [-1, -1]),
    ]
)
_REACH = np.where(np.abs(_SIDES).min(axis=1, keepdims=True) == 1, 0.75, 1)  # genes are round
_STEP_BACK = 5.0  # points; each side is also tried this much further out, between a hub's edges
_PAD = 1.0  # points around a name
_N_HUBS = 10  # these may cover a lesser gene, rather than go without a name
_ALONG = np.linspace(0.05, 0.95, 12)[:, None, None]  # where an edge is probed for names over it


@dataclass(frozen=True)
class Scene:
    """What the names must keep clear of, in data coordinates."""

    points: np.ndarray  # of the genes, most important first
    radii: np.ndarray  # in points
    segments: np.ndarray  # edges x 2 ends x 2


def crowding(area: float, n_genes: int, n_links: int) -> tuple[float, int]:
    """For a plot of `area` square points: the scale of its marks, and how many genes to name.

    Marks shrink as the plot fills, down to half their size.
    """
    capacity = int(area / _NAME_SPACING**2)
    scale = np.clip(0.9 * np.sqrt(capacity / max(n_genes, n_links, 1)), 0.5, 1.2)
    return scale, n_genes if n_genes <= capacity else capacity // 3


def draw_genes(
    ax: Axes,
    scene: Scene,
    names: list[str],
    fills: list[str],
    rims: list[str] | str,
    highlighted: str | None = None,
) -> None:
    """Draw a dot for each gene of `scene`, and give these names to the first ones."""
    x, y = scene.points.T
    ax.scatter(x, y, (2 * scene.radii) ** 2, fc=fills, ec=rims, lw=0.6, zorder=3, gid="genes")
    ax.add_artist(_Labels(ax, scene, names, highlighted))


class _Labels(Artist):
    """Places the names as the figure is drawn, since only then is the size of the Axes known."""

    zorder = 4

    def __init__(self, ax: Axes, scene: Scene, names: list[str], highlighted: str | None) -> None:
        super().__init__()
        self._ax, self._scene, self._names = ax, scene, names
        self._sizes: dict[tuple, np.ndarray] = {}
        self.texts: list[Text] = []
        self.set_in_layout(False)
        for name, (x, y) in zip(names, scene.points, strict=False):
            text = ax.text(x, y, name, ha="center", va="center", fontsize=SMALL, **PLAIN)
            fill, alpha = (HIGHLIGHT, 1) if name == highlighted else (ax.get_facecolor(), 0.75)
            text.set_bbox({"boxstyle": "square,pad=0.05", "fc": fill, "alpha": alpha, "lw": 0})
            text.set(zorder=self.zorder + 1, in_layout=False)
            self.texts.append(text)

    def draw(self, renderer: RendererBase) -> None:
        room, to_data = _Room(self._ax, self._scene), self._ax.transData.inverted()
        for gene, (name, text) in enumerate(zip(self._names, self.texts, strict=True)):
            text.set_visible(True)
            lengths = NAME_LENGTHS if len(name) > LONGEST_GENE else [LONGEST_GENE]
            for form in dict.fromkeys(shortened(name, length) for length in lengths):
                text.set_text(form)
                if (centre := room.claim(gene, self._size(text, renderer))) is not None:
                    text.set_position(tuple(to_data.transform(centre)))
                    break
            else:
                text.set_visible(False)

    def _size(self, text: Text, renderer: RendererBase) -> np.ndarray:
        """In pixels. Measuring is slow, so it is done once for each font size and resolution."""
        if (key := (text.get_text(), text.get_fontsize(), self._ax.figure.dpi)) not in self._sizes:
            self._sizes[key] = np.array(text.get_window_extent(renderer).size)
        return self._sizes[key]


class _Room:
    """The plot in pixels, with the boxes that names have taken so far."""

    def __init__(self, ax: Axes, scene: Scene) -> None:
        to_pixels, self._point = ax.transData.transform, ax.figure.dpi / 72
        self._genes, self._radii = to_pixels(scene.points), self._point * scene.radii[:, None]
        start, end = (to_pixels(scene.segments[:, k]) for k in (0, 1))
        self._on_edges = (start + _ALONG * (end - start)).reshape(-1, 2)
        self._border = ax.bbox.get_points()
        self._taken, self._taken_halves = np.empty((0, 2)), np.empty((0, 2))

    def claim(self, gene: int, size: np.ndarray) -> np.ndarray | None:
        """Take the best free box of this size beside a gene, and return its centre, or None."""
        genes, radii, point = self._genes, self._radii, self._point
        half = size / 2 + _PAD * point
        near = _SIDES * (half + _REACH * radii[gene])
        centres = genes[gene] + np.vstack([near, near + _SIDES * _REACH * _STEP_BACK * point])
        low, high = self._border[0] + half, self._border[1] - half
        centres[:, 0] = np.clip(centres[:, 0], low[0], high[0])  # a long name slides inwards
        covers = _touch(centres, genes, half + 0.7 * radii)
        is_free = (
            ((centres >= low) & (centres <= high)).all(axis=1)
            & ~_touch(centres, self._taken, half + self._taken_halves).any(axis=1)
            & ~covers[:, : _N_HUBS if gene < _N_HUBS else None].any(axis=1)
        )
        if not is_free.any():
            return None

        # Covering a gene is worst. Next is standing near another, whose name this would seem.
        centres = centres[is_free]
        crowds = np.delete(_touch(centres, genes, half + radii + 4 * point), gene, axis=1)
        is_near = _touch(genes[[gene]], self._on_edges, 4 * half + radii[gene])[0]
        cost = (
            100 * covers[is_free].sum(axis=1)
            + 4 * crowds.sum(axis=1)
            + 2 * (np.flatnonzero(is_free) >= len(_SIDES))
            + _touch(centres, self._on_edges[is_near], half + point).sum(axis=1)
        )
        centre = centres[np.argmin(cost)]
        self._taken = np.vstack([self._taken, centre])
        self._taken_halves = np.vstack([self._taken_halves, half])
        return centre


def _touch(centres: np.ndarray, others: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Centres x others: whether they are within `reach` both across and up."""
    across, up = (np.abs(centres[:, k, None] - others[:, k]) < reach[..., k] for k in (0, 1))
    return across & up
