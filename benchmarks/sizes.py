"""Time and peak memory with many genes: python -m benchmarks.sizes [words of the rows to run]

Time is also counted in dense 2,000 x 2,000 products of the same run.
"""

import itertools
import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import dnpn

from .report import duration, print_table, seconds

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
    "default fit, 2,000": (2000, None, fit),
    "default fit, 5,000": (5000, None, fit),
    "normal scores with StARS, 2,000": (2000, None, SCORES),
    "significance, 2,000": (2000, partial(fit, n_edges=10), test),
    "normal scores with n_edges=100, 20,000": (20_000, None, FIRST),
    "normal scores with StARS, 20,000": (20_000, None, SCORES),
    "significance with 99 permutations, 20,000": (20_000, FIRST, partial(test, n_permutations=99)),
    "scan of 2,000 sets in 500 rows, 15,000": (15_000, None, scan),
}


def measure(name, co_expressed):
    """Seconds, products, the peak resident memory (Linux only), and the planted links found."""
    warnings.simplefilter("ignore", UserWarning)
    n_genes, before, task = TASKS[name]
    small, adata = (study(n, co_expressed) for n in (1000, n_genes))
    for step in filter(None, (before, task)):
        step(small)  # loads the kernels
    if before:
        before(adata)
    M = np.random.default_rng(0).normal(size=(2000, 2000))
    product, elapsed = seconds(lambda: M @ M, 10), seconds(partial(task, adata))
    product = min(product, seconds(lambda: M @ M, 10))
    peak_kib = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    found = ""
    if "dnpn" in adata.uns:
        a, b = dnpn.get.edges(adata, n_edges=10)[["gene_a", "gene_b"]].to_numpy().astype(int).T
        found = np.sum((a % 2 == 0) & (b == a + 1) & (b < 20))
    return duration(elapsed), f"{elapsed / product:,.0f}", f"{int(peak_kib) / 2**20:.2f} GiB", found


def rows(words):
    for name, kind in itertools.product(TASKS, ("independent", "co-expressed")):
        if all(word in f"{name} {kind}" for word in words):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                figures = fresh.submit(measure, name, kind == "co-expressed").result()
            yield f"{name} {kind} genes", *figures


if __name__ == "__main__":
    header = ["Task", "Time", "Products", "Peak memory", "Planted among the first ten"]
    print_table(header, rows(sys.argv[1:]))
