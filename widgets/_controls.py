"""The explorer's widgets and their arrangement, without behaviour."""

import html
from typing import Any

import ipywidgets as w

from ..result.record import Record

_FORMATS = {"Table (.csv)": "csv", **{f"Figure (.{x})": x for x in ("pdf", "svg", "png")}}
NO_GENE = "(none)", ""
NO_EDGE = "Choose an edge to see its data", ()


class Controls:
    def __init__(self, result: Record, key: str) -> None:
        self.slider = w.IntSlider(
            max=len(result.path.lambdas) - 1,
            readout=False,
            **_labelled("Penalty", flex="1 1 200px", width="auto"),
        )
        self.count = w.IntText(**_labelled("Edges", width="125px"))
        # ipywidgets 7 pastes these into the page as HTML. Other names can still be typed.
        suggestions = sorted(gene for gene in result.genes if html.escape(gene) == gene)
        self.search = w.Combobox(
            options=suggestions,
            placeholder="Find a gene",
            **_labelled("Gene", width="170px"),
        )
        self.back = w.Button(description="Back to the selected penalty", layout={"width": "auto"})
        self.keep = w.Button(description="Keep this penalty", layout={"width": "auto"})
        self.readout = w.HTML()
        self.message, self.exported = (w.HTML(layout={"flex": "1 1 250px"}) for _ in range(2))
        self.picture = w.Image(
            format="jpeg", layout={"width": "100%", "max_width": "1250px", "margin": "0"}
        )
        self.table = w.HTML(layout={"flex": "0 0 auto"})
        self.rewired = w.Select(options=[NO_GENE], rows=16, layout={"width": "auto"})
        self.rewired_title = w.HTML()
        self.gene_list = w.VBox([self.rewired_title, self.rewired], layout={"flex": "0 0 115px"})
        self.picker = w.Dropdown(options=[NO_EDGE], **_labelled("Edge", width="auto"))
        self.evidence = w.Image(layout={"width": "100%", "margin": "0", "display": "none"})
        self.file_name = w.Text(key, **_labelled("File name", width="260px"))
        self.format = w.Dropdown(options=list(_FORMATS.items()), layout={"width": "130px"})
        self.export = w.Button(description="Export", layout={"width": "auto"})

    def rows(self) -> list[w.Widget]:
        wide, narrow = ({"flex": f"1 1 {width}px", "min_width": "0"} for width in (470, 300))
        scroll = w.VBox([self.table], layout={**wide, "max_height": "340px", "overflow": "auto"})
        picked = w.VBox([self.picker, self.evidence], layout={**narrow, "max_width": "600px"})
        return [
            _row(self.slider, self.count),
            _row(self.search, self.back, self.keep, self.message),
            self.readout,
            self.picture,
            _row(self.gene_list, scroll, picked),
            _row(self.file_name, self.format, self.export, self.exported),
        ]


def _labelled(description: str, **layout: str) -> dict[str, Any]:
    return {"description": description, "style": {"description_width": "auto"}, "layout": layout}


def _row(*children: w.Widget) -> w.HBox:
    return w.HBox(
        children, layout={"flex_flow": "row wrap", "align_items": "flex-start", "grid_gap": "0 8px"}
    )
