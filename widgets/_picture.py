"""The explorer's pictures, drawn by the code of `dnpn.pl` on figures that pyplot does not track."""

import io

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

from ..pl import _style as style
from ..pl import edge
from ..pl._choice import Choice, path_ends
from ..pl._layout import arrange, extend
from ..pl._network import NetworkPlot, title
from ..pl._path import PathPlot
from ..result.record import Record

_DPI = 130
_ASPECT = 1.7  # of the network's Axes
_TIDY_SHARE = 0.3  # with this many edges for each gene, a network is still in small components
_PATH_LABELS = 6
_WARM_UP_SHARES = 0.03, 0.06, 0.1, 0.2, 0.4, 0.7, 1.0  # of the knots


def fixed_places(result: Record) -> pd.DataFrame:
    """One place for each gene that ever has an edge, tidiest down to the selected penalty."""
    ends = path_ends(result)
    n_tidy = max(len(result.edges()), int(_TIDY_SHARE * len(set(ends.flat))))
    return extend(arrange(ends[:n_tidy], _ASPECT), ends, _ASPECT)


class _Drawing:
    """The path beside the network, in halves whose widths do not depend on what they show."""

    def __init__(self, choice: Choice, places: pd.DataFrame) -> None:
        self.figure = Figure((10, 3.7), _DPI, layout="constrained")
        halves = self.figure.add_gridspec(1, 2, width_ratios=[2, 3])
        left, right = (self.figure.add_subfigure(halves[k]) for k in (0, 1))
        self._whole_left = left.add_gridspec()[0]
        self.left, self.right = left.add_subplot(self._whole_left), right.add_subplot()
        self.network = NetworkPlot(self.right, choice, places)

    def draw_path(self, choice: Choice, gene: str | None) -> PathPlot:
        self.left.clear()
        self.left.set_subplotspec(self._whole_left)  # undoes the room made for the last names
        path = PathPlot(style.tidy(self.left), choice.result, _PATH_LABELS, gene)
        path.mark(choice.lam)
        return path


def still(choice: Choice, places: pd.DataFrame, gene: str | None, suffix: str, dpi: int) -> bytes:
    """The picture as a file that stands alone, with a title."""
    drawing = _Drawing(choice, places)
    drawing.draw_path(choice, gene)
    drawing.network.show(choice, gene)
    style.describe(drawing.right, title(choice))
    return _saved(drawing.figure, suffix, dpi)


class Frames:
    """The live picture. A frame draws only what depends on the penalty, over a kept background."""

    def __init__(self, choice: Choice, places: pd.DataFrame, gene: str | None) -> None:
        self._drawing = _Drawing(choice, places)
        self._canvas = FigureCanvasAgg(self._drawing.figure)
        self._stamps: dict[Text, np.ndarray] = {}
        self.highlight(choice, gene)
        # Meet most of the names now, so that a long jump of the slider is as quick as a step.
        lambdas = choice.result.path.lambdas
        for knot in {int(share * (len(lambdas) - 1)) for share in _WARM_UP_SHARES}:
            self._paint(Choice.of(choice.result, lambdas[knot]))

    def highlight(self, choice: Choice, gene: str | None) -> None:
        self._gene, self._path = gene, self._drawing.draw_path(choice, gene)
        network = self._drawing.network
        for artist in (*self._path.moving, *network.moving):
            artist.set_animated(True)
        for text in network.labels.texts:
            text.set_visible(False)
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(self._drawing.figure.bbox)

    def frame(self, choice: Choice) -> bytes:
        """A JPEG image, which takes a fraction of a PNG's time and bytes."""
        self._paint(choice)
        image = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        image.save(buffer := io.BytesIO(), "jpeg", quality=92, subsampling=0)
        return buffer.getvalue()

    def _paint(self, choice: Choice) -> None:
        network, renderer = self._drawing.network, self._canvas.get_renderer()
        self._path.mark(choice.lam)
        network.show(choice, self._gene)
        self._canvas.restore_region(self._background)
        for artist in (*self._path.moving, *network.moving):
            artist.draw(renderer)
        for text in filter(Text.get_visible, network.labels.texts):
            # Setting a name in type takes milliseconds; copying its pixels takes microseconds.
            if text not in self._stamps:
                self._stamps[text] = _stamp(text)
            stamp = self._stamps[text]
            x, y = text.get_transform().transform(text.get_position())
            corner = round(x - stamp.shape[1] / 2), round(y - stamp.shape[0] / 2)
            renderer.draw_image(renderer.new_gc(), *corner, stamp)


def _stamp(text: Text) -> np.ndarray:
    """The pixels of a centred text, bottom row first."""
    em = text.get_fontproperties().get_size_in_points() * _DPI / 72
    size = 2 * np.ceil([0.7 * em * (1 + len(text.get_text())), em]).astype(int)
    renderer, position = RendererAgg(size[0], size[1], _DPI), text.get_position()
    text.set_position(tuple(text.get_transform().inverted().transform(size / 2)))
    text.draw(renderer)
    text.set_position(position)
    return np.asarray(renderer.buffer_rgba())[::-1].copy()


def edge_picture(adata: AnnData, key: str, gene_a: str, gene_b: str) -> bytes:
    figure = Figure((4.8, 3.3), layout="constrained")
    edge(adata, gene_a, gene_b, key=key, ax=figure.add_subplot())
    return _saved(figure, "png", _DPI)


def _saved(figure: Figure, suffix: str, dpi: int) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format=suffix, dpi=dpi)
    return buffer.getvalue()
