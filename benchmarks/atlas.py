"""The counts workflow on many cells, and on a cluster: python -m benchmarks.atlas

The cells are drawn with replacement from the B cells of Kang et al. 2018, which have eight donors
in both conditions. The workflow is the default fit with StARS, and then all tests with 999
permutations. Linux only.

A *pass* is one single-precision `Z.T @ Z` of the data's shape, with as many threads as dnpn has.
"""

import multiprocessing
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import anndata
import numpy as np
from threadpoolctl import threadpool_limits

import dnpn

from . import real
from .report import Table, duration, seconds, write_tables

OPTIONS = {
    "reference": "ctrl",
    "batch_key": "donor",
    "sample_key": "donor",
    "method": "counts",
    "depth_key": "total_counts",
}
ROUNDS = 5  # of the workflow and of a pass in turn. Each time is the median of these


def resampled(n_cells, n_genes):
    studies = real.studies()
    cells = studies.most_expressed(studies.load("kang_bcells"), n_genes)
    rows = np.random.default_rng(0).integers(cells.n_obs, size=n_cells)
    obs = cells.obs.iloc[rows].reset_index(drop=True).rename(index=str)
    return anndata.AnnData(cells.X[rows], obs, cells.var)


def fit(adata, **options):
    dnpn.tl.differential_network(adata, "condition", **OPTIONS, **options)


def workflow(adata, **options):
    fit(adata, **options)
    dnpn.tl.significance(adata, **options)
    return dnpn.get.edges(adata), dnpn.get.genes(adata), dnpn.get.pairs(adata)


def pass_seconds(shape, n_jobs):
    Z = np.random.default_rng(0).standard_normal(shape, np.float32)
    with threadpool_limits(n_jobs):
        return seconds(lambda: Z.T @ Z)


def in_passes(n_cells, n_genes, n_jobs):
    """To be run in a fresh process, whose peak memory includes the imports and the data."""
    warnings.simplefilter("ignore", UserWarning)
    workflow(resampled(5000, 30))  # loads the kernels
    adata = resampled(n_cells, n_genes)
    rounds, peak_kib = [], None
    for _ in range(ROUNDS):
        fitting = seconds(lambda: fit(adata, n_jobs=n_jobs))
        testing = seconds(lambda: dnpn.tl.significance(adata, n_jobs=n_jobs))
        status = Path("/proc/self/status").read_text()
        peak_kib = peak_kib or status.partition("VmHWM:")[2].split()[0]
        rounds.append((fitting, testing, pass_seconds(adata.shape, n_jobs)))
    *times, one_pass = np.median(rounds, axis=0)
    return (
        f"{n_cells:,} x {n_genes:,}",
        n_jobs,
        *map(duration, [*times, one_pass]),
        f"{sum(times) / one_pass:.1f}",
        f"{int(peak_kib) / 2**20:.2f} GiB",
    )


def passes_table(_run):
    for n_jobs in 1, 2:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            yield fresh.submit(in_passes, 100_000, 1000, n_jobs).result()


def on_cluster(client, path):
    """The workflow's tables, and the processor time of the caller and of all workers.

    A local cluster's scheduler runs in the calling process, and so counts as the caller.
    """

    def used():
        return np.array([time.process_time(), sum(client.run(time.process_time).values())])

    adata, before = anndata.experimental.read_lazy(path), used()
    tables = workflow(adata, executor=client)
    return tables, used() - before


def cluster_table(_run):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with (
        tempfile.TemporaryDirectory() as temporary,
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        folder = Path(temporary)
        for _ in range(2):  # loads the kernels, in both workers
            resampled(30_000, 30).write_h5ad(folder / "small.h5ad")
            on_cluster(client, folder / "small.h5ad")
        for n_cells in 60_000, 1_000_000:
            resampled(n_cells, 300).write_h5ad(path := folder / f"{n_cells}.h5ad")
            tables, (caller, workers) = on_cluster(client, path)
            expected = workflow(anndata.experimental.read_lazy(path))
            is_equal = all(a.equals(b) for a, b in zip(tables, expected, strict=True))
            share = f"{caller / (caller + workers):.0%}"
            yield f"{n_cells:,} x 300", duration(caller), duration(workers), share, is_equal


TABLES = {
    "passes": Table(
        ["Cells x genes", "Threads", "Fit", "Tests", "One pass", "Passes", "Peak memory"],
        passes_table,
    ),
    "cluster": Table(
        ["Cells x genes", "Caller", "Workers", "Caller's share", "Equal without a cluster"],
        cluster_table,
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    write_tables(__doc__, TABLES)
