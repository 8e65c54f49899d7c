"""The error rates of `dnpn.tl.significance`, in simulation.

python -m benchmarks.calibration [--runs N] [words of the rows to run]
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import dnpn

from . import scenarios as s
from .report import run_tables

DESIGN = {"groupby": "condition", "reference": "control"}
EQUAL = {
    "paper's model, 3 sources": s.paper,
    "means and scales differ": s.different_means,
    "same patients on three platforms": s.three_platforms,
    "same patients in both conditions": s.paired,
    "each batch holds one condition": s.one_condition_per_source,
    "the same, with batches as samples": partial(s.one_condition_per_source, as_samples=True),
    "400 nearly independent genes, 15 rows": partial(s.paper, n_genes=400, n_rows=15, n_sources=1),
    "20 rows against 500": partial(s.coexpressed, n_rows=(20, 500), n_changes=0),
    "a covariate, passed": partial(s.with_covariate, n_changes=0),
    "tall sources, in blocks": s.tall,
    "counts, 1,500 cells": partial(s.counts, n_cells=1500),
    "counts, 9,000 cells": s.counts,
    "counts, heavy tails": partial(s.counts, n_cells=1500, tail_df=4),
    "counts, two cell types, one condition shallower": s.two_cell_types,
    "counts, 3 donors in both conditions": partial(s.donors, n_donors=3, n_cells=1500),
    "counts, 4 donors against 4 others": partial(s.donors, n_cells=1500, paired=False),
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
    "80 co-expressed genes, 100 rows": s.coexpressed,
    "real correlations, 100 genes, 500 rows": s.real_correlations,
    "real correlations, 301 genes, 250 rows": partial(s.real_correlations, n_genes=301, n_rows=250),
    "real correlations, 160 genes, 600 rows, 80 true edges": partial(
        s.real_correlations, n_genes=160, n_rows=600, n_changes=80
    ),
    "counts, 9,000 cells": partial(s.counts, n_changes=10),
    "counts, 4 donors in both conditions": partial(s.donors, n_changes=10),
    "counts, 4 donors against 4 others": partial(s.donors, n_changes=10, paired=False),
    "a covariate, not passed": partial(s.with_covariate, passed=False),
    "a covariate, passed": s.with_covariate,
    "a categorical covariate, passed": partial(s.with_covariate, categorical=True),
    "counts, a covariate, not passed": partial(s.counts_with_covariate, passed=False),
    "counts, a covariate, passed": s.counts_with_covariate,
    "counts, a categorical covariate, passed": partial(s.counts_with_covariate, categorical=True),
}


def quietly():
    return warnings.catch_warnings(action="ignore", category=UserWarning)


def answers(adata, arguments, n_permutations, seed):
    """Fit and test a study, and say which of the four answers report a difference."""
    with quietly():
        dnpn.tl.differential_network(adata, **arguments, n_edges=0, rng=seed, n_jobs=1)
        dnpn.tl.significance(adata, n_permutations=n_permutations, rng=seed, n_jobs=1)
        return {
            "p <= 0.05": dnpn.get.result(adata).pvalue <= 0.05,
            "any gene": len(dnpn.get.genes(adata, fdr=0.1)) > 0,
            "any pair": len(dnpn.get.pairs(adata, fdr=0.1)) > 0,
            "any edge": len(dnpn.get.edges(adata, fdr=0.1)) > 0,
        }


def alarms(scenario, seed, n_permutations=99, **options):
    adata = scenario(seed)
    return answers(adata, DESIGN | adata.uns["arguments"] | options, n_permutations, seed)


def accuracy(scenario, seed):
    adata = scenario(seed)
    found = answers(adata, DESIGN | adata.uns["arguments"], 99, seed)
    summary = repr(dnpn.get.result(adata))
    return judged(adata, dnpn.get.edges(adata, fdr=0.1)) | {
        "p <= 0.05": found["p <= 0.05"],
        "called broad": "is broad" in summary,
    }


def judged(adata, edges):
    truth = np.triu(adata.varp["truth"].toarray(), 1)
    gene_pairs = tuple(adata.var_names.get_indexer(edges[end]) for end in ("gene_a", "gene_b"))
    n_true = np.count_nonzero(truth[gene_pairs])
    return {
        "false discovery rate": (len(edges) - n_true) / max(len(edges), 1),
        "recall": n_true / max(np.count_nonzero(truth), 1),
    }


def rates(measure, scenario, n_runs):
    return pd.DataFrame([measure(scenario, seed) for seed in range(n_runs)]).astype(float)


if __name__ == "__main__":
    run_tables(
        __doc__,
        {
            "equal networks": (200, {name: partial(alarms, f) for name, f in EQUAL.items()}),
            "different networks": (
                100,
                {name: partial(accuracy, f) for name, f in DIFFERENT.items()},
            ),
        },
    )
