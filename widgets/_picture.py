"""The explorer's pictures and exported files.

They are drawn by the code of `dnpn.pl`, on figures that pyplot does not track.
"""

import base64
import io
import json
from pathlib import Path

from anndata import AnnData
from matplotlib.figure import Figure

from ..io.export import csv_text
from ..pl import _style as style
from ..pl import edge
from ..pl._network import draw_network
from ..pl._path import draw_path, mark_penalty
from ..result.record import Record
from ._frames import Display

_DPI = 150  # sharp on most screens, at the width that a notebook gives each picture
_PATH_LABELS = 6
_PRINT_DPI = 300


def still(display: Display, window: list[float], suffix: str, dpi: int) -> bytes:
    """The path beside the network, as the bytes of a file that stands alone.

    `window` is that of `NetworkView`.
    """
    choice, figure = display.choice, Figure((10, 4.6), layout="constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=[2, 3])
    left, right = (figure.add_subfigure(halves[k]).add_subplot() for k in (0, 1))
    gene = display.gene_looks.highlighted
    if draw_path(style.tidy(left), choice.result, _PATH_LABELS, gene) and choice.fdr is None:
        mark_penalty(left, choice.lam)
    places, looks = display.places, display.gene_looks
    draw_network(right, choice, places, looks, is_picked=display.is_picked, window=window)
    return _saved(figure, suffix, dpi)


def path_picture(result: Record, gene: str | None) -> str:
    """The `picture` of `PathView`, as JSON: an image, and where the penalties lie in it.

    `box` has the left, bottom, width and height of the Axes, as shares of the image, and
    `penalties` has the values at its left and right sides. Both are null if the path is empty.
    """
    figure = Figure((3.7, 4.5), layout="constrained")
    ax = style.tidy(figure.add_subplot())
    has_edges = draw_path(ax, result, _PATH_LABELS, gene) is not None
    image = base64.b64encode(_saved(figure, "png", _DPI)).decode()
    return json.dumps(
        {
            "image": f"data:image/png;base64,{image}",
            "box": ax.get_position().bounds if has_edges else None,
            "penalties": ax.get_xlim() if has_edges else None,
        }
    )


def edge_picture(adata: AnnData, key: str, gene_a: str, gene_b: str) -> bytes:
    """`dnpn.pl.edge`, as a PNG image."""
    figure = Figure((4.8, 3.3), layout="constrained")
    edge(adata, gene_a, gene_b, key=key, ax=figure.add_subplot())
    return _saved(figure, "png", _DPI)


def _saved(figure: Figure, suffix: str, dpi: int) -> bytes:
    # The box overrides a user's rcParams["savefig.bbox"], whose cropping would move the Axes.
    figure.savefig(buffer := io.BytesIO(), format=suffix, dpi=dpi, bbox_inches=figure.bbox_inches)
    return buffer.getvalue()


def export(display: Display, window: list[float], name: str, suffix: str) -> Path:
    """Write the table ("csv") or the figure, and return its path. No file is overwritten."""
    if not (name := name.strip()):
        raise ValueError("Give a file name.")
    path = Path(f"{name.removesuffix(f'.{suffix}')}.{suffix}").expanduser().absolute()
    if suffix == "csv":
        # With `fdr`, a result that dnpn 0.1 or 0.2 tested has another `delta` than the one on show.
        content = csv_text(display.choice.table.assign(delta=display.choice.delta)).encode()
    else:
        content = still(display, window, suffix, _PRINT_DPI)
    try:
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        raise ValueError(f"{path} exists, and was left as it is. Give another name.") from None
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}. Give another name.") from None
    return path
