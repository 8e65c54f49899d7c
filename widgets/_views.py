"""The three parts of the explorer that the browser draws: the path, the network and the table.

Each is handed a *frame*, a JSON text from `_frames` that says all that it is to show. Each reports
a click as a message, and leaves it to the explorer to answer with new frames.
"""

from importlib.resources import files

import anywidget
import traitlets


def _read(*names: str) -> str:
    """These files as one text: a widget's script cannot import the files beside it."""
    return "\n".join((files(__package__) / name).read_text("utf-8") for name in names)


class View(anywidget.AnyWidget):
    _css = _read("explorer.css")
    # One text, because ipywidgets would walk through every item of a list or a dict.
    frame = traitlets.Unicode("null").tag(sync=True)


class PathView(View):
    """A picture of the path, and a mark on it. Sends `{"lam": penalty}`."""

    _esm = _read("elements.js", "path.js")
    picture = traitlets.Unicode("null").tag(sync=True)  # apart, as it seldom changes


class NetworkView(View):
    """The live network. Sends `{"gene": name}`, `{"gene": ""}` or `{"edge": [name, name]}`."""

    _esm = _read("elements.js", "labels.js", "drawing.js", "network.js")


class TableView(View):
    """The edges as rows. Sends `{"edge": [name, name]}`."""

    _esm = _read("elements.js", "table.js")
