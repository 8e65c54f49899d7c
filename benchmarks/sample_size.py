"""The power that a pilot predicts, beside the power measured on fresh studies.

python -m benchmarks.sample_size

The modules are fixed. In each fresh study, one module loses strength in the second half and one
pair gains coupling. The change that the pilots are asked about is its mean over the fresh studies.
Nothing differs in the pilots.
"""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import anndata
import numpy as np
import pandas as pd

import dnpn
from dnpn.result.planning import pair_could_have_seen
from dnpn.result.stored import load, load_modules

from .calibration import DESIGN, SHORT_FIT, quietly
from .real import studies
from .report import PAGE, Table, means, write_tables

N_PILOTS, N_GENES = 20, 10
QUICK = {"n_permutations": 199, "n_jobs": 1}
COUNTS = {"method": "counts", "depth_key": "total_counts", "sample_key": "donor"}


def leading(adata, n_modules, **options):
    """The data of the leading genes of the first modules, which `uns["modules"]` lists."""
    with quietly():
        dnpn.tl.effects(adata, None, **options)
    genes = dnpn.get.module_genes(adata).drop_duplicates("gene").groupby("module").head(N_GENES)
    genes = genes[genes["module"].isin(genes["module"].unique()[:n_modules])]
    X = studies().dense(adata[:, genes["gene"]])
    return anndata.AnnData(X, adata.obs, genes[["gene"]].set_index("gene"), {"modules": genes})


@cache
def er_positive(n_genes):
    adata = studies().load("scanb")
    return studies().most_variable(adata[adata.obs["er"] == "ER+"], n_genes)


@cache
def tumour_modules():
    return leading(er_positive(1000), 8)


@cache
def expressed_b_cells():
    return studies().most_expressed(studies().load("kang_bcells"), 200)


@cache
def b_cell_modules():
    return leading(expressed_b_cells(), 5, batch_key="donor", covariates="condition", **COUNTS)


def halves(adata, n, rng):
    """n random rows a side."""
    adata = adata[rng.permutation(adata.n_obs)[: 2 * n]].copy()
    adata.obs["half"] = np.repeat(["a", "b"], n)
    return adata


def tumours(n_samples, _n_cells, rng):
    return halves(tumour_modules(), n_samples, rng)


def b_cells(_n_samples, n_cells, rng, adata=None):
    """All 8 donors, each with its two conditions as the halves in a random order."""
    adata = b_cell_modules() if adata is None else adata
    adata = adata[rng.permutation(adata.n_obs)[: 16 * n_cells]].copy()
    is_swapped = rng.permutation(8)[adata.obs["donor"].factorize()[0]] % 2 == 0
    adata.obs["half"] = np.where((adata.obs["condition"] == "stim") ^ is_swapped, "b", "a")
    return adata


def simulated_cells(n_samples, n_cells, rng, n_modules=4, size=6):
    """Counts of other donors in each half. They differ in means, strengths and couplings."""
    shape, parts = (n_cells, n_modules), []
    for _ in range(2 * n_samples):
        shared = rng.normal(size=(n_cells, 1)) * rng.normal(0.3, 0.15, n_modules)
        factors = (rng.normal(size=shape) + shared) * rng.lognormal(-0.7, 0.12, n_modules)
        logs = factors.repeat(size, axis=1) + rng.normal(1, 0.1, n_modules * size)
        parts.append(rng.poisson(np.exp(logs + rng.normal(0, 0.3, logs.shape))))
    donor = np.arange(2 * n_samples).repeat(n_cells)
    obs = {"donor": donor.astype(str), "half": np.where(donor < n_samples, "a", "b")}
    obs = pd.DataFrame(obs).assign(total_counts=1000).rename(index=str)
    adata = anndata.AnnData(np.vstack(parts).astype(np.float32), obs)
    names = np.repeat([f"M{k}" for k in range(n_modules)], size)
    adata.uns["modules"] = pd.DataFrame({"module": names, "gene": adata.var_names, "weight": 1.0})
    return adata


