"""Names beside a network's genes, which overlap neither each other nor the plot's border."""

from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Text

from ._style import HIGHLIGHT, PLAIN, SMALL

# The sides of a gene on which its name may stand, best first.
_SIDES = np.array(
    [
        *([0, 1], [0, -1], [1, 0], [-1, 0]),
        *([0.6, 1], [-0.6, 1], [0.6, -1], [-0.6, -1]),
        *([1, 1], [-1, 1], [1, -1], [-1, -1]),
    ]
)
_REACH = np.where(np.abs(_SIDES).min(axis=1, keepdims=True) == 1, 0.75, 1)  # genes are round
_STEP_BACK = 5.0  # each side is also tried this much further out, to get between a hub's edges
_PAD = 1.0
_N_HUBS = 10  # these may cover a lesser gene, rather than go without a name
_ALONG = np.linspace(0.05, 0.95, 12)[:, None, None]


@dataclass(frozen=True)
class Scene:
    """What the names must keep clear of, in data coordinates."""

    points: np.ndarray  # of the genes, most important first
    radii: np.ndarray  # in points
    segments: np.ndarray  # edges x 2 ends x 2


class Labels(Artist):
    """Moves the names as the figure is drawn, since only then is the size of the Axes known."""

    zorder = 4

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self._ax = ax
        self._scene = Scene(np.empty((0, 2)), np.empty(0), np.empty((0, 2, 2)))
        self._made: dict[tuple[str, bool], Text] = {}
        self._sizes: dict[tuple, np.ndarray] = {}
        self.texts: list[Text] = []
        self.set_in_layout(False)
        ax.add_artist(self)

    def show(self, names: list[str], scene: Scene, highlighted: str | None) -> None:
        """Name the first genes of `scene`."""
        for text in self.texts:
            text.set_visible(False)
        self._scene = scene
        self.texts = [self._text(name, name == highlighted) for name in names]
        for text, point in zip(self.texts, scene.points, strict=False):
            text.set_position(point)
            text.set_visible(True)

    def draw(self, renderer: RendererBase) -> None:
        to_pixels, unit = self._ax.transData, self._ax.figure.dpi / 72
        points, radii = to_pixels.transform(self._scene.points), unit * self._scene.radii[:, None]
        start, end = (to_pixels.transform(self._scene.segments[:, k]) for k in (0, 1))
        on_edges = (start + _ALONG * (end - start)).reshape(-1, 2)
        border, to_data = self._ax.bbox.get_points(), to_pixels.inverted()
        taken, taken_halves = np.empty((0, 2)), np.empty((0, 2))
        for k, text in enumerate(self.texts):
            half = unit * (self._size(text, renderer) / 2 + _PAD)
            near = _SIDES * (half + _REACH * radii[k])
            centres = points[k] + np.vstack([near, near + _SIDES * _REACH * _STEP_BACK * unit])
            covers = _touch(centres, points, half + 0.7 * radii)
            allowed = (
                ((centres - half >= border[0]) & (centres + half <= border[1])).all(axis=1)
                & ~_touch(centres, taken, half + taken_halves).any(axis=1)
                & ~covers[:, : _N_HUBS if k < _N_HUBS else None].any(axis=1)
            )
            text.set_visible(bool(allowed.any()))
            if allowed.any():
                centres, covers = centres[allowed], covers[allowed]
                # A name that is close to another gene could be taken for that gene's.
                cost = 100 * covers.sum(axis=1) + 2 * (np.flatnonzero(allowed) >= len(_SIDES))
                crowds = _touch(centres, points, half + radii + 4 * unit)
                cost += 4 * np.delete(crowds, k, axis=1).sum(axis=1)
                around = _touch(points[[k]], on_edges, 4 * half + radii[k])[0]
                cost += _touch(centres, on_edges[around], half + unit).sum(axis=1)
                centre = centres[np.argmin(cost)]
                text.set_position(tuple(to_data.transform(centre)))
                taken, taken_halves = np.vstack([taken, centre]), np.vstack([taken_halves, half])

    def _text(self, name: str, is_highlighted: bool) -> Text:
        if (name, is_highlighted) not in self._made:
            colour, alpha = (HIGHLIGHT, 1) if is_highlighted else (self._ax.get_facecolor(), 0.75)
            text = self._ax.text(0, 0, name, ha="center", va="center", fontsize=SMALL, **PLAIN)
            text.set_bbox({"boxstyle": "square,pad=0.05", "fc": colour, "alpha": alpha, "lw": 0})
            text.set(zorder=self.zorder + 1, in_layout=False)
            self._made[name, is_highlighted] = text
        return self._made[name, is_highlighted]

    def _size(self, text: Text, renderer: RendererBase) -> np.ndarray:
        """In points. Measuring is slow, so it is done once for each font size and resolution."""
        dpi = self._ax.figure.dpi
        if (key := (text, text.get_fontsize(), dpi)) not in self._sizes:
            text.set_visible(True)
            self._sizes[key] = np.array(text.get_window_extent(renderer).size) * 72 / dpi
        return self._sizes[key]


def _touch(centres: np.ndarray, others: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Centres x others: whether they are within `reach` both across and up."""
    across, up = (np.abs(centres[:, k, None] - others[:, k]) < reach[..., k] for k in (0, 1))
    return across & up
