"""The studies of `benchmarks.traps`: the shared traps, other versions of them, and sound data."""

import importlib
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

import anndata as ad
import numpy as np
from scipy import stats

from . import scenarios

sys.path.append(str(Path(__file__).resolve().parents[2] / "shared"))
s, t = importlib.import_module("studies"), importlib.import_module("traps")
load = cache(s.load)
CELLS, BULK = ("pbmc_sorted", "cell_type", "T cell"), ("lcl_counts", "population", "YRI")
LUMINAL = "brca", "subtype", "Luminal_A"
PLATFORMS = {"batch_key": "platform", "sample_key": "patient"}


@dataclass(frozen=True)
class Trap:
    make: Callable  # of a generator
    causes: set
    arguments: dict = field(default_factory=dict)
    remedy: bool | dict | Callable = False  # True follows the warning; else the further arguments


@cache
def where(name, column, label):
    return load(name)[load(name).obs[column] == label].copy()


def changed(adata, X):
    """With other values, and those from before in a layer."""
    return ad.AnnData(X, adata.obs.copy(), adata.var, layers={"before": s.dense(adata)})


def in_b(adata):
    return (adata.obs["half"] == "b").to_numpy()[:, None]


def filled(adata, rng, fill=None, n=10, fall=2.0, spread=0.0):
    """n proteins fall in "b". The lowest values are lost, and filled by `fill` or as in Perseus."""
    X = stats.zscore(s.dense(adata)) + rng.normal(0, spread, adata.n_vars)
    X[:, rng.choice(adata.n_vars, n, replace=False)] -= fall * in_b(adata)
    limit = -1.5 * np.hypot(1, spread / 2)
    seen = 20 + np.where(limit > X, np.nan, X)
    seen = seen[:, np.isfinite(seen).sum(0) > 20]
    shifts = np.nanstd(seen, 1)[:, None] * rng.normal(-1.8, 0.3, seen.shape)
    fills = fill(seen) if fill else np.nanmean(seen, 1)[:, None] + shifts
    return changed(ad.AnnData(seen, adata.obs[["half"]]), np.where(np.isnan(seen), fills, seen))


def metabolites(adata, rng, share=0.25, own_limits=False, n_failed=4, lost=0.9):
    """Logged intensities, of which a share are at a detection limit. Some runs of "b" fail."""
    X = stats.zscore(s.dense(adata)) + rng.normal(20, 1.5, adata.n_vars)
    limit = np.quantile(X, share)
    if own_limits:
        limit = np.quantile(X, rng.uniform(0.5, 1.5, adata.n_vars) * share, axis=0).diagonal()
    study = t.with_failed_rows(changed(adata, X), rng, n_failed, lost)
    return changed(study, np.maximum(study.X, limit))


def differential(rng, n=30):
    """n ER+ tumours a side, and the tenth of 3,000 genes that differ most in their means."""
    X = where("scanb", "er", "ER+").X
    X = X[rng.permutation(len(X))[: 2 * n]][:, rng.permutation(X.shape[1])[:3000]]
    genes = np.argsort(stats.ttest_ind(X[:n], X[n:]).pvalue)[:300]
    return ad.AnnData(X[:, np.sort(genes)], {"half": np.repeat(["a", "b"], n)})


def on_measured(adata):
    is_seen, b = np.isfinite(adata.layers["before"]), in_b(adata)[:, 0]
    is_kept = np.minimum(is_seen[b].mean(0), is_seen[~b].mean(0)) >= 0.8
    return {"layer": "before", "mask_var": is_kept}


def with_copies(adata, rng, share, noise):
    """A share of the rows is measured twice, and all rows are in random order."""
    rows = np.r_[: adata.n_obs, rng.choice(adata.n_obs, int(share * adata.n_obs), replace=False)]
    rows, X = rng.permutation(rows), s.dense(adata)
    study = ad.AnnData(X[rows] + noise * X.std(0) * rng.normal(size=(len(rows), adata.n_vars)))
    study.obs["half"], study.obs["origin"] = adata.obs["half"].to_numpy()[rows], rows
    return study