def planted(adata, roles, weakened, coupled, rng):
    """In half b, one module loses strength, and a second comes to follow a third.

    `roles` has their positions. Each gene of the first is shuffled in the share `weakened` of the
    rows. The second's rows are put in the order of another score, whose own part correlates by
    `coupled` with the third's own part. So its other couplings stay. Values move only among cells
    of one donor and of a similar depth.
    """
    X, obs, table, (weak, moved, followed) = adata.X, adata.obs, adata.uns["modules"], roles
    is_in = pd.get_dummies(table["module"].factorize()[0]).to_numpy()
    depth = obs.get("total_counts", pd.Series(1, obs.index)).to_numpy()
    values = np.log1p(1000 * X / depth[:, None]) if "donor" in obs else X
    scores = (values - values.mean(0)) / values.std(0) @ (is_in * table[["weight"]].to_numpy())
    own, other = _own_part(scores, moved), _own_part(scores, followed, moved)
    wanted = scores[:, moved] + (np.sqrt(1 - coupled**2) - 1) * own
    wanted += coupled * other * own.std() / other.std()
    donor = obs["donor"].factorize()[0] if "donor" in obs else np.zeros(len(obs), int)
    block = 2 * donor + (depth > np.median(depth))
    for code in np.unique(block[is_b := (obs["half"] == "b").to_numpy()]):
        rows = np.flatnonzero(is_b & (block == code))
        old, new = (rows[np.argsort(order[rows])] for order in (scores[:, moved], wanted))
        X[np.ix_(new, is_in[:, moved])] = X[np.ix_(old, is_in[:, moved])]
        for gene in np.flatnonzero(is_in[:, weak]):
            some = rows[rng.random(len(rows)) < weakened]
            X[some, gene] = X[rng.permutation(some), gene]
    return adata


def _own_part(scores, module, *ignored):
    """What the other modules' scores, but for those ignored, leave of this one's."""
    others = np.delete(scores, [module, *ignored], axis=1)
    return scores[:, module] - others @ np.linalg.lstsq(others, scores[:, module])[0]


@dataclass(frozen=True)
class Kind:
    draw: Callable  # a study, from its samples a side, their cells and a generator
    options: tuple  # of the analysis
    pilot: tuple  # its size
    roles: tuple = (2, 1, 3)  # see `planted`

    def analysed(self, adata):
        with quietly():
            dnpn.tl.effects(
                adata, "half", modules=adata.uns["modules"], **dict(self.options), **QUICK
            )
        return adata


TUMOURS = Kind(tumours, (), (30, None))
SIMULATED = Kind(simulated_cells, (*COUNTS.items(),), (8, 200))
B_CELLS = Kind(b_cells, (*COUNTS.items(), ("batch_key", "donor")), (8, 161), (0, 2, 3))


def targets(kind, table, adata):
    """The rows of the two planted changes, by aspect."""
    names = adata.uns["modules"]["module"].unique()[[*kind.roles]]
    is_pair = table["module"].isin(names[1:]) & table["partner"].isin(names[1:])
    is_weakened = (table["aspect"] == "strength") & (table["module"] == names[0])
    return table[is_pair | is_weakened].set_index("aspect")


def fresh(kind, size, amounts, seed):
    rng = np.random.default_rng([1, seed])
    adata = kind.analysed(planted(kind.draw(*size, rng), kind.roles, *amounts, rng))
    found = targets(kind, dnpn.get.effects(adata), adata)
    is_found = (found["qvalue"] <= 0.1).add_suffix(" found")
    return {**found["estimate"], **is_found}


@cache
def pilots(kind):
    generators = (np.random.default_rng([0, seed]) for seed in range(N_PILOTS))
    return [kind.analysed(kind.draw(*kind.pilot, rng)) for rng in generators]


def predictions(kind, size, change):
    with quietly():
        plan = partial(dnpn.tl.sample_size, n_samples=size[0], n_cells=size[1], change=change)
        return pd.concat([targets(kind, plan(pilot), pilot) for pilot in pilots(kind)])


def agreement(kind, cases, n_runs):
    """`cases` has the samples a side, their cells, and the two amounts that `planted` takes."""

    def rows(run):
        for *size, weakened, coupled in cases:
            label = f"{size[0]} donors, {size[1]:,} cells" if size[1] else f"{size[0]} a side"
            if run.only not in label:
                continue
            mean = run.means(partial(fresh, kind, size, (weakened, coupled)))
            change = mean[["strength", "coupling"]].to_dict()
            predicted = predictions(kind, size, change)["power"]
            for aspect, power in predicted.groupby("aspect", sort=False):
                measured = mean[f"{aspect} found"]
                figures = measured, power.mean(), (power - measured).abs().mean()
                cells = (f"{x:.2f}" for x in figures)
                yield label, aspect, f"{change[aspect]:+.2f}", *cells, power.count()

    header = ["Study", "Aspect", "Change", "Measured power", "Predicted", "Mean error of a pilot"]
    return Table([*header, "Pilots"], rows, n_runs)


