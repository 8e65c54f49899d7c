"""What the explorer's controls do."""

import base64
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import ipywidgets as w
import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import counted, listing
from .._core.validation import check_penalty
from ..inference.pvalues import DEFAULT_FDR
from ..io.csv_export import csv_text
from ..pl._choice import Choice, edge_name
from ..result.record import Record
from ..result.stored import check_writable, load, save
from . import _html as html
from ._controls import NO_EDGE, NO_GENE, Controls
from ._picture import Frames, edge_picture, fixed_places, still


class PathExplorer(w.VBox):
    """Move along the path of a fitted result, and watch its network and edges. Nothing is refitted.

    Show it in a notebook. After `dnpn.tl.significance` it also lists the rewired genes. `adata`
    changes only on "Keep this penalty".

    Attributes
    ----------
    lam
        The penalty on show. Setting it moves the explorer.
    edges
        The table of `dnpn.get.edges` at that penalty.
    """

    # ipywidgets 7 displays through this hook, which would leave out the static picture.
    _ipython_display_ = None

    def __init__(self, adata: AnnData, key: str = "dnpn") -> None:
        super().__init__()
        self._adata, self._key = adata, key
        self._choice = Choice.of(load(adata, key))
        self._stored = adata.uns[key]
        self._places = fixed_places(self._choice.result)
        self._gene: str | None = None
        self._frames = Frames(self._choice, self._places, None)
        # A kernel can run the widgets' messages on another thread than the cells.
        self._lock, self._is_busy = threading.RLock(), False

        self._controls = controls = Controls(self._choice.result, key)
        self.children = controls.rows()
        self._listed: Record | None = None
        self.lam = self._choice.lam
        controls.slider.observe(self._handler(self._slide), "value")
        controls.count.observe(self._handler(self._count), "value")
        controls.search.observe(self._handler(self._search), "value")
        controls.rewired.observe(self._handler(self._pick_gene), "value")
        controls.picker.observe(self._handler(self._pick), "value")
        controls.back.on_click(self._handler(self._back))
        controls.keep.on_click(self._handler(self._keep))
        controls.export.on_click(self._handler(self._export, controls.exported))

    @property
    def lam(self) -> float:
        return self._choice.lam

    @lam.setter
    def lam(self, lam: float) -> None:
        check_penalty("lam", lam)
        with self._busy():
            self._move(float(lam))

    @property
    def edges(self) -> pd.DataFrame:
        with self._lock:
            return self._result().edges(self.lam).reset_index(drop=True)

    def __repr__(self) -> str:
        return f"PathExplorer({self._choice.caption})"

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        view = {"version_major": 2, "version_minor": 0, "model_id": self.model_id}
        return {
            "application/vnd.jupyter.widget-view+json": view,
            "image/png": base64.b64encode(self._still("png", 100)).decode(),
            "text/plain": repr(self),
        }

    def _still(self, suffix: str, dpi: int) -> bytes:
        with self._lock:
            return still(self._choice, self._places, self._gene, suffix, dpi)

    @contextmanager
    def _busy(self) -> Iterator[None]:
        """While the explorer sets its own controls, their handlers stay idle."""
        with self._lock:
            self._is_busy = True
            try:
                yield
            finally:
                self._is_busy = False

    def _handler(self, action: Callable[[], str | None], output: w.HTML | None = None) -> Callable:
        """Run `action`, and show its message or error, which a notebook would hide in its log.

        The work is done before the handler returns. The browser sends a widget's next value only
        then, and only the latest, so dragging queues no backlog.
        """
        shown_in = output or self._controls.message

        def handle(_: Any) -> None:
            with self._lock:
                if self._is_busy:
                    return
                with self._busy():
                    try:
                        message = action()
                    except (KeyError, ValueError) as error:
                        message = error.args[0] if isinstance(error, KeyError) else str(error)
                shown_in.value = html.text(message) if message else ""

        return handle

    def _result(self) -> Record:
        """The result as it is stored now: it may have been tested, or given another penalty."""
        known = self._choice.result
        if self._adata.uns.get(self._key) is self._stored:
            return known
        result = load(self._adata, self._key)
        is_same = result.genes.equals(known.genes) and result.fit.settings == known.fit.settings
        if not (is_same and np.array_equal(result.path.knots, known.path.knots)):
            raise ValueError("The result has been fitted again. Make a new PathExplorer.")
        self._choice, self._stored = Choice.of(result, self.lam), self._adata.uns[self._key]
        if (result.significance is None) != (known.significance is None):  # a new legend
            self._frames = Frames(self._choice, self._places, self._gene)
        return result

    def _move(self, lam: float) -> None:
        self._choice = choice = Choice.of(self._result(), lam)
        controls = self._controls
        controls.slider.value = int(np.abs(choice.result.path.lambdas - lam).argmin())
        controls.count.value = len(choice.table)
        controls.readout.value = html.readout(choice)
        controls.picture.value = self._frames.frame(choice)
        controls.table.value = html.table(choice, self._gene)
        self._offer_edges()
        self._offer_genes()

    def _offer_genes(self) -> None:
        """List the rewired genes, if genes were tested, and mark the highlighted one."""
        controls, result = self._controls, self._choice.result
        if result is not self._listed:
            self._listed = result
            is_tested = bool(result.significance and result.significance.genes)
            genes = list(result.gene_table(DEFAULT_FDR).index) if is_tested else []
            controls.rewired.options = [NO_GENE, *((gene, gene) for gene in genes)]
            title = f"{counted(len(genes), 'rewired gene')}, q ≤ {DEFAULT_FDR:g}"
            controls.rewired_title.value = html.text(title)
            controls.gene_list.layout.display = None if is_tested else "none"
        is_listed = any(gene == self._gene for _, gene in controls.rewired.options)
        controls.rewired.value = self._gene if is_listed else ""

    def _offer_edges(self) -> None:
        """The picker lists the table's edges, and keeps its own even if that has left the table."""
        picker, ends = self._controls.picker, self._choice.ends
        picked = picker.value
        first = np.argsort(~(ends == self._gene).any(axis=1), kind="stable")
        pairs = dict.fromkeys([*map(tuple, ends[first]), *([picked] if picked else [])])
        with picker.hold_sync():
            picker.options = [NO_EDGE, *((edge_name(*pair), pair) for pair in pairs)]
            picker.value = picked

    def _slide(self) -> None:
        self._move(float(self._choice.result.path.lambdas[self._controls.slider.value]))

    def _count(self) -> str | None:
        wanted, self._controls.count.value = self._controls.count.value, len(self._choice.table)
        self._move(self._result().path.lambda_for(wanted))
        if (found := len(self._choice.table)) != wanted:
            return f"No penalty gives exactly {counted(wanted, 'edge')}; this one gives {found:,}."
        return None

    def _search(self) -> str | None:
        genes, typed = self._result().genes, self._controls.search.value
        wanted = typed.strip().casefold()
        alike = [gene for gene in genes if gene.casefold() == wanted]
        gene = typed if typed in genes else next(iter(alike), None)
        if gene != self._gene:
            self._gene = gene
            self._frames.highlight(self._choice, gene)
            self._move(self.lam)
        if gene is not None:
            return None if gene in self._places.index else f"{gene} has no edge on the whole path."
        if not wanted:
            return None
        similar = [name for name in genes if wanted in name.casefold()]
        return f"No fitted gene is named {typed!r}. Similar names: {listing(similar)}."

    def _pick_gene(self) -> str | None:
        self._controls.search.value = self._controls.rewired.value or ""
        return self._search()

    def _pick(self) -> None:
        evidence, picked = self._controls.evidence, self._controls.picker.value
        evidence.layout.display = "none"
        if picked:
            self._result()
            evidence.value = edge_picture(self._adata, self._key, *picked)
            evidence.layout.display = "block"

    def _back(self) -> None:
        self._move(self._result().selected_lambda)

    def _keep(self) -> str:
        result = self._result()
        if self.lam != result.selected_lambda:
            check_writable(self._adata, self._key)
            save(
                self._adata,
                self._key,
                replace(result, selected_lambda=self.lam, selected_by="lam"),
            )
            self._move(self.lam)
        return f"Kept in adata: {self._choice.caption}."

    def _export(self) -> str:
        name, suffix = self._controls.file_name.value.strip(), self._controls.format.value
        if not name:
            raise ValueError("Give a file name.")
        path = Path(f"{name.removesuffix(f'.{suffix}')}.{suffix}").expanduser().absolute()
        self._move(self.lam)
        content = csv_text(self.edges).encode() if suffix == "csv" else self._still(suffix, 300)
        try:
            with path.open("xb") as file:
                file.write(content)
        except FileExistsError:
            raise ValueError(f"{path} exists, and was left as it is. Give another name.") from None
        except OSError as error:
            raise ValueError(f"Cannot write {path}: {error.strerror}. Give another name.") from None
        return f"Saved {path}"
