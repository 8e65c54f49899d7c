"""The explorer's widgets and their arrangement, without behaviour."""

import html
from typing import Any

import ipywidgets as w

from ..result.record import Record
from ._views import NetworkView, PathView, TableView

_FORMATS = {"Table (.csv)": "csv", **{f"Figure (.{x})": x for x in ("pdf", "svg", "png")}}
_RATES = 0.01, 0.05, 0.1, 0.2, 0.3
# A list cannot hold None as a value, so these stand for "no gene", "no modules" and "no rate".
NOTHING = "(none)", ""
ANY_RATE = "any: edges at the penalty", 0.0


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
        self.search = w.Combobox(
            options=sorted(gene for gene in result.genes if html.escape(gene) == gene),
            placeholder="Find a gene",
            **_labelled("Gene", width="170px"),
        )
        self.modules = w.Dropdown(options=[NOTHING], **_labelled("Colour by", width="auto"))
        self.rewired = w.Select(options=[NOTHING], rows=14, layout={"width": "auto"})
        self.rewired_title = w.HTML()
        self.gene_list = w.VBox([self.rewired_title, self.rewired], layout={"flex": "0 0 105px"})

        # What is shown
        self.readout, self.message = w.HTML(), w.HTML()
        self.path = PathView(layout={"flex": "7 1 245px", "min_width": "0", "max_width": "460px"})
        self.network = NetworkView(layout={"flex": "13 1 455px", "min_width": "0"})
        self.table = TableView(layout={"flex": "5 1 460px", "min_width": "0"})
        self.evidence = w.Image(
            layout={"flex": "3 1 300px", "min_width": "0", "width": "300px", "max_width": "560px"}
        )

        # Export
        self.file_name = w.Text(key, **_labelled("File name", width="260px"))
        self.format = w.Dropdown(options=list(_FORMATS.items()), layout={"width": "130px"})
        self.export = w.Button(description="Export", layout={"width": "auto"})
        self.exported = w.HTML(layout={"flex": "1 1 200px"})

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
        ]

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