def unchanged(draw, options, seed):
    """A pilot whose modules are found in it, and its own changes at ten times its size."""
    adata = draw(np.random.default_rng(seed))
    n_samples = 10 * (adata.obs["donor"].nunique() if "donor" in adata.obs else adata.n_obs) // 2
    with quietly():
        began = time.process_time()
        dnpn.tl.modules(adata, "half", reference="a", n_jobs=1, **options)
        analysed = time.process_time()
        dnpn.tl.sample_size(adata)
        share = (time.process_time() - analysed) / (analysed - began)
        power = dnpn.tl.sample_size(adata, n_samples=n_samples)["power"]
    return {"median": power.median(), "largest": power.max(), "share": share}


def small_tumour_study(rng):
    return halves(er_positive(600), 30, rng)


def own_changes(run):
    kinds = {
        "30 tumours a side, 600 genes": (small_tumour_study, {}),
        "8 simulated donors a side": (partial(simulated_cells, 8, 200), COUNTS),
    }
    for label, kind in kinds.items():
        mean = run.means(partial(unchanged, *kind))
        yield label, f"{mean['median']:.3f}", f"{mean['largest']:.2f}", f"{mean['share']:.0%}"


def lone_pair(n_rows, seed):
    """Whether the change is found of which a fit without a finding says that it would have been."""
    adata = tested_fit(n_rows, seed, change := stated_change(n_rows))
    pairs = dnpn.get.pairs(adata, fdr=0.1)
    is_found = (pairs["gene_a"].isin(["0", "1"]) & pairs["gene_b"].isin(["0", "1"])).any()
    return {"Change": change, "Found": is_found}


@cache
def stated_change(n_rows):
    text = pair_could_have_seen(load(tested_fit(n_rows, 0, 0), "dnpn"))
    return 2 * float(re.search(r"to (\S+) would", text)[1])


def tested_fit(n_rows, seed, change):
    X = np.random.default_rng(seed).normal(size=(2, n_rows, 30))
    r = np.array([[-change], [change]]) / 2
    X[..., 1] = r * X[..., 0] + np.sqrt(1 - r**2) * X[..., 1]
    adata = anndata.AnnData(np.vstack(X))
    adata.obs["condition"] = np.repeat(["control", "case"], n_rows)
    with quietly():
        dnpn.tl.differential_network(adata, **DESIGN, **SHORT_FIT)
        dnpn.tl.significance(adata, **QUICK)
    return adata


def seen(draw, options, seed):
    with quietly():
        adata = draw(np.random.default_rng(seed))
        dnpn.tl.modules(adata, "half", reference="a", **options, **QUICK)
    record = load_modules(adata, "dnpn_modules")
    changes = {pilot.aspect: pilot.detectable(0.1) for pilot in record.pilots()}
    return {"modules": len(record.names), **changes}


def seen_rows(run):
    draws = {
        f"{n} tumours a side, 600 genes": (partial(halves, er_positive(600), n), {})
        for n in (15, 30, 60, 150)
    }
    for n in 80, 160:
        draw = partial(b_cells, 8, n, adata=expressed_b_cells())
        draws[f"8 donors in both conditions, {n} B cells each, 200 genes"] = (
            draw,
            dict(B_CELLS.options),
        )
    for label, kind in draws.items():
        mean = run.means(partial(seen, *kind))
        changes = (f"{x:.2f}" if np.isfinite(x) else "-" for x in mean[["strength", "coupling"]])
        yield label, f"{mean['modules']:.0f}", *changes


TABLES = {
    "seen": Table(
        ["Study", "Modules", "Change of strength", "Change of coupling"],
        seen_rows,
        n_runs=3,
        page=PAGE.with_name("sample_size.md"),
    ),
    "pairs": means(
        "Study",
        {"Change": ".2f", "Found": ".2f"},
        {f"{n} rows a side, 30 genes": partial(lone_pair, n) for n in (30, 150)},
        n_runs=40,
    ),
    "tumours": agreement(
        TUMOURS,
        [
            (60, None, 0.04, 0.5),
            (60, None, 0.09, 0.85),
            (60, None, 0.065, -0.9),
            (150, None, 0.025, 0.3),
            (150, None, 0.05, 0.55),
            (150, None, 0.08, 0.8),
        ],
        n_runs=150,
    ),
    "cells": agreement(
        SIMULATED,
        [
            (4, 50, 0.3, 0.4),
            (4, 2000, 0.24, 0.15),
            (8, 500, 0.13, 0.11),
            (32, 50, 0.08, 0.11),
            (32, 2000, 0.05, 0.05),
        ],
        n_runs=50,
    ),
    "b-cells": agreement(B_CELLS, [(8, 40, 0.4, 0.35), (8, 80, 0.6, 0.42)], n_runs=100),
    "unchanged": Table(
        ["Pilot", "Median power", "Largest power", "Time of the plan, as a share of the analysis"],
        own_changes,
        n_runs=10,
    ),
}

if __name__ == "__main__":
    write_tables(__doc__, TABLES)
