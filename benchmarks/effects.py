"""The error rates and the power of `dnpn.tl.effects` on real data, beside limma and WGCNA.

python -m benchmarks.effects

The tables `limma` and `heatmap` need those two packages in R.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from dnpn.r_bridge._session import call, read_array
from scipy import stats

import dnpn

from .calibration import quietly
from .module_peers import FDR
from .modules import tumours
from .real import shared, studies
from .report import Table, means, write_tables

ASPECTS = "level", "strength", "coupling"
WITH_DONORS = {"method": "counts", "depth_key": "total_counts", "sample_key": "donor"}


def designs():
    studies()  # which it imports
    return shared("designs")


def effects(adata, design, seed, **options):
    with quietly():
        dnpn.tl.effects(adata, design, rng=seed, n_jobs=1, **options)
    return dnpn.get.effects(adata)


def quantile(values):
    return stats.rankdata(values) / len(values)


def with_design(rng, n_rows=300):
    """Drawn again until every stage has two rows, since a level of one is refused."""
    while True:
        adata = designs().with_design(tumours()[rng.permutation(300)[:n_rows]], rng)
        cells = pd.crosstab(adata.obs["genotype"], adata.obs["diet"])
        if adata.obs["stage"].value_counts().min() > 1 and cells.all(axis=None):
            return adata


@cache
def _programmes():
    return [designs().co_expressed(tumours(), np.random.default_rng(seed)) for seed in range(40)]


def co_expressed(rng):
    """One of forty, since finding a set takes longer than testing it."""
    return _programmes()[rng.integers(40)]


# False alarms


def nothing(adata, genes, rng):
    return adata


def shifted(by, adata, genes, rng):
    return designs().shifted(adata, genes, by(adata.obs))


def spread(by, adata, genes, rng):
    return designs().spread(adata, genes, by(adata.obs))


def main_effects(adata, genes, rng):
    both = (adata.obs["genotype"] == "mutant") * 1.0 + (adata.obs["diet"] == "fat")
    return designs().shifted(designs().loosened(adata, genes, 0.2 * both, rng), genes, 0.5 * both)


def by_stage(obs):
    return obs["stage"].astype(str).map({"A": 1, "B": 0.5, "C": 1.5, "D": 2, "E": 3})


EVERY_TERM = "~ trait + dose + stage + genotype * diet"
# Each has what is planted, the design, and the terms and aspects that nothing was planted for.
NULLS = {
    "nothing": (nothing, EVERY_TERM, None, ASPECTS),
    "shifted along a line": (partial(shifted, lambda o: o["trait"]), "trait", None, ASPECTS[1:]),
    "shifted along a curve": (
        partial(shifted, lambda o: o["trait"] ** 2),
        "trait",
        None,
        ASPECTS[1:],
    ),
    "spread by the trait": (
        partial(spread, lambda o: np.exp(o["trait"] / 2)),
        "trait",
        None,
        ASPECTS,
    ),
    "spread by stage": (partial(spread, by_stage), "stage", None, ASPECTS),
    "main effects only": (main_effects, "~ genotype * diet", "genotype:diet", ASPECTS),
}


def any_finding(table, term=None, aspects=ASPECTS):
    table = table[table["aspect"].isin(aspects) & (table["term"] == term if term else True)]
    return (
        (table["qvalue"] <= FDR)
        .groupby([table["term"], table["aspect"]], sort=False)
        .any()
        .to_dict()
    )


def false_alarms(name, n_rows, seed):
    (plant, design, term, aspects), rng = NULLS[name], np.random.default_rng([seed, len(name)])
    adata = plant(with_design(rng, n_rows), co_expressed(rng), rng)
    return any_finding(effects(adata, design, seed, n_permutations=199), term, aspects)


def alarm_rows(cases, run):
    """A row for each term of each study."""
    for label, study in cases.items():
        if run.only in label:
            rates = run.means(study)
            for term in dict.fromkeys(term for term, _ in rates.index):
                cells = (f"{rates[term, a]:.2f}" if (term, a) in rates else "" for a in ASPECTS)
                yield f"{label}: {term}", *cells


@cache
def b_cells():
    return studies().most_expressed(studies().load("kang_bcells"), 300)


def with_traits(rng):
    """The resting cells, with a trait of donors, one of cells, and one that thins the counts."""
    adata = b_cells()[b_cells().obs["condition"] == "ctrl"].copy()
    adata.obs["of donors"] = rng.normal(size=8)[adata.obs["donor"].cat.codes]
    adata.obs["within donors"] = rng.normal(size=adata.n_obs)
    adata.obs["thinning"] = rng.normal(size=adata.n_obs)
    return adata


def cells(seed):
    adata = with_traits(np.random.default_rng(seed))
    design = ["of donors", "within donors"]
    return any_finding(effects(adata, design, seed, **WITH_DONORS, n_permutations=199))


def thinned(seed, *, of_genes):
    """With the cells as the replicates, which is the most searching test."""
    rng = np.random.default_rng(seed)
    adata, options = with_traits(rng), WITH_DONORS | {"sample_key": None, "batch_key": "donor"}
    share = 0.25 + 0.75 * quantile(adata.obs["thinning"])
    is_thinned = rng.random(adata.n_vars) < (0.5 if of_genes else 1)
    adata.X = rng.binomial(studies().dense(adata).astype(int), share[:, None] ** is_thinned)
    adata.obs["total_counts"] *= 1 if of_genes else share
    table = effects(adata, "thinning", seed, **options, n_permutations=199)
    return any_finding(table, aspects=ASPECTS[of_genes:])


# Power


def planted(name, seed):
    """Whether the change is found at p <= 0.01, and whether a 95% interval covers it."""
    rng = np.random.default_rng(seed)
    adata, genes = with_design(rng), co_expressed(rng)
    obs, before = adata.obs, designs().shifted(adata, genes, np.zeros(300))[:, genes].X
    strength = np.corrcoef(before.T)[np.triu_indices(len(genes), 1)].mean()
    obs["split"] = obs["trait"] > obs["trait"].median()
    design, aspect, by = {
        "level along a trait": (["trait", "split"], "level", 0.2 * obs["trait"]),
        "strength along a trait": (["trait", "split"], "strength", 0.35 * quantile(obs["trait"])),
        "strength in one of five stages": ("stage", "strength", 0.3 * (obs["stage"] == "B")),
        "strength in mutants on fat alone": (
            "~ genotype * diet",
            "strength",
            0.4 * (obs["genotype"] == "mutant") * (obs["diet"] == "fat"),
        ),
    }[name]
    if aspect == "level":
        adata, truth = designs().shifted(adata, genes, by), by / np.sqrt(1 + by.var())
    else:
        adata, truth = designs().loosened(adata, genes, by, rng), strength * (1 - by)
    adata = adata[:, genes].copy()
    table = effects(adata, design, seed, modules={"set": genes})
    table = table[table["aspect"] == aspect].set_index("term")
    if design == "stage":
        row = table.loc["stage"]
        profile = dnpn.get.profiles(adata).query("aspect == 'strength' and `at` == 'B'").iloc[0]
        is_covered = profile["lower"] <= 0.7 * strength <= profile["upper"]
    else:
        row = table.loc["trait" if "trait" in table.index else "genotype:diet"]
        true = (
            stats.linregress(obs["trait"], truth).slope if row.name == "trait" else 0.4 * strength
        )
        is_covered = abs(row["estimate"] - true) <= 1.96 * row["error"]
    split = table.loc["split", "pvalue"] <= 0.01 if "split" in table.index else np.nan
    return {"p <= 0.01": row["pvalue"] <= 0.01, "split at the median": split, "covered": is_covered}


def power_rows(run):
    names = "level along a trait", "strength along a trait", "strength in one of five stages"
    for name in filter(lambda name: run.only in name, (*names, "strength in mutants on fat alone")):
        yield name, *("" if np.isnan(x) else f"{x:.2f}" for x in run.means(partial(planted, name)))


# Preservation


@cache
def nki():
    adata = studies().load("nki")
    return adata[adata.obs["er"] == "ER+"].copy()


def random_sets(seed):
    rng, adata = np.random.default_rng(seed), nki().copy()
    sets = {str(n): rng.choice(adata.var_names, n, replace=False) for n in (8, 25, 100)}
    effects(adata, None, seed, modules=sets, n_permutations=199)
    pvalue = dnpn.get.preservation(adata).set_index("module")["pvalue"]
    return {f"{n} genes": pvalue[n] <= 0.05 for n in sets}


# Peers

_LIMMA = """
function(scores, design, tested) {
  fit <- limma::eBayes(limma::lmFit(t(scores), design))
  table <- limma::topTable(fit, coef = tested, number = Inf, sort.by = "none")
  cbind(table$P.Value, fit$coefficients[, tested[1]])
}
"""
_HEATMAP = """
function(X, labels, trait) {
  eigengenes <- WGCNA::moduleEigengenes(X, labels, excludeGrey = TRUE)$eigengenes
  as.numeric(WGCNA::corPvalueStudent(stats::cor(eigengenes, trait), nrow(X)))
}
"""


def in_r(code, **arrays):
    return call(code, read_array, **{name: np.asarray(x, float) for name, x in arrays.items()})


def against_limma(_run):
    """limma gets the stored scores, and for cells their means in each donor and condition."""
    scanb, cells = studies().load("scanb"), studies().load("kang_bcells")
    for adata, columns, design, options in (
        (scanb, ["subtype", "age"], "~ subtype + age", {"n_top_genes": 2000}),
        (cells, ["condition", "donor"], "condition", {"n_top_genes": 1000, **WITH_DONORS}),
    ):
        table = effects(adata, design, 0, **options).query("aspect == 'level'")
        scores, obs = adata.obsm["dnpn_effects"], adata.obs[columns]
        if "donor" in columns:
            scores = scores.groupby([obs[name] for name in columns], observed=True).mean()
            obs = scores.index.to_frame()
        X = pd.get_dummies(obs, drop_first=True).assign(one=1)
        for term, ours in table.groupby("term", sort=False):
            ours = ours.set_index("module").loc[scores.columns]
            tested = np.flatnonzero(X.columns.str.startswith(term)) + 1
            pvalue, estimate = in_r(_LIMMA, scores=scores, design=X, tested=tested).T
            alike = (stats.false_discovery_control(pvalue) <= FDR) == (ours["qvalue"] <= FDR)
            both = (
                f"{np.corrcoef(estimate, ours['estimate'])[0, 1]:.4f}" if len(tested) == 1 else ""
            )
            ranks = stats.spearmanr(pvalue, ours["pvalue"]).statistic
            yield term, both, f"{ranks:.2f}", f"{alike.sum()} of {len(alike)}"


@cache
def modules_of(are_cells):
    """The 25 leading genes of five real modules, for both tools."""
    adata = with_traits(np.random.default_rng(0)) if are_cells else tumours().copy()
    effects(adata, None, 0, n_modules=5, **WITH_DONORS if are_cells else {})
    genes = dnpn.get.module_genes(adata).query("weight > 0").groupby("module", sort=False)["gene"]
    return {name: list(own[:25]) for name, own in genes}


def heatmap(are_cells, is_planted, seed):
    """Each tool's verdict at `FDR`: on the first module if that is shifted, and else on any."""
    rng, sets = np.random.default_rng(seed), modules_of(are_cells)
    first, genes = next(iter(sets.values())), [gene for own in sets.values() for gene in own]
    if are_cells:
        adata, trait = with_traits(rng)[:, genes].copy(), "of donors"
        share = 0.4 + 0.6 * quantile(adata.obs[trait]) if is_planted else np.ones(adata.n_obs)
        adata.X = rng.binomial(
            studies().dense(adata).astype(int), share[:, None] ** adata.var_names.isin(first)
        )
        X = np.log1p(adata.X / adata.obs[["total_counts"]].to_numpy() * 1e4)
    else:
        adata, trait = with_design(rng)[:, genes].copy(), "trait"
        adata = designs().shifted(adata, first, 0.15 * is_planted * adata.obs[trait])
        X = adata.X
    table = effects(adata, trait, seed, modules=sets, **WITH_DONORS if are_cells else {})
    ours = (
        table[table["aspect"] == "level"].set_index("module").loc[list(sets), "qvalue"].to_numpy()
    )
    labels = np.repeat(np.arange(len(sets)) + 1, [len(own) for own in sets.values()])
    theirs = stats.false_discovery_control(
        in_r(_HEATMAP, X=X, labels=labels, trait=adata.obs[trait])
    )
    tools = {"dnpn": ours, "WGCNA's heatmap": theirs}
    return {tool: (q[:1] if is_planted else q).min() <= FDR for tool, q in tools.items()}


