"""How closely dnpn agrees with other solvers: python -m benchmarks.agreement

The table "large" checks one fit of 1,000 genes, for which R needs an optimised BLAS.
"""

import json
from itertools import combinations

import numpy as np

import dnpn
from dnpn import datasets, r_bridge

from .real import STUDIES, studies
from .report import Table, write_tables

HEADER = [
    "Data",
    "Genes",
    "Edges checked",
    "Largest difference",
    "Edges on one side only",
    "Violation, dnpn",
    "Violation, DiffGraph",
    "Agrees",
]


def fitted(adata, groupby, **arguments):
    dnpn.tl.differential_network(adata, groupby, **arguments, n_jobs=1)
    return adata


def one_platform(adata):
    return adata[adata.obs["platform"] == adata.obs["platform"].iloc[0]]


def half_of_pairs(adata):
    return list(combinations(adata.var_names, 2))[::2]


def comparisons():
    """Each case's name, its number of genes and its report."""
    tumours = {"batch_key": "platform", "sample_key": "patient"}
    gbm = fitted(datasets.tcga_gbm(), "subtype", reference="proneural", **tumours)
    ovarian = fitted(datasets.tcga_ovarian(), "response", reference="sensitive", **tumours)
    simulated = fitted(datasets.simulate(100, 500, n_sources=1), "condition", reference="control")
    counting = {"batch_key": "source", "method": "counts", "depth_key": "depth"}
    counts = fitted(datasets.simulate_counts(), "condition", reference="control", **counting)
    given = fitted(
        gbm.copy(), "subtype", reference="proneural", pairs=half_of_pairs(gbm), **tumours
    )
    for name, adata in (
        ("Glioblastoma", gbm),
        ("Glioblastoma, half of the `pairs`", given),
        ("Ovarian", ovarian),
        ("The paper's simulation", simulated),
        ("Simulated counts", counts),
    ):
        yield name, len(dnpn.get.result(adata).genes), r_bridge.compare(adata)
    for name, adata, groupby, reference in (
        ("Glioblastoma, one platform", one_platform(gbm), "subtype", "proneural"),
        ("Ovarian, one platform", one_platform(ovarian), "response", "sensitive"),
        ("The paper's simulation", simulated, "condition", "control"),
    ):
        report = r_bridge.compare_raw(adata, groupby, reference=reference, n_penalties=2)
        yield f"{name}, from rows", adata.n_vars, report
    stopped_early = r_bridge.compare(gbm, tol=1e-5, max_iter=500)
    yield "Glioblastoma, DiffGraph's default `tol`", gbm.n_vars, stopped_early


def large_comparison():
    options = {"method": "normal_scores", "n_edges": 20, "max_edges": 60}
    adata = datasets.simulate(1000, 500, n_sources=1)
    fitted(adata, "condition", reference="control", **options)
    return "Normal scores", adata.n_vars, r_bridge.compare(adata, n_penalties=2)


def row(name, n_genes, report):
    table = report.table
    n_edges = table["edges_both"] + table["edges_only_dnpn"]
    return [
        name,
        n_genes,
        f"{n_edges.min()} to {n_edges.max()}",
        f"{table['max_abs_diff'].max():.1e}",
        (table["edges_only_dnpn"] + table["edges_only_diffgraph"]).sum(),
        f"{table['violation_dnpn'].max():.0e}",
        f"{table['violation_diffgraph'].max():.0e}",
        "yes" if report.agrees else "no",
    ]


def knot_rows(_run):
    """Against the knots that the paper's C++ solver gave, as ../shared/reference records them."""
    for label, name in {"Glioblastoma": "gbm", "Ovarian": "ovarian"}.items():
        recorded = json.loads((STUDIES.parent / "reference" / f"{name}.json").read_text())
        adata, knots = studies().load(name), recorded["spdtrace_knots"]
        sources = adata.obs.groupby([recorded["groupby"], "platform"], observed=True).indices
        A, B = (
            dnpn.pooled_correlation(
                [adata.X[rows] for (c, _), rows in sources.items() if c == side]
            )
            for side in (recorded["reference"], recorded["group"])
        )
        difference = np.abs(dnpn.solve_path(A, B).lambdas[: len(knots)] - knots).max()
        yield label, adata.n_vars, len(knots), f"{difference:.1e}"


TABLES = {
    "knots": Table(["Data", "Genes", "Knots compared", "Largest difference"], knot_rows),
    "diffgraph": Table(HEADER, lambda _: (row(*case) for case in comparisons())),
    "large": Table(HEADER, lambda _: [row(*large_comparison())]),
}

if __name__ == "__main__":
    found = r_bridge.status()
    if problem := found.pop("problem"):
        raise SystemExit(problem)
    print(", ".join(f"{name} {version}" for name, version in found.items()), end="\n\n")
    write_tables(__doc__, TABLES)
