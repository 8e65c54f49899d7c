"""Average precision on simulated counts, by method: python -m benchmarks.counts"""

from functools import partial

from scipy import sparse

import dnpn

from .calibration import quietly
from .report import means, write_tables

METHODS = "counts", "kendall"


def average_precision(n_cells, seed, method):
    """Kendall gets the counts divided by depth. A gene that is left out still counts as missed."""
    adata = dnpn.datasets.simulate_counts(n_rows=n_cells // 3, rng=seed)
    options = {"reference": "control", "batch_key": "source", "n_edges": 0, "max_edges": 100}
    if method == "counts":
        options["depth_key"] = "depth"
    else:
        adata.X = sparse.diags(1 / adata.obs["depth"].to_numpy()) @ adata.X
    with quietly():
        dnpn.tl.differential_network(adata, "condition", method=method, **options)
    result = dnpn.get.result(adata)
    truth, reachable = (sparse.triu(a.varp["truth"], 1) for a in (adata, adata[:, result.genes]))
    return dnpn.average_precision(result.path, reachable) * reachable.nnz / truth.nnz


def by_method(n_cells, seed):
    return {method: average_precision(n_cells, seed, method) for method in METHODS}


TABLES = {
    "precision": means(
        "Simulated cells",
        dict.fromkeys(METHODS, ".2f"),
        {f"{n:,} a condition": partial(by_method, n) for n in (1500, 9000)},
        n_runs=50,
    )
}

if __name__ == "__main__":
    write_tables(__doc__, TABLES)