def alarm_table(heading, cases):
    return Table([heading, *ASPECTS], partial(alarm_rows, cases), n_runs=100)


TABLES = {
    **{
        f"alarms-{n}": alarm_table(
            f"{n} tumours", {name: partial(false_alarms, name, n) for name in NULLS}
        )
        for n in (300, 40)
    },
    "cells": alarm_table(
        "B cells",
        {
            "8 donors": cells,
            "all genes thinned": partial(thinned, of_genes=False),
            "half the genes thinned": partial(thinned, of_genes=True),
        },
    ),
    "power": Table(["Planted", "p <= 0.01", "split at the median", "covered"], power_rows, 200),
    "preservation": means(
        "Share with p <= 0.05",
        {f"{n} genes": ".2f" for n in (8, 25, 100)},
        {"random sets": random_sets},
        n_runs=200,
    ),
    "limma": Table(["Term", "Estimates", "p-values", "Same verdict"], against_limma),
    "heatmap": means(
        "Study",
        {"dnpn": ".2f", "WGCNA's heatmap": ".2f"},
        {
            f"{data}, {what}": partial(heatmap, data != "tumours", what != "false alarms")
            for data in ("tumours", "cells of 8 donors")
            for what in ("false alarms", "power")
        },
        n_runs=100,
    ),
}

if __name__ == "__main__":
    write_tables(__doc__, TABLES)
