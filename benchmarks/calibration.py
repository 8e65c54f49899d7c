"""The error rates of `dnpn.tl.significance`, in simulation.

python -m benchmarks.calibration [--runs N] [words of the rows to run]
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import dnpn

from . import scenarios as s
from .report import print_table

EQUAL = {
    "paper's model, 3 sources": s.paper,
    "means and scales differ": s.different_means,
    "same patients on three platforms": s.three_platforms,
    "same patients in both conditions": s.paired,
    "each batch holds one condition": s.one_condition_per_source,
    "the same, with batches as samples": partial(s.one_condition_per_source, as_samples=True),
    "tall sources, in blocks": s.tall,
    "counts, 1,500 cells": partial(s.counts, n_cells=1500),
    "counts, 9,000 cells": s.counts,
    "counts, real control cells split and thinned": s.thinned_split,
    "counts, the same for B cells alone": partial(s.thinned_split, cell_type="B cells"),
}
_ONE_SOURCE = partial(s.paper, n_sources=1, n_changes=20)
DIFFERENT = {
    "paper's model, 50 genes, 1,000 rows": partial(_ONE_SOURCE, n_genes=50, n_rows=1000),
    "paper's model, 100 genes, 500 rows": partial(_ONE_SOURCE, n_genes=100, n_rows=500),
    "paper's model, 400 genes, 300 rows": partial(_ONE_SOURCE, n_genes=400, n_rows=300),
    "paper's model, 60 genes, 1,500 rows, 90 true edges": partial(
        _ONE_SOURCE, n_genes=60, n_rows=1500, n_changes=90
    ),
    "real correlations, 100 genes, 500 rows": s.real_correlations,
    "real correlations, 301 genes, 250 rows": partial(s.real_correlations, n_genes=301, n_rows=250),
    "real correlations, 160 genes, 600 rows, 80 true edges": partial(
        s.real_correlations, n_genes=160, n_rows=600, n_changes=80
    ),
    "counts, 9,000 cells": partial(s.counts, n_changes=10),
}


def outcome(scenario, n_permutations, seed):
    """Fit and test one simulated study."""
    adata = scenario(seed)
    arguments = {"reference": "control", "n_edges": 0, **adata.uns["arguments"]}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        dnpn.tl.differential_network(adata, "condition", **arguments, rng=seed, n_jobs=1)
        dnpn.tl.significance(adata, n_permutations=n_permutations, rng=seed, n_jobs=1)
    edges, truth = dnpn.get.edges(adata, fdr=0.1), np.triu(adata.varp["truth"].toarray(), 1)
    ends = tuple(adata.var_names.get_indexer(edges[end]) for end in ("gene_a", "gene_b"))
    n_true = np.count_nonzero(truth[ends])
    return {
        "rejected at 5%": dnpn.get.result(adata).pvalue <= 0.05,
        "any edge at 0.1": len(edges) > 0,
        "false discovery rate": (len(edges) - n_true) / max(len(edges), 1),
        "recall": n_true / max(np.count_nonzero(truth), 1),
    }


def rates(scenario, seeds, n_permutations=99, run=map):
    return pd.DataFrame(run(partial(outcome, scenario, n_permutations), seeds)).astype(float)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="twice as many for equal networks")
    parser.add_argument("words", nargs="*")
    options = parser.parse_args()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for title, scenarios, n_runs, n_permutations, columns in (
            ("equal networks", EQUAL, 2 * options.runs, 99, ["rejected at 5%", "any edge at 0.1"]),
            ("different networks", DIFFERENT, options.runs, 1, ["false discovery rate", "recall"]),
        ):
            studies = (
                (name, rates(scenario, range(n_runs), n_permutations, pool.map)[columns])
                for name, scenario in scenarios.items()
                if all(word in f"{title} {name}" for word in options.words)
            )
            print_table([title, "runs", *columns], (row(*study) for study in studies))


def row(name, runs):
    return [name, len(runs), *(f"{runs[c].mean():.3f} ± {runs[c].sem():.3f}" for c in runs)]


if __name__ == "__main__":
    main()