def shuffled_in_time(rng):
    adata = t.time_series(rng)
    adata.obs["time"] = np.arange(adata.n_obs) % (adata.n_obs // 2)
    return adata[rng.permutation(adata.n_obs)].copy()


@cache
def faults():
    """One study of each kind."""
    cells, bulk, luminal = (where(*part) for part in (CELLS, BULK, LUMINAL))
    mended = "per million", "blooms", "runs", "noisier", "time series", "slide a side"
    found = {
        name: Trap(make, causes, options, name.endswith(mended))
        for name, (make, options, causes) in t.traps(cells, bulk, luminal).items()
    }
    floored, rows = partial(on_tumours, metabolites), {"failed_rows"}
    return found | {
        "failed runs, one detection limit": Trap(floored(), rows, {}, True),
        "failed runs, each metabolite's own limit": Trap(floored(own_limits=True), rows, {}, True),
        "differentially expressed genes": Trap(differential, {"chosen_genes"}),
    }


def on_tumours(change, *arguments, **options):
    tumours = s.most_variable(where(*LUMINAL), 50)
    return lambda rng: change(s.split(tumours, rng), rng, *arguments, **options)


@cache
def versions():
    """Milder and stronger versions of the faults."""
    cells, bulk, chosen = where(*CELLS), where(*BULK), faults()["globin, per million"].arguments
    middling, expressed = chosen["mask_var"], s.most_expressed(cells, 50)
    top = cells[:, np.argsort(-np.asarray(cells.X.mean(0)).ravel())[:60]].copy()
    some_bulk = bulk[:, bulk.var_names.isin(middling) | (np.arange(bulk.n_vars) % 8 == 0)].copy()

    def shallower(depth, rng, scale=np.asarray):
        study = s.thinned(s.split(top, rng), rng, depth=depth)
        return changed(study, scale(t.log_normalised(study).X))

    def uneven(low, rng):
        study = s.split(bulk[:, middling], rng)
        study = s.thinned(study, rng, depth=np.exp(rng.uniform(low, 0, study.n_obs)))
        return changed(study, t.logged(study).X)

    def blood(low, high, rng):
        study = t.with_dominant_gene(s.split(some_bulk, rng), rng, low, high)
        study.obs["total_counts"] = study.X.sum(1)
        return study

    def per_million(high, rng, log=False):
        study = t.proportions(blood(0.1, high, rng))
        return changed(study, np.log2(1e6 * study.X + 1)) if log else study

    def loaded(spread, rng):
        study = intensities(rng)
        return changed(study, study.X + in_b(study) * rng.normal(0, spread, (study.n_obs, 1)))

    def intensities(rng):
        return s.split(ad.AnnData(rng.normal(24, 1.5, 50) + rng.normal(0, 0.6, (200, 50))), rng)

    def failed(n, lost, rng, linear=False):
        study = intensities(rng)
        return t.with_failed_rows(changed(study, 2**study.X) if linear else study, rng, n, lost)

    def metacells(size, shared, rng, genes=expressed):
        return t.metacells(s.split(genes, rng), rng, size, shared)

    fills = {
        "the gene's minimum": lambda seen: np.nanmin(seen, 0) - 1,
        "the gene's mean": lambda seen: np.nanmean(seen, 0),
        "zero": lambda seen: 0,
        "nothing": lambda seen: np.nan,
    }
    depth, composition, rows = {"depth"}, {"composition"}, {"failed_rows"}
    imputed, noise, dependent = {"imputed", "noise"}, {"noise"}, {"dependent_rows"}
    on_counts, by_origin = s.COUNTS | {"layer": "before"}, {"sample_key": "origin"}
    return {
        "log-normalised, 85% of the depth": Trap(partial(shallower, 0.85), depth),
        "log-normalised, 70% of the depth": Trap(partial(shallower, 0.7), depth),
        "log-normalised, 20% of the depth": Trap(partial(shallower, 0.2), depth, {}, on_counts),
        "scaled, 50% of the depth": Trap(
            partial(shallower, 0.5, scale=stats.zscore), depth | noise
        ),
        "logged counts, milder": Trap(partial(uneven, -0.7), depth),
        "logged counts, stronger": Trap(partial(uneven, -3), depth, {}, on_counts),
        "globin 10-40%, per million": Trap(partial(per_million, 0.4), composition, chosen),
        "globin 10-55%, per million": Trap(partial(per_million, 0.55), composition, chosen),
        "globin 10-95%, logged": Trap(partial(per_million, 0.95, log=1), composition, chosen, True),
        "globin, totals as depth_key": Trap(
            partial(blood, 0.2, 0.7), composition, chosen | s.COUNTS, {"depth_key": None}
        ),
        "intensities, loading varies by 0.15": Trap(partial(loaded, 0.15), composition),
        "intensities, loading varies by 0.5": Trap(partial(loaded, 0.5), composition, {}, True),
        "2 failed runs": Trap(partial(failed, 2, 1.0), rows),
        "20 runs lose 25%": Trap(partial(failed, 20, 0.25), rows, {}, True),
        "30 failed runs, not logged": Trap(partial(failed, 30, 0.9, linear=True), rows),
        "8 failed tumours": Trap(
            on_tumours(lambda own, rng: t.with_failed_rows(changed(own, own.X + 10), rng)), rows
        ),
        "2 failed runs, half at the limit": Trap(on_tumours(metabolites, 0.5, True, 2), rows),
        "8 runs lose 70% to the limit": Trap(on_tumours(metabolites, n_failed=8, lost=0.7), rows),
        "imputed, 3 proteins": Trap(on_tumours(t.imputed, 3), imputed),
        "imputed, 25 proteins": Trap(on_tumours(t.imputed, 25), imputed),
        "imputed, a fall of 1.2": Trap(on_tumours(filled, fall=1.2), imputed),
        "imputed, a fall of 2": Trap(on_tumours(filled), imputed, {}, on_measured),
        "imputed, unequal abundances": Trap(on_tumours(filled, fall=3, spread=1.5), imputed),
        **{f"filled with {k}": Trap(on_tumours(filled, own), imputed) for k, own in fills.items()},
        "noisier by 0.5": Trap(on_tumours(t.noisier, 0.5), noise),
        "noisier by 0.7": Trap(on_tumours(t.noisier, 0.7), noise),
        "noisier by 2": Trap(on_tumours(t.noisier, 2), noise, {}, True),
        "time series, 0.15": Trap(partial(t.time_series, lag_correlation=0.15), dependent),
        "time series, 0.8": Trap(partial(t.time_series, lag_correlation=0.8), dependent, {}, True),
        "time series, shuffled": Trap(shuffled_in_time, dependent),
        "slides, blur 0.7": Trap(partial(t.two_slides, blur=0.7), dependent, s.COUNTS),
        "slides, blur 4": Trap(partial(t.two_slides, blur=4), dependent, s.COUNTS, True),
        "slides of 6,400 spots": Trap(partial(t.two_slides, side=80), dependent, s.COUNTS),
        "metacells share 3 of 25": Trap(partial(metacells, 25, 3), dependent),
        "metacells share 6 of 25": Trap(partial(metacells, 25, 6), dependent),
        "metacells share 20 of 25": Trap(partial(metacells, 25, 20), dependent),
        **{
            f"metacells share {n} of 25, 300 genes": Trap(
                partial(metacells, 25, n, genes=s.most_expressed(cells, 300)), dependent
            )
            for n in (5, 6, 8)
        },
        "metacells share none": Trap(partial(metacells, 10, 0), dependent),
        "15% of rows twice": Trap(on_tumours(with_copies, 0.15, 0.3), dependent),
        "all rows twice": Trap(on_tumours(with_copies, 1, 0.6), dependent, {}, by_origin),
    }


@cache
def _screen():
    screen = load("papalexi")
    return screen[:, np.asarray(screen.X.mean(0)).ravel() > 0.25].copy()


@cache
def splits():
    """Name -> (a function of a generator, the fit's arguments). Sound data, split at random."""
    lcl, screen, kang = where(*BULK), _screen(), where("kang", "condition", "ctrl")
    kang.obs["total_counts"] = np.asarray(kang.X.sum(1)).ravel()
    cells = s.most_expressed(where(*CELLS), 100)
    middling = faults()["globin, counts"].arguments["mask_var"]
    bcells = s.most_expressed(where("kang_bcells", "condition", "stim"), 200)
    controls = screen[screen.obs["target"] == "non-targeting"]
    studies = {
        "brca": (where(*LUMINAL), {}),
        "scanb": (s.most_variable(where("scanb", "er", "ER+"), 400), {}),
        "nki": (load("nki"), {}),
        "lcl_counts": (s.most_expressed(lcl, 100), s.COUNTS),
        "lcl_counts, middling genes": (lcl[:, middling], s.COUNTS),
        "kang": (s.most_expressed(kang, 100), s.COUNTS | {"batch_key": "cell_type"}),
        "kang_bcells": (bcells, s.COUNTS | {"batch_key": "donor"}),
        "papalexi": (controls, s.COUNTS | {"batch_key": "replicate"}),
        "pbmc_sorted": (cells, s.COUNTS),
    }
    found = {name: (partial(s.split, adata), options) for name, (adata, options) in studies.items()}
    return found | {
        "ovarian": (partial(s.split_donors, load("ovarian"), "patient"), PLATFORMS),
        "gbm": (partial(s.split_donors, load("gbm"), "patient"), PLATFORMS),
        "pbmc_sorted, shallower": (lambda r: s.thinned(s.split(cells, r), r, depth=0.3), s.COUNTS),
        "brca, one detection limit": (on_tumours(metabolites, n_failed=0), {}),
        "brca, each gene's own limit": (on_tumours(metabolites, 0.25, True, 0), {}),
        "one strong factor": (one_factor, {}),
    }


def one_factor(rng):
    X = 3 * rng.normal(size=(200, 1)) * rng.normal(size=40) + rng.normal(size=(200, 40))
    return s.split(ad.AnnData(X), rng)


@cache
def contrasts():
    """The same for real contrasts, which take no random numbers."""
    brca = {"groupby": "subtype", "reference": "Luminal_A"}
    er = {"groupby": "er", "reference": "ER+"}
    stimulated = s.COUNTS | {"groupby": "condition", "reference": "ctrl", "batch_key": "donor"}
    screen, bcells = _screen(), s.most_expressed(load("kang_bcells"), 200)
    knocked_out = s.COUNTS | {"groupby": "target", "reference": "non-targeting"}
    knocked_out |= {"batch_key": "replicate", "sample_key": "replicate"}
    gbm = {"groupby": "subtype", "reference": load("gbm").obs["subtype"].iloc[0]}
    studies = {
        "brca": (load("brca"), brca),
        "brca, RNA-seq": (load("brca"), brca | {"layer": "rnaseq"}),
        "ovarian": (load("ovarian"), PLATFORMS | {"groupby": "response", "reference": "sensitive"}),
        "gbm": (load("gbm"), PLATFORMS | gbm),
        "nki": (load("nki"), er),
        **{f"scanb, {n} genes": (s.most_variable(load("scanb"), n), er) for n in (50, 400, 2000)},
        "kang_bcells": (bcells, stimulated),
        "kang_bcells, donors as samples": (bcells, stimulated | {"sample_key": "donor"}),
        **{
            f"papalexi, {gene}": (screen, knocked_out | {"group": gene})
            for gene in ("IFNGR1", "JAK2", "STAT1", "ATF2")
        },
    }
    return {name: (lambda _, own=own: own, options) for name, (own, options) in studies.items()}


def simulations():
    """The same for simulations, which take a seed and hold their own arguments."""
    found = {}
    for genes, rows, n in (50, 400, 3), (100, 30, 1), (300, 50, 8), (1000, 500, 1):
        make = partial(scenarios.paper, n_genes=genes, n_rows=rows, n_sources=n, n_changes=20)
        found[f"`simulate({genes}, {rows}, n_sources={n})`"] = make
    for genes, rows, n in (30, 100, 8), (80, 500, 3), (300, 300, 1):
        make = partial(scenarios.counts, n_genes=genes, n_cells=n * rows, n_sources=n, n_changes=10)
        found[f"`simulate_counts({genes}, {rows}, n_sources={n})`"] = make
    others = "different_means three_platforms paired one_condition_per_source coexpressed"
    others += " with_covariate lost_links sparse_counts two_cell_types"
    found |= {name.replace("_", " "): getattr(scenarios, name) for name in others.split()}
    design = {"groupby": "condition", "reference": "control"}
    return {name: (make, design) for name, make in found.items()}
