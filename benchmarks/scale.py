"""Time and peak memory of a fit with StARS from a backed sparse file: python -m benchmarks.scale

The file is temporary, and takes about 1 GB.
"""

import multiprocessing
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

import dnpn

from .report import Table, duration, seconds, write_tables

N_CELLS, N_GENES = 400_000, 1000
_CHUNK = 10_000


def write_counts(path, n_cells, n_genes):
    """Two donors in two conditions, three programmes, and a quarter of the counts above zero."""
    rng = np.random.default_rng(0)
    means, loadings = np.geomspace(0.05, 1.2, n_genes), rng.normal(0, 0.3, (3, n_genes))
    obs = {"condition": rng.integers(2, size=n_cells), "donor": rng.integers(2, size=n_cells)}
    var = pd.DataFrame(index=[f"G{k}" for k in range(n_genes)])
    anndata.AnnData(obs=pd.DataFrame(obs).rename(index=str), var=var).write_h5ad(path)
    with h5py.File(path, "a") as file:
        for start in range(0, n_cells, _CHUNK):
            log_level = rng.normal(size=(_CHUNK, 3)) @ loadings
            log_level += 0.6 * rng.standard_normal(log_level.shape, np.float32) - 0.3
            X = sparse.csr_matrix(rng.poisson(means * np.exp(log_level)).astype(np.float32))
            if start:
                anndata.io.sparse_dataset(file["X"]).append(X)
            else:
                anndata.io.write_elem(file, "X", X)


def measure(path, method):
    """Seconds, and this process's peak resident memory in GiB, imports included (Linux only)."""
    warnings.simplefilter("ignore", UserWarning)

    def fit(adata):
        options = {"reference": 0, "batch_key": "donor", "method": method}
        dnpn.tl.differential_network(adata, "condition", **options)

    fit(anndata.read_h5ad(path, backed="r")[:500, -50:].to_memory())  # loads the kernels
    elapsed = seconds(lambda: fit(anndata.read_h5ad(path, backed="r")))
    peak_kib = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return elapsed, int(peak_kib) / 2**20


def rows(_run):
    with tempfile.TemporaryDirectory() as folder:
        write_counts(path := Path(folder, "counts.h5ad"), N_CELLS, N_GENES)
        for method in "counts", "kendall":
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                elapsed, peak = fresh.submit(measure, path, method).result()
            yield f"{N_CELLS:,} x {N_GENES:,}", method, duration(elapsed), f"{peak:.2f} GiB"


TABLES = {"times": Table(["Cells x genes", "Method", "Time", "Peak memory"], rows)}

if __name__ == "__main__":
    write_tables(__doc__, TABLES)
