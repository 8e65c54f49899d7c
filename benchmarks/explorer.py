"""The time of one move of the explorer's slider at 500 edges, in real JupyterLab.

A move is timed in the browser: from the key press on the slider, through the kernel, until the new
network, table and readout have been painted. The data is the ovarian study, tested. This needs the
`test` extra and `chromium`.

python -m benchmarks.explorer
"""

import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import expect

import dnpn
from tests.widgets.lab import find_chromium, open_notebook

from .report import Table, write_tables

CELL = """
import anndata, dnpn
adata = anndata.read_h5ad("data.h5ad")
explorer = dnpn.widgets.PathExplorer(adata)
explorer.lam = dnpn.get.result(adata).path.lambdas[-1]
explorer
"""

# The readout is the last thing that the kernel updates. A task that is queued during an animation
# frame runs once that frame has been painted.
TIME_NEXT_MOVE = """() => {
  let start;
  addEventListener("keydown", (event) => (start = event.timeStamp), {capture: true, once: true});
  const changed = (selector) => new Promise((resolve) => {
    const observer = new MutationObserver(() => resolve(observer.disconnect()));
    observer.observe(document.querySelector(selector), {childList: true, subtree: true});
  });
  window.move = Promise.all([changed(".dnpn-network .title"), changed(".widget-html")])
    .then(() => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve))))
    .then(() => performance.now() - start);
}"""


def time_moves(page, n_moves):
    """The milliseconds of each move, back and forth among the last knots of the path."""
    page.locator(".noUi-handle, .ui-slider-handle").focus()
    times = []
    for move in range(n_moves):
        page.evaluate(TIME_NEXT_MOVE)
        page.keyboard.press("ArrowRight" if move // 5 % 2 else "ArrowLeft")
        times.append(page.evaluate("window.move"))
        page.wait_for_timeout(50)  # lets the kernel report that it is idle
    return np.array(times)


def rows(run):
    """Each run is one move."""
    adata = dnpn.datasets.tcga_ovarian()
    dnpn.tl.differential_network(
        adata, "response", reference="sensitive", batch_key="platform", sample_key="patient"
    )
    dnpn.tl.significance(adata, n_permutations=99)
    with tempfile.TemporaryDirectory() as folder:
        adata.write_h5ad(Path(folder) / "data.h5ad")
        with open_notebook(Path(folder), CELL, find_chromium(), height=1100) as page:
            expect(page.locator(".dnpn-table")).to_be_visible()
            n_edges = page.locator(".dnpn-network .edge").count()
            times = time_moves(page, run.n_runs)
    yield n_edges, *(f"{value:.0f} ms" for value in np.percentile(times, [50, 95]))


TABLES = {"times": Table(["Edges", "Median move", "95% of moves within"], rows, n_runs=100)}

if __name__ == "__main__":
    write_tables(__doc__, TABLES)
