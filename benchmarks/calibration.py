"""The false alarms of `dnpn.tl.significance`, in simulations with equal networks.

python -m benchmarks.calibration
"""

import warnings
from functools import partial

import pandas as pd

import dnpn

from . import scenarios as s
from .report import means, write_tables

DESIGN = {"groupby": "condition", "reference": "control"}
SHORT_FIT = {"n_edges": 0, "max_edges": 60, "n_jobs": 1}  # the tests read no more of the path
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

PAIRED = "same patients in both conditions", "counts, 3 donors in both conditions"
ANSWERS = dict.fromkeys(["p <= 0.05", "any gene", "any pair", "any edge"], ".2f")


def quietly():
    return warnings.catch_warnings(action="ignore", category=UserWarning)


def answers(adata, arguments, n_permutations, seed):
    """Fit and test a study, and say which of the four answers report a difference."""
    with quietly():
        dnpn.tl.differential_network(adata, **SHORT_FIT | arguments, rng=seed)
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


def rates(measure, scenario, n_runs):
    return pd.DataFrame([measure(scenario, seed) for seed in range(n_runs)]).astype(float)


def _table(names, n_runs):
    studies = {name: partial(alarms, EQUAL[name]) for name in names}
    return means("Equal networks", ANSWERS, studies, n_runs)


TABLES = {
    "equal": _table([name for name in EQUAL if name not in PAIRED], n_runs=300),
    "patients": _table(PAIRED[:1], n_runs=300),
    "donors": _table(PAIRED[1:], n_runs=200),
}

if __name__ == "__main__":
    write_tables(__doc__, TABLES)
