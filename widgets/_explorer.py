"""What the explorer's controls do.

Every action changes the explorer's `Display`, and `_show` then brings all widgets into line with
it. The browser only draws, and reports clicks.
"""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import ipywidgets as w
import numpy as np
import pandas as pd
from anndata import AnnData
from IPython.display import publish_display_data

from .._core.messages import counted, listing
from .._core.validation import check_penalty
from ..inference.pvalues import DEFAULT_FDR
from ..pl._choice import Choice
from ..pl._layout import arrange
from ..pl._network import GeneLooks
from ..result.record import Record
from ..result.stored import check_writable, find_key, load, save
from ._controls import HINT, NOTHING, Controls, as_html, gene_links, offer, readout, show_if
from ._frames import (
    ASPECT,
    Display,
    module_keys,
    module_looks,
    network_frame,
    opening_rate,
    path_places,
    table_frame,
)
from ._picture import edge_picture, export, path_picture, still


class PathExplorer(w.VBox):
    """A live view of a fitted network, for Jupyter. Nothing is refitted.

    Hover over a gene or an edge for its figures. Click a gene for its links, or an edge for its
    scatter plots. Drag to pan, and scroll with Ctrl held to zoom. The slider moves along the path.

    After `dnpn.tl.significance` the explorer opens on the significant edges, and lists the rewired
    genes. After `dnpn.tl.modules` it colours the genes by their modules. `adata` changes only when
    you press "Keep this penalty".

    Parameters
    ----------
    adata
        An object that `dnpn.tl.differential_network` has fitted. An edge's scatter plots need its
        data to be unchanged.
    key
        The name of the result.
    """

    def __init__(self, adata: AnnData, key: str = "dnpn") -> None:
        key = find_key(adata, key)
        result = load(adata, key)
        super().__init__()
        self._adata, self._key = adata, key
        self._record, self._stored = result, adata.uns[key]
        self._path_places = path_places(result)
        self._window: list[float] = []  # as `NetworkView` last sent it
        # A kernel can run the widgets' messages on another thread than the cells.
        self._lock, self._is_busy = threading.RLock(), False
        self._controls = controls = Controls(result, key)
        self.children = controls.rows()

        keys = module_keys(adata)
        offer(controls.modules, [NOTHING, *zip(keys, keys, strict=True)], keys[0] if keys else "")
        show_if(controls.modules, bool(keys))
        choice = Choice.of(result)
        self._display = Display(choice, self._path_places, self._gene_looks(choice, None), None)
        self._show_result()
        self._move(self.lam, opening_rate(result))

        for control, action in {
            controls.slider: self._slide,
            controls.count: self._count,
            controls.rate: self._choose_rate,
            controls.search: self._search,
            controls.rewired: self._pick_rewired,
            controls.modules: self._colour,
        }.items():
            control.observe(self._handler(action), "value")
        for view in controls.path, controls.network, controls.table:
            view.on_msg(lambda _, message, __: self._receive(message))
        controls.back.on_click(self._handler(self._back))
        controls.keep.on_click(self._handler(self._keep))
        controls.export.on_click(self._handler(self._export, controls.exported))

    @property
    def lam(self) -> float:
        """The penalty at which the slider stands. Set it to show the network at a penalty."""
        return self._display.choice.lam

    @lam.setter
    def lam(self, lam: float) -> None:
        check_penalty("lam", lam)
        with self._busy():
            self._move(float(lam))

    @property
    def fdr(self) -> float | None:
        """The false discovery rate of the edges on show, or None if they are those at `lam`.

        Set it to show the edges of `dnpn.get.edges(adata, fdr=fdr)`.
        """
        return self._display.choice.fdr

    @fdr.setter
    def fdr(self, fdr: float | None) -> None:
        with self._busy():
            self._move(self.lam, fdr)

    @property
    def edges(self) -> pd.DataFrame:
        """The table of `dnpn.get.edges` at the penalty `lam`, whatever `fdr` is."""
        with self._busy():
            return self._result().edges(self.lam)

    def __repr__(self) -> str:
        return f"PathExplorer({self._display.choice.caption})"

    def _ipython_display_(self, **_: Any) -> None:
        """Show the widget, and a still picture for notebooks that are read without their kernel.

        The picture is an output of its own, since JupyterLab does not fall back on one when a
        widget has gone. The live widget hides it.
        """
        view = {"version_major": 2, "version_minor": 0, "model_id": self.model_id}
        live = {"application/vnd.jupyter.widget-view+json": view, "text/plain": repr(self)}
        picture = still(self._display, self._window, "png", 100)
        publish_display_data(live)
        publish_display_data(self._controls.stand_in(picture))

    # Running the actions

    @contextmanager
    def _busy(self) -> Iterator[None]:
        """While the explorer sets its own controls, their handlers stay idle."""
        with self._lock:
            was_busy, self._is_busy = self._is_busy, True
            try:
                yield
            finally:
                self._is_busy = was_busy

    def _handler(self, action: Callable[[], str | None], output: w.HTML | None = None) -> Callable:
        return lambda _: self._run(action, output)

    def _receive(self, message: dict[str, Any]) -> None:
        if "window" in message:
            self._window = message["window"]
        else:
            self._run(lambda: self._click(message))

    def _run(self, action: Callable[[], str | None], output: w.HTML | None = None) -> None:
        """Run `action`, and show its message or error, which a notebook would hide in its log.

        The work is done before this returns. The browser sends a widget's next value only then,
        and only the latest, so dragging the slider queues no backlog.
        """
        with self._lock:
            if self._is_busy:
                return
            with self._busy():
                try:
                    message = action()
                except (KeyError, ValueError) as error:
                    message = error.args[0] if isinstance(error, KeyError) else str(error)
            (output or self._controls.message).value = as_html(message or self._remark())

    # Keeping the widgets up to date

    def _result(self) -> Record:
        """The result as it is stored now: it may have been tested, or given another penalty."""
        known = self._record
        if self._adata.uns.get(self._key) is not self._stored:
            result = load(self._adata, self._key)
            is_same = result.genes.equals(known.genes) and result.fit.settings == known.fit.settings
            if not (is_same and np.array_equal(result.path.knots, known.path.knots)):
                raise ValueError("The result has been fitted again. Make a new PathExplorer.")
            self._record, self._stored = result, self._adata.uns[self._key]
            self._show_result()
            self._move(self.lam, self.fdr if result.significance else None)
        return self._record

    def _show_result(self) -> None:
        """Update what depends on the tests, but not on the edges on show."""
        controls, result = self._controls, self._record
        has_genes = bool(result.significance and result.significance.genes)
        self._gene_qvalues = result.gene_table(None)["qvalue"].to_dict() if has_genes else {}
        genes = [gene for gene, qvalue in self._gene_qvalues.items() if qvalue <= DEFAULT_FDR]
        offer(controls.rewired, [NOTHING, *zip(genes, genes, strict=True)], "")
        title = f"{counted(len(genes), 'rewired gene')}, q ≤ {DEFAULT_FDR:g}"
        controls.rewired_title.value = as_html(title)
        show_if(controls.gene_list, has_genes)
        show_if(controls.rate, result.significance is not None)
        controls.path.picture = path_picture(result, self._display.gene_looks.highlighted)

    def _move(self, lam: float, fdr: float | None = None) -> None:
        """Put the slider at `lam`, and show the edges there, or those significant at `fdr`."""
        if fdr is None:
            self._show(choice=Choice.of(self._result(), lam), places=self._path_places)
        else:
            choice = replace(Choice.of(self._result(), fdr=fdr), lam=lam)
            # Significant edges need not be on the path, so they get a layout of their own.
            self._show(choice=choice, places=arrange(choice.gene_pairs, ASPECT))

    def _show(self, **changes: Any) -> None:
        """Change these fields of the display, and update the widgets."""
        display = replace(self._display, **changes)
        if display.choice.level != self._display.choice.level:
            looks = self._gene_looks(display.choice, display.gene_looks.highlighted)
            display = replace(display, gene_looks=looks)
        if not display.is_picked.any():  # an edge's data leaves with the edge
            display = replace(display, picked=None)
        self._display = display
        controls, choice, gene = self._controls, display.choice, display.gene_looks.highlighted
        # The slow parts come first, so that the updates arrive together and are painted at once.
        frames = network_frame(display, self._gene_qvalues), table_frame(display)
        controls.network.frame, controls.table.frame = frames
        controls.slider.value = int(np.abs(choice.result.path.lambdas - choice.lam).argmin())
        controls.path.frame = json.dumps(choice.lam if choice.fdr is None else None)
        controls.count.value = len(choice.table)
        controls.readout.value = readout(choice)
        controls.message.value = as_html(self._remark())
        controls.set_rate(choice.fdr)
        controls.keep.disabled = choice.fdr is not None
        controls.rewired.value = gene if self._gene_qvalues.get(gene, 1) <= DEFAULT_FDR else ""
        show_if(controls.evidence, display.picked is not None)

    def _gene_looks(self, choice: Choice, highlighted: str | None) -> GeneLooks:
        key = self._controls.modules.value
        looks = module_looks(self._adata, key, choice) if key else GeneLooks()
        return replace(looks, highlighted=highlighted)

    def _remark(self) -> str:
        """What the line of messages says when the last action has nothing to tell."""
        gene = self._display.gene_looks.highlighted
        return HINT if gene is None else gene_links(self._display.choice, gene)

    # The actions. Each returns a message for the user, or None.

    def _slide(self) -> None:
        self._move(float(self._record.path.lambdas[self._controls.slider.value]))

    def _count(self) -> str | None:
        count = self._controls.count
        wanted, count.value = count.value, len(self._display.choice.table)  # in case of an error
        self._move(self._result().path.lambda_for(wanted))
        if (found := count.value) != wanted:
            return f"No penalty gives exactly {counted(wanted, 'edge')}; this one gives {found:,}."
        return None

    def _choose_rate(self) -> None:
        self._move(self.lam, self._controls.rate.value or None)

    def _search(self) -> str | None:
        genes, typed = self._result().genes, self._controls.search.value
        wanted = typed.strip().casefold()
        alike = [gene for gene in genes if gene.casefold() == wanted]
        gene = typed if typed in genes else next(iter(alike), None)
        if gene != self._display.gene_looks.highlighted:
            self._show(gene_looks=replace(self._display.gene_looks, highlighted=gene))
            self._controls.path.picture = path_picture(self._record, gene)
        if gene is not None or not wanted:
            return None
        if matches := [name for name in genes if wanted in name.casefold()]:
            return f"Names with {typed!r}: {listing(matches)}."
        return f"No fitted gene has {typed!r} in its name."

    def _pick_rewired(self) -> str | None:
        return self._click({"gene": self._controls.rewired.value or ""})

    def _click(self, click: dict[str, Any]) -> str | None:
        """Answer a message from one of the views."""
        if "gene" in click:
            self._controls.search.value = click["gene"]
            return self._search()
        if "lam" in click:
            self._move(max(float(click["lam"]), float(self._record.path.lambdas[-1])))
            return None
        self._result()
        picked = None
        try:
            self._controls.evidence.value = edge_picture(self._adata, self._key, *click["edge"])
            picked = tuple(click["edge"])
        finally:  # an error must not leave another edge's picture on show
            self._show(picked=picked)
        return None

    def _colour(self) -> None:
        display = self._display
        self._show(gene_looks=self._gene_looks(display.choice, display.gene_looks.highlighted))

    def _back(self) -> None:
        self._move(self._result().selected_lambda)

    def _keep(self) -> str:
        result = self._result()
        if self.lam != result.selected_lambda:
            check_writable(self._adata, self._key)
            kept = replace(result, selected_lambda=self.lam, selected_by="lam")
            save(self._adata, self._key, kept)
        self._move(self.lam)
        return f"Kept in adata: {self._display.choice.caption}."

    def _export(self) -> str:
        self._result()
        name, suffix = self._controls.file_name.value, self._controls.format.value
        return f"Saved {export(self._display, self._window, name, suffix)}"
