"""Time and peak memory with many genes: python -m benchmarks.sizes

Time is also counted in dense 2,000 x 2,000 products of the same run.
"""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import dnpn

from .report import Table, duration, seconds, write_tables

N_ROWS = 500


def study(n_genes, co_expressed):
    """Ten links are planted. Co-expressed genes share a programme, and one of 39 modules."""
    rng, loadings = np.random.default_rng(0), np.zeros((40, n_genes))
    if co_expressed:
        loadings[rng.integers(1, 40, n_genes), np.arange(n_genes)] = rng.gamma(2, 0.45, n_genes)
        loadings[0] = rng.normal(0, 0.5, n_genes)
    X = rng.normal(size=(2, N_ROWS, n_genes)) + rng.normal(size=(2, N_ROWS, 40)) @ loadings
    X[1, :, 1:20:2] += X[1, :, 0:20:2]
    obs = pd.DataFrame({"condition": np.repeat(["a", "b"], N_ROWS)}).rename(index=str)
    return anndata.AnnData(np.vstack(X), obs=obs)


def fit(adata, **options):
    dnpn.tl.differential_network(adata, "condition", reference="a", **options)


def test(adata, **options):
    dnpn.tl.significance(adata, **options)


def scan(adata):
    rng = np.random.default_rng(0)
    sizes = rng.integers(15, 201, adata.n_vars * 2 // 15)
    sets = {k: rng.choice(adata.var_names, size, replace=False) for k, size in enumerate(sizes)}
    dnpn.tl.scan(adata[::2], "condition", reference="a", gene_sets=sets)


SCORES = partial(fit, method="normal_scores")
FIRST = partial(SCORES, n_edges=100)
# By name: genes, what comes first and is not timed, and the task.
TASKS = {
    "The default fit, 2,000 genes": (2000, None, fit),
    "The default fit, 5,000 genes": (5000, None, fit),
    "Normal scores with StARS, 2,000 genes": (2000, None, SCORES),
    "Normal scores with `n_edges=100`, 20,000 genes": (20_000, None, FIRST),
    "`significance`, 999 permutations, 2,000 genes": (2000, partial(fit, n_edges=10), test),
    "`significance`, 99 permutations, 20,000 genes": (
        20_000,
        FIRST,
        partial(test, n_permutations=99),
    ),
    "A scan of 2,000 sets in 500 rows, 15,000 genes": (15_000, None, scan),
}


def measure(name):
    """Seconds, products, and the peak resident memory (Linux only)."""
    warnings.simplefilter("ignore", UserWarning)
    n_genes, before, task = TASKS[name]
    small, adata = (study(n, co_expressed=True) for n in (1000, n_genes))
    for step in filter(None, (before, task)):
        step(small)  # loads the kernels
    if before:
        before(adata)
    M = np.random.default_rng(0).normal(size=(2000, 2000))
    product, elapsed = seconds(lambda: M @ M, 10), seconds(partial(task, adata))
    product = min(product, seconds(lambda: M @ M, 10))
    peak_kib = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return duration(elapsed), f"{elapsed / product:,.0f}", f"{int(peak_kib) / 2**20:.2f} GiB"


def rows(run):
    for name in TASKS:
        if run.only in name:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                yield name, *fresh.submit(measure, name).result()


TABLES = {"times": Table(["Task", "Time", "Products", "Peak memory"], rows)}

if __name__ == "__main__":
    write_tables(__doc__, TABLES)
