"""False alarms and power on real data, with the recipes of ../shared/studies.py.

python -m benchmarks.real
"""

import importlib.util
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import dnpn

from .calibration import ANSWERS, answers, quietly
from .report import means, write_tables

STUDIES = Path(__file__).resolve().parents[2] / "shared" / "studies.py"
BULK = "tumours", "few tumours, 40% missing", "batches of 8 against one batch"
OVARIAN = "ovarian tumours, by patient"
SMALL_BATCHES = "control guides, all genes, 48 small batches"
CELLS = (
    "bulk counts, uneven libraries",
    "B cells, expression changed",
    "T cells, shallower",
    "T cells, stray cells",
    "B cells, donors split",
    "cell types in other shares, counts",
    "cell types in other shares, ranks",
)
CONTROLS = ["non-targeting", "ATF2", "CD86", "CAV1"]


@cache
def shared(name):
    """A module of the shared folder."""
    spec = importlib.util.spec_from_file_location(name, STUDIES.with_stem(name))
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def studies():
    return shared("studies")


@cache
def null_studies():
    ovarian = studies().load("ovarian")
    by_patient = partial(studies().split_donors, ovarian, "patient")
    design = {"batch_key": "platform", "sample_key": "patient"}
    small = small_batches, {"batch_key": "batch", "max_edges": 100, **studies().COUNTS}
    return studies().null_studies() | {OVARIAN: (by_patient, design), SMALL_BATCHES: small}


def small_batches(rng):
    """Most genes are detected in few cells of a source: 13 cells a batch, against 27."""
    adata = studies().split(scanned("control guides")[0], rng, 1 / 3)
    part = rng.integers(16, size=adata.n_obs).astype(str)
    adata.obs["batch"] = adata.obs["replicate"].astype(str) + "/" + part
    return adata


@cache
def luminal():
    brca = studies().load("brca")
    return brca[brca.obs["subtype"] == "Luminal_A"].copy()


@cache
def cells(name):
    """100 genes of one data set, and its column of batches."""
    file, column, labels, batch = {
        "B cells": ("kang_bcells", "condition", ["stim"], "donor"),
        "THP-1 cells": ("papalexi", "target", CONTROLS, "replicate"),
        "T cells": ("pbmc_sorted", "cell_type", ["T cell"], None),
    }[name]
    adata = studies().load(file)
    return studies().most_expressed(adata[adata.obs[column].isin(labels)], 100), batch


def false_alarms(name, seed, n_permutations=99, **options):
    make, arguments = null_studies()[name]
    adata = make(np.random.default_rng(seed))
    return answers(adata, studies().HALVES | arguments | options, n_permutations, seed)


def unlinked_tumours(seed):
    rng = np.random.default_rng(seed)
    adata = studies().unlinked(studies().split(luminal(), rng), rng)
    answers(adata, studies().HALVES, 999, seed)
    first = dnpn.get.genes(adata).head(3)
    is_true = adata.var["unlinked"][first.index]
    return {"among the first three, and significant": np.mean(is_true & (first["qvalue"] <= 0.1))}


def rewired_cells(name, seed, methods=("counts", "kendall")):
    """The share of the first ten edges that touch an unlinked gene. Kendall gets X / depth."""
    adata, batch = cells(name)
    adata, shares = studies().rewired_cells(adata, np.random.default_rng(seed), batch), {}
    for method in methods:
        options = studies().COUNTS if method == "counts" else {}
        if method == "kendall":
            adata.X = sparse.diags(1 / adata.obs["total_counts"].to_numpy(float)) @ adata.X
        size = {"n_edges": 10, "max_edges": 20, "n_jobs": 1}
        with quietly():
            dnpn.tl.differential_network(
                adata, **studies().HALVES, batch_key=batch, **size, **options
            )
        shares[method] = studies().share_on_unlinked(adata, dnpn.get.edges(adata))
    return shares


