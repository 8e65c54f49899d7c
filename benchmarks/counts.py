"""Average precision on simulated counts, by method: python -m benchmarks.counts"""

import warnings

import numpy as np
from scipy import sparse, stats

import dnpn

from .report import print_table

N_REPETITIONS = 50


def average_precision(n_cells, seed, method):
    """Kendall gets the counts divided by depth. A gene that is left out still counts as missed."""
    adata = dnpn.datasets.simulate_counts(n_rows=n_cells // 3, rng=seed)
    options = {"reference": "control", "batch_key": "source", "n_edges": 0, "max_edges": 100}
    if method == "counts":
        options["depth_key"] = "depth"
    else:
        adata.X = sparse.diags(1 / adata.obs["depth"].to_numpy()) @ adata.X
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        dnpn.tl.differential_network(adata, "condition", method=method, **options)
    result = dnpn.get.result(adata)
    truth, reachable = (sparse.triu(a.varp["truth"], 1) for a in (adata, adata[:, result.genes]))
    return dnpn.average_precision(result.path, reachable) * reachable.nnz / truth.nnz


def cell(n_cells, method):
    scores = [average_precision(n_cells, seed, method) for seed in range(N_REPETITIONS)]
    return f"{np.mean(scores):.2f} ± {stats.sem(scores):.2f}"


if __name__ == "__main__":
    print_table(
        ["Cells a condition", '`method="counts"`', "Kendall, on counts over depth"],
        ([f"{n:,}", cell(n, "counts"), cell(n, "kendall")] for n in (1500, 9000)),
    )
