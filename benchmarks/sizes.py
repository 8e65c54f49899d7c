"""Time and peak memory with many genes: python -m benchmarks.sizes [2000] [5000] [20000]

2000 and 5000 are the default fit on that many genes. 20000 is the path to 500 edges that holds no
genes x genes matrix. Time is also counted in dense 2,000 x 2,000 products of the same run.
"""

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
from dnpn._threads import count_threads, interruptible
from dnpn.path.factored import FactoredLoss
from dnpn.path.solver import Limits, trace_path

from .report import duration, print_table, seconds

N_ROWS = 500


def conditions(n_genes, co_expressed):
    """Ten links are planted. Co-expressed genes share a programme, and one of 39 modules."""
    rng, loadings = np.random.default_rng(0), np.zeros((40, n_genes))
    if co_expressed:
        loadings[rng.integers(1, 40, n_genes), np.arange(n_genes)] = rng.gamma(2, 0.45, n_genes)
        loadings[0] = rng.normal(0, 0.5, n_genes)
    X = rng.normal(size=(2, N_ROWS, n_genes)) + rng.normal(size=(2, N_ROWS, 40)) @ loadings
    X[1, :, 1:20:2] += X[1, :, 0:20:2]
    return X


def default_fit(X):
    obs = pd.DataFrame({"condition": np.repeat(["a", "b"], N_ROWS)}).rename(index=str)
    adata = anndata.AnnData(np.vstack(X), obs=obs)
    dnpn.tl.differential_network(adata, "condition", reference="a")


def factored_path(X):
    loss = FactoredLoss(*(side / np.linalg.norm(side, axis=0) for side in X))
    interruptible(trace_path, loss, Limits(500), count_threads(-1))


TASKS = {"2000": default_fit, "5000": default_fit, "20000": factored_path}


def measure(size, co_expressed):
    """Seconds, products, and this process's peak resident memory in GiB (Linux only)."""
    warnings.simplefilter("ignore", UserWarning)
    TASKS[size](conditions(512, co_expressed))  # loads the kernels
    M = np.random.default_rng(0).normal(size=(2000, 2000))
    product = seconds(lambda: M @ M, 5)
    elapsed = seconds(partial(TASKS[size], conditions(int(size), co_expressed)))
    peak_kib = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return duration(elapsed), f"{elapsed / product:,.0f}", f"{int(peak_kib) / 2**20:.2f} GiB"


def rows(sizes):
    for size in sizes:
        for kind in "independent", "co-expressed":
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                figures = fresh.submit(measure, size, kind == "co-expressed").result()
            yield TASKS[size].__name__.replace("_", " "), f"{int(size):,} {kind}", *figures


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(TASKS):
        sys.exit(f"Choose among {', '.join(TASKS)}.")
    print_table(["Task", "Genes", "Time", "Products", "Peak memory"], rows(sys.argv[1:] or TASKS))
