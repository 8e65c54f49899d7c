"""The explorer's widgets, their arrangement and their lines of text, without behaviour.

The browser draws three of them: the path, the network and the table. Each of these views is handed
a *frame*, a JSON text from `_frames` that says all that it is to show. Each reports a click as a
message, and leaves it to the explorer to answer with new frames.
"""

import base64
import html
from collections import Counter
from importlib.resources import files
from typing import Any

import anywidget
import ipywidgets as w
import traitlets

from .._core.messages import counted
from ..pl._choice import Choice, direction, global_verdict, has_changes
from ..pl._style import LONGEST_GENE
from ..result.record import Record

_FORMATS = {"Table (.csv)": "csv", **{f"Figure (.{x})": x for x in ("pdf", "svg", "png")}}
_RATES = 0.01, 0.05, 0.1, 0.2, 0.3
# A list cannot hold None as a value, so these stand for "no gene", "no modules" and "no rate".
NOTHING = "(none)", ""
ANY_RATE = "any: edges at the penalty", 0.0

# JupyterLab typesets what stands between dollar signs, except within these classes.
_NO_MATH = "tex2jax_ignore mathjax_ignore"
HINT = "Click a gene for its links, or an edge for its data. Drag to pan; Ctrl + scroll to zoom."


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
    """The live network. Sends `{"gene": name}`, `{"gene": ""}` or `{"edge": [name, name]}`.

    It also sends `{"window": [left, right, bottom, top]}`, the part of the genes' places that it
    shows, or an empty list for the whole.
    """

    _esm = _read("elements.js", "labels.js", "drawing.js", "network.js")


class TableView(View):
    """The edges as rows. Sends `{"edge": [name, name]}`."""

    _esm = _read("elements.js", "table.js")


class Controls:
    """Every widget of one explorer, by name."""

    def __init__(self, result: Record, key: str) -> None:
        # Which edges are shown
        self.slider = w.IntSlider(
            max=len(result.path.lambdas) - 1,
            readout=False,
            **_labelled("Penalty", flex="1 1 200px", width="auto"),
        )
        self.count = w.IntText(**_labelled("Edges", width="125px"))
        self.rate = w.Dropdown(
            options=[ANY_RATE], **_labelled("False discovery rate", width="auto")
        )
        self.back = w.Button(description="Back to the selected penalty", layout={"width": "auto"})
        self.keep = w.Button(description="Keep this penalty", layout={"width": "auto"})

        # How the genes look. ipywidgets 7 pastes suggestions into the page as HTML, so names that
        # look like markup are not suggested. They can still be typed or clicked.
        # A capital letter is about 1.2 times as wide as a digit, which is the unit `ch`.
        name_width = f"{1.2 * min(max(map(len, result.genes)), LONGEST_GENE):.0f}ch"
        self.search = w.Combobox(
            options=sorted(gene for gene in result.genes if html.escape(gene) == gene),
            placeholder="Find a gene",
            **_labelled("Gene", width=f"calc({name_width} + 80px)", min_width="170px"),
        )
        self.modules = w.Dropdown(options=[NOTHING], **_labelled("Colour by", width="auto"))
        self.rewired = w.Select(options=[NOTHING], rows=14, layout={"width": "auto"})
        self.rewired_title = w.HTML()
        self.gene_list = w.VBox(
            [self.rewired_title, self.rewired],
            layout={"flex": f"0 0 calc({name_width} + 25px)", "min_width": "105px"},
        )

        # What is shown
        self.readout, self.message = w.HTML(), w.HTML()
        self.path = PathView(layout={"flex": "7 1 245px", "min_width": "0", "max_width": "460px"})
        self.network = NetworkView(layout={"flex": "13 1 455px", "min_width": "0"})
        # The scatter plots move below the table, rather than hide its last columns.
        self.table = TableView(layout={"flex": "5 1 min-content", "min_width": "0"})
        self.evidence = w.Image(
            layout={"flex": "3 1 260px", "min_width": "0", "width": "260px", "max_width": "560px"}
        )

        # Export
        self.file_name = w.Text(key, **_labelled("File name", width="260px"))
        self.format = w.Dropdown(options=list(_FORMATS.items()), layout={"width": "130px"})
        self.export = w.Button(description="Export", layout={"width": "auto"})
        self.exported = w.HTML(layout={"flex": "1 1 200px"})

        # This rule is in the page only while the explorer is, and hides its still picture.
        self._still_class = f"dnpn-still-{self.network.model_id}"
        rule = f"<style>.{self._still_class} {{ display: none; }}</style>"
        self._hider = w.HTML(rule, layout={"display": "none"})

    def rows(self) -> list[w.Widget]:
        """The explorer from top to bottom."""
        return [
            _row(self.rate, self.slider, self.count),
            _row(self.search, self.modules, self.back, self.keep),
            self.readout,
            self.message,
            _row(self.path, self.network),
            _row(self.gene_list, self.table, self.evidence),
            _row(self.file_name, self.format, self.export, self.exported),
            self._hider,
        ]

    def stand_in(self, picture: bytes) -> dict[str, str]:
        """A PNG image as a notebook's output, which shows only where these widgets do not."""
        data = base64.b64encode(picture).decode()
        image = f'<img src="data:image/png;base64,{data}" alt="The path and the network">'
        caption = "<p>This is a still picture. Run the notebook to explore the network.</p>"
        page = f'<div class="{self._still_class}">{image}{caption}</div>'
        return {"text/html": page, "image/png": data}

    def set_rate(self, fdr: float | None) -> None:
        """Select this false discovery rate, adding it to the usual ones if need be."""
        rates = sorted({*_RATES, fdr or _RATES[0]})
        offer(self.rate, [ANY_RATE, *((f"{rate:g}", rate) for rate in rates)], fdr or ANY_RATE[1])


