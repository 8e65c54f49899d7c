"""The time and memory of `dnpn.tl.modules` and `effects`, with many genes and with many cells.

python -m benchmarks.modules_speed

Times are also given in dense 2,000 x 2,000 products, which makes machines comparable.
Each size runs in a process of its own, so that its peak memory is known.
"""

import resource
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import anndata
import numpy as np
from scipy import sparse

import dnpn

from .calibration import quietly
from .report import Table, duration, seconds, write_tables

SIZES = [
    ("kendall", 1_000, 20_000),
    ("kendall", 10_000, 1_000),
    ("kendall", 100_000, 1_000),
    ("counts", 10_000, 1_000),
    ("counts", 100_000, 1_000),
]


def study(method, n_rows, n_genes):
    """Half the genes are in 20 modules. One module is weaker in the group, and one is absent."""
    rng, is_group = np.random.default_rng(0), np.arange(n_rows) % 2 == 1
    factors = rng.standard_normal((n_rows, 20), np.float32)
    factors[is_group, :2] *= [0.5, 0.0]
    X = rng.standard_normal((n_rows, n_genes), np.float32)
    for module in range(20):
        X[:, module : n_genes // 2 : 20] += factors[:, [module]]
    if method == "counts":
        parts = (rng.poisson(np.exp(part / 2 - 1)).astype("f4") for part in np.array_split(X, 20))
        X = sparse.vstack([sparse.csr_matrix(part) for part in parts])
    adata = anndata.AnnData(X)
    adata.obs["condition"] = np.where(is_group, "case", "control")
    return adata


def modules(adata, method):
    dnpn.tl.modules(adata, "condition", reference="control", method=method)


def ten_traits(adata, method):
    traits = [f"trait {k}" for k in range(10)]
    adata.obs[traits] = np.random.default_rng(1).normal(size=(adata.n_obs, 10))
    dnpn.tl.effects(adata, traits, method=method)


def one_formula(adata, method):
    adata.obs["age"] = np.random.default_rng(1).normal(size=adata.n_obs)
    dnpn.tl.effects(adata, "~ condition + age", method=method)


def measure(analysis, method, n_rows, n_genes):
    def run(adata):
        with quietly():
            analysis(adata, method)

    run(study(method, 300, 200))  # compiles the kernels
    adata = study(method, n_rows, n_genes)
    taken = seconds(lambda: run(adata))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    square = np.random.default_rng(0).normal(size=(2000, 2000))
    product = seconds(lambda: square @ square, repeats=3)
    sizes = f"{n_rows:,}", f"{n_genes:,}", len(dnpn.get.result(adata).names)
    return method, *sizes, duration(taken), f"{taken / product:.0f}", f"{peak:.2f}"


def rows(jobs, _run):
    for job in jobs:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            yield pool.submit(measure, *job).result()


_HEADER = ["Method", "Rows", "Genes", "Modules", "Time", "Products", "Peak GiB"]
_EFFECTS = [(ten_traits, *SIZES[0]), *((one_formula, *size) for size in SIZES[3:])]
TABLES = {
    "times": Table(_HEADER, partial(rows, [(modules, *size) for size in SIZES])),
    "effects": Table(_HEADER, partial(rows, _EFFECTS)),
}

if __name__ == "__main__":
    write_tables(__doc__, TABLES)