def influential_cells(_seed):
    """How many of the first ten edges are among the first twenty without five cells.

    Those are the cells with the largest term in the first edges' correlations, of the raw
    residuals that an outlier dominates.
    """
    adata = studies().most_expressed(studies().load("kang_bcells"), 200)

    def first_edges(rows, n_edges):
        part, design = adata[rows].copy(), {"reference": "ctrl", "batch_key": "donor"}
        with quietly():
            dnpn.tl.differential_network(
                part, "condition", **design, **studies().COUNTS, n_edges=n_edges
            )
        return list(dnpn.get.edges(part)[["gene_a", "gene_b"]].itertuples(index=False))

    edges, kept = first_edges(slice(None), 10), {}
    rates = adata.to_df() / adata.obs[["total_counts"]].to_numpy()
    for name, values in {"counts": rates, "logarithms": np.log1p(1000 * rates)}.items():
        z = values.groupby(adata.obs["condition"], observed=True).transform(
            lambda x: (x - x.mean()) / x.std()
        )
        influence = pd.concat([(z[a] * z[b]).abs() for a, b in edges], axis=1).max(axis=1)
        others = first_edges(~adata.obs_names.isin(influence.nlargest(5).index), 20)
        kept[f"by {name}"] = len(set(edges) & set(others))
    return kept


def knock_outs(seed):
    """The interferon receptor and JAK2 against the control guides, with three replicates."""
    adata = studies().load("papalexi")
    adata = adata[adata.obs["target"].isin(["non-targeting", "IFNGR1", "IFNGR2", "JAK2"])].copy()
    adata.obs["is_control"] = adata.obs["target"] == "non-targeting"
    design = {"batch_key": "replicate", "sample_key": "replicate", **studies().COUNTS}
    answers(adata, {"groupby": "is_control", "reference": True, **design}, 999, seed)
    getters = dnpn.get.genes, dnpn.get.pairs, dnpn.get.edges
    return {getter.__name__: len(getter(adata, fdr=0.1)) for getter in getters}


@cache
def scanned(name):
    """Real rows that share one network, their 300 random gene sets, and the scan's arguments."""
    if name == "luminal tumours":
        adata, options = luminal(), {}
    else:
        adata = studies().load("papalexi")
        adata = adata[adata.obs["target"] == "non-targeting"].copy()
        options = {"batch_key": "replicate", **studies().COUNTS}
    rng = np.random.default_rng(0)
    sets = {k: rng.choice(adata.var_names, rng.integers(10, 31), False) for k in range(300)}
    return adata, sets, studies().HALVES | options | {"n_permutations": 199, "n_jobs": 1}


def scan_alarms(name, seed):
    adata, sets, options = scanned(name)
    adata = studies().split(adata, np.random.default_rng(seed), 1 / 3)
    with quietly():
        table = dnpn.tl.scan(adata, gene_sets=sets, **options, rng=seed)
    return {"any row at q <= 0.1": (table["qvalue"] <= 0.1).any()}


def scan_power(name, seed):
    """One set has three unlinked genes among 20, and the 299 others none of them."""
    (adata, sets, options), rng = scanned(name), np.random.default_rng(seed)
    adata = studies().unlinked(studies().split(adata, rng), rng)
    unlinked = adata.var_names[adata.var["unlinked"]]
    sets = {k: np.setdiff1d(genes, unlinked) for k, genes in sets.items()}
    sets[0] = [*unlinked, *rng.choice(adata.var_names.difference(unlinked), 17, False)]
    with quietly():
        first = dnpn.tl.scan(adata, gene_sets=sets, **options, rng=seed).iloc[0]
    return {"comes first": first["gene_set"] == 0}


def _each(function, *names):
    return {name: partial(function, name) for name in names}


TABLES = {
    "bulk": means("Random splits", ANSWERS, _each(false_alarms, *BULK, OVARIAN), n_runs=100),
    "counts": means(
        "Random splits", ANSWERS, _each(false_alarms, *CELLS, SMALL_BATCHES), n_runs=300
    ),
    "unlinked": means(
        "Unlinked genes",
        {"among the first three, and significant": ".2f"},
        {"luminal tumours": unlinked_tumours},
        n_runs=40,
    ),
    "rewired-cells": means(
        "Real cells",
        {"counts": ".2f", "kendall": ".2f"},
        _each(rewired_cells, "B cells", "THP-1 cells", "T cells"),
        n_runs=20,
    ),
    "scan-splits": means(
        "Random splits",
        {"any row at q <= 0.1": ".2f"},
        _each(scan_alarms, "luminal tumours", "control guides"),
        n_runs=40,
    ),
    "scan-power": means(
        "The set with unlinked genes",
        {"comes first": ".2f"},
        _each(scan_power, "luminal tumours"),
        n_runs=40,
    ),
}

if __name__ == "__main__":
    write_tables(__doc__, TABLES)