def offer(widget: w.Dropdown | w.Select, options: list[tuple[str, Any]], value: Any) -> None:
    """Give a list these options, and select `value`."""
    with widget.hold_sync():
        if list(widget.options) != options:
            widget.options = options
        widget.value = value


def show_if(widget: w.Widget, is_shown: bool) -> None:
    widget.layout.display = None if is_shown else "none"


def _labelled(description: str, **layout: str) -> dict[str, Any]:
    return {"description": description, "style": {"description_width": "auto"}, "layout": layout}


def _row(*children: w.Widget) -> w.HBox:
    layout = {"flex_flow": "row wrap", "align_items": "flex-start", "grid_gap": "0 8px"}
    return w.HBox(children, layout={**layout, "max_width": "1300px"})


def as_html(message: str) -> str:
    """The message as HTML that shows exactly its characters."""
    return f'<div class="dnpn-text {_NO_MATH}">{html.escape(message)}</div>'


def readout(choice: Choice) -> str:
    """What is compared, which edges are on show, and how far they can be trusted."""
    result = choice.result
    parts = [direction(result), choice.full_caption]
    if choice.fdr is None and choice.lam == result.selected_lambda:
        parts.append("This is the selected penalty")
    if choice.fdr is not None and choice.table.empty:
        parts.append("The slider shows the path's edges, significant or not")
    if not choice.is_tested:
        parts.append("Not tested: run dnpn.tl.significance(adata)")
    else:
        parts.append(global_verdict(result))
    if doubts := dict.fromkeys(check.name for check in result.checks if check.casts_doubt):
        parts.append(f"In doubt ({', '.join(doubts)}): see dnpn.get.checks(adata)")
    return as_html(" · ".join(parts))


def gene_links(choice: Choice, gene: str) -> str:
    """A plain sentence that counts the edges of `gene` among those on show."""
    is_own = (choice.gene_pairs == gene).any(axis=1)
    if not is_own.any():
        return f"{gene} has no edge among those shown."
    sentence = f"{gene} has {counted(is_own.sum(), 'edge')}"
    if not has_changes(choice.result):
        return f"{sentence}."
    kinds = Counter(kind for kind, own in zip(choice.looks.kinds, is_own, strict=True) if own)
    return f"{sentence}: {', '.join(f'{n:,} {kind}' for kind, n in kinds.most_common())}."
