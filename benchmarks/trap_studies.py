"""The studies of `benchmarks.traps`: the shared traps, other versions of them, and sound data."""

import importlib
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

import anndata as ad
import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[2] / "shared"))
s, t = importlib.import_module("studies"), importlib.import_module("traps")
load = cache(s.load)


@dataclass(frozen=True)
class Trap:
    make: Callable  # of a generator
    causes: set
    arguments: dict = field(default_factory=dict)
    has_remedy: bool = False  # whether the table of remedies follows it
    mend: Callable | None = None  # from and to (adata, arguments), if the remedy is not code
    is_version: bool = True  # a milder or stronger version of a shared trap


def where(name, column, label):
    return load(name)[load(name).obs[column] == label].copy()


def changed(adata, X):
    return ad.AnnData(X, adata.obs.copy(), adata.var)


def in_b(adata):
    return (adata.obs["half"] == "b").to_numpy()[:, None]


def keeping(adata, change):
    """The changed study, with the values from before in a layer."""
    after = change(adata)
    after.layers["counts"] = s.dense(adata)
    return after


def on_counts(adata, arguments):
    return adata, arguments | s.COUNTS | {"layer": "counts"}


def filled(adata, rng, fill, n=10, fall=2.0, spread=0.0):
    """n proteins fall in "b", and the lowest values are lost, then filled in by `fill`."""
    X = s.dense(adata)
    X = (X - X.mean(0)) / X.std(0) + rng.normal(0, spread, adata.n_vars)
    X[:, rng.choice(adata.n_vars, n, replace=False)] -= fall * in_b(adata)
    limit = -1.5 * np.hypot(1, spread / 2)
    seen = 20 + np.where(limit > X, np.nan, X)
    seen = seen[:, np.isfinite(seen).sum(0) > 20]
    study = ad.AnnData(np.where(np.isnan(seen), fill(seen, rng), seen), adata.obs[["half"]])
    study.layers["measured"] = seen
    return study


def perseus(seen, rng):
    return np.nanmean(seen, 1)[:, None] + np.nanstd(seen, 1)[:, None] * rng.normal(
        -1.8, 0.3, seen.shape
    )


def on_measured(adata, arguments):
    is_seen, b = np.isfinite(adata.layers["measured"]), in_b(adata)[:, 0]
    is_kept = np.minimum(is_seen[b].mean(0), is_seen[~b].mean(0)) >= 0.8
    return adata, arguments | {"layer": "measured", "mask_var": is_kept}


def with_copies(adata, rng, share, noise):
    """A share of the rows is measured twice, and all rows are in random order."""
    rows = np.r_[: adata.n_obs, rng.choice(adata.n_obs, int(share * adata.n_obs), replace=False)]
    rows, X = rng.permutation(rows), s.dense(adata)
    study = ad.AnnData(X[rows] + noise * X.std(0) * rng.normal(size=(len(rows), adata.n_vars)))
    study.obs["half"], study.obs["origin"] = adata.obs["half"].to_numpy()[rows], rows
    return study


def shuffled_in_time(adata, rng):
    adata.obs["time"] = np.arange(adata.n_obs) % (adata.n_obs // 2)
    return adata[rng.permutation(adata.n_obs)].copy()


@cache
def traps():
    cells, bulk = (
        where("pbmc_sorted", "cell_type", "T cell"),
        where("lcl_counts", "population", "YRI"),
    )
    luminal = where("brca", "subtype", "Luminal_A")
    given = t.traps(cells, bulk, luminal)
    found = {
        name: Trap(make, causes, options, is_version=False)
        for name, (make, options, causes) in given.items()
    }
    for name in (
        "globin, per million",
        "proportions, one taxon blooms",
        "failed runs",
        "poor runs",
        "one side noisier",
        "time series",
        "one slide a side",
    ):
        found[name] = replace(found[name], has_remedy=True)

    middling = given["globin, counts"][1]["mask_var"]
    top = cells[:, np.argsort(-np.asarray(cells.X.mean(0)).ravel())[:60]].copy()
    tumours, expressed = s.most_variable(luminal, 50), s.most_expressed(cells, 50)
    some_bulk = bulk[:, bulk.var_names.isin(middling) | (np.arange(bulk.n_vars) % 8 == 0)].copy()

    def shallower(depth, rng, change=t.log_normalised):
        return keeping(s.thinned(s.split(top, rng), rng, depth=depth), change)

    def scaled(adata):
        X = s.dense(t.log_normalised(adata))
        return changed(adata, (X - X.mean(0)) / X.std(0))

    def uneven(low, rng):
        study = s.split(bulk[:, middling], rng)
        study = s.thinned(study, rng, depth=np.exp(rng.uniform(low, 0, study.n_obs)))
        return keeping(study, lambda own: changed(own, t.logged(own).X))

    def blood(low, high, rng):
        study = t.with_dominant_gene(s.split(some_bulk, rng), rng, low, high)
        study.obs["total_counts"] = study.X.sum(1)
        return study

    def per_million(low, high, rng, log=False):
        study = t.proportions(blood(low, high, rng))
        return changed(study, np.log2(1e6 * study.X + 1)) if log else study

    def loaded(spread, rng):
        study = intensities(rng)
        return changed(study, study.X + in_b(study) * rng.normal(0, spread, (study.n_obs, 1)))

    def intensities(rng):
        return s.split(ad.AnnData(rng.normal(24, 1.5, 50) + rng.normal(0, 0.6, (200, 50))), rng)

    def failed(n, lost, rng, linear=False):
        study = intensities(rng)
        return t.with_failed_rows(changed(study, 2**study.X) if linear else study, rng, n, lost)

    def on_tumours(change, *arguments, **options):
        return lambda rng: change(s.split(tumours, rng), rng, *arguments, **options)

    def metacells(size, shared, rng):
        return t.metacells(s.split(expressed, rng), rng, size, shared)

    fills = {
        "the gene's minimum": lambda seen, rng: np.nanmin(seen, 0) - 1,
        "the gene's mean": lambda seen, rng: np.nanmean(seen, 0),
        "zero": lambda seen, rng: 0,
        "nothing": lambda seen, rng: np.nan,
    }
    depth, composition, rows = {"depth"}, {"composition"}, {"failed_rows"}
    imputed, noise, dependent = {"imputed", "noise"}, {"noise"}, {"dependent_rows"}
    chosen = {"mask_var": middling}
    return found | {
        "log-normalised, 85% of the depth": Trap(partial(shallower, 0.85), depth),
        "log-normalised, 70% of the depth": Trap(partial(shallower, 0.7), depth),
        "log-normalised, 20% of the depth": Trap(
            partial(shallower, 0.2), depth, {}, True, on_counts
        ),
        "scaled, 50% of the depth": Trap(partial(shallower, 0.5, change=scaled), depth | noise),
        "logged counts, milder": Trap(partial(uneven, -0.7), depth),
        "logged counts, stronger": Trap(partial(uneven, -3), depth, {}, True, on_counts),
        "globin 10-40%, per million": Trap(partial(per_million, 0.1, 0.4), composition, chosen),
        "globin 10-55%, per million": Trap(partial(per_million, 0.1, 0.55), composition, chosen),
        "globin 10-95%, logged": Trap(
            partial(per_million, 0.1, 0.95, log=True), composition, chosen, True
        ),
        "globin, totals as depth_key": Trap(
            partial(blood, 0.2, 0.7),
            composition,
            chosen | s.COUNTS,
            True,
            lambda adata, arguments: (adata, arguments | {"depth_key": None}),
        ),
        "intensities, loading varies by 0.15": Trap(partial(loaded, 0.15), composition),
        "intensities, loading varies by 0.5": Trap(partial(loaded, 0.5), composition, {}, True),
        "2 failed runs": Trap(partial(failed, 2, 1.0), rows),
        "20 runs lose 25%": Trap(partial(failed, 20, 0.25), rows, {}, True),
        "30 failed runs, not logged": Trap(partial(failed, 30, 0.9, linear=True), rows),
        "8 failed tumours": Trap(
            on_tumours(lambda own, rng: t.with_failed_rows(changed(own, own.X + 10), rng)), rows
        ),
        "imputed, 3 proteins": Trap(on_tumours(t.imputed, 3), imputed),
        "imputed, 25 proteins": Trap(on_tumours(t.imputed, 25), imputed),
        "imputed, a fall of 1.2": Trap(on_tumours(filled, perseus, fall=1.2), imputed),
        "imputed, a fall of 2": Trap(on_tumours(filled, perseus), imputed, {}, True, on_measured),
        "imputed, unequal abundances": Trap(
            on_tumours(filled, perseus, fall=3, spread=1.5), imputed
        ),
        **{
            f"filled with {name}": Trap(on_tumours(filled, fill), imputed)
            for name, fill in fills.items()
        },
        "noisier by 0.5": Trap(on_tumours(t.noisier, 0.5), noise),
        "noisier by 0.7": Trap(on_tumours(t.noisier, 0.7), noise),
        "noisier by 2": Trap(on_tumours(t.noisier, 2), noise, {}, True),
        "time series, 0.15": Trap(partial(t.time_series, lag_correlation=0.15), dependent),
        "time series, 0.8": Trap(partial(t.time_series, lag_correlation=0.8), dependent, {}, True),
        "time series, shuffled": Trap(
            lambda rng: shuffled_in_time(t.time_series(rng), rng), dependent
        ),
        "slides, blur 0.7": Trap(partial(t.two_slides, blur=0.7), dependent, s.COUNTS),
        "slides, blur 4": Trap(partial(t.two_slides, blur=4), dependent, s.COUNTS, True),
        "slides of 6,400 spots": Trap(partial(t.two_slides, side=80), dependent, s.COUNTS),
        "metacells share 3 of 25": Trap(partial(metacells, 25, 3), dependent),
        "metacells share 6 of 25": Trap(partial(metacells, 25, 6), dependent),
        "metacells share 20 of 25": Trap(partial(metacells, 25, 20), dependent),
        "metacells share none": Trap(partial(metacells, 10, 0), dependent),
        "15% of rows twice": Trap(on_tumours(with_copies, 0.15, 0.3), dependent),
        "all rows twice": Trap(
            on_tumours(with_copies, 1, 0.6),
            dependent,
            {},
            True,
            lambda adata, arguments: (adata, arguments | {"sample_key": "origin"}),
        ),
    }


def _by_patient(adata, rng):
    return s.split_donors(adata, "patient", rng)


PLATFORMS = {"batch_key": "platform", "sample_key": "patient"}


def _screen():
    screen = load("papalexi")
    return screen[:, np.asarray(screen.X.mean(0)).ravel() > 0.25].copy()


@cache
def splits():
    """Name -> (a function of a generator, the fit's arguments). Sound data, split at random."""
    lcl, screen = where("lcl_counts", "population", "YRI"), _screen()
    kang = where("kang", "condition", "ctrl")
    kang.obs["total_counts"] = np.asarray(kang.X.sum(1)).ravel()
    cells = s.most_expressed(where("pbmc_sorted", "cell_type", "T cell"), 100)
    studies = {
        "brca": (where("brca", "subtype", "Luminal_A"), {}),
        "scanb": (s.most_variable(where("scanb", "er", "ER+"), 400), {}),
        "nki": (load("nki"), {}),
        "lcl_counts": (s.most_expressed(lcl, 100), s.COUNTS),
        "lcl_counts, middling genes": (
            lcl[:, traps()["globin, counts"].arguments["mask_var"]],
            s.COUNTS,
        ),
        "kang": (s.most_expressed(kang, 100), s.COUNTS | {"batch_key": "cell_type"}),
        "kang_bcells": (
            s.most_expressed(where("kang_bcells", "condition", "stim"), 200),
            s.COUNTS | {"batch_key": "donor"},
        ),
        "papalexi": (
            screen[screen.obs["target"] == "non-targeting"],
            s.COUNTS | {"batch_key": "replicate"},
        ),
        "pbmc_sorted": (cells, s.COUNTS),
    }
    return {
        name: (partial(s.split, adata), options) for name, (adata, options) in studies.items()
    } | {
        "ovarian": (partial(_by_patient, load("ovarian")), PLATFORMS),
        "gbm": (partial(_by_patient, load("gbm")), PLATFORMS),
        "pbmc_sorted, shallower": (
            lambda rng: s.thinned(s.split(cells, rng), rng, depth=0.3),
            s.COUNTS,
        ),
        "one strong factor": (
            lambda rng: s.split(
                ad.AnnData(
                    3 * rng.normal(size=(200, 1)) * rng.normal(size=40) + rng.normal(size=(200, 40))
                ),
                rng,
            ),
            {},
        ),
    }


@cache
def contrasts():
    """The same for real contrasts, which take no random numbers."""
    brca = {"groupby": "subtype", "reference": "Luminal_A"}
    er = {"groupby": "er", "reference": "ER+"}
    stimulated = s.COUNTS | {"groupby": "condition", "reference": "ctrl", "batch_key": "donor"}
    screen, bcells = _screen(), s.most_expressed(load("kang_bcells"), 200)
    knocked_out = s.COUNTS | {
        "groupby": "target",
        "reference": "non-targeting",
        "batch_key": "replicate",
        "sample_key": "replicate",
    }
    studies = {
        "brca": (load("brca"), brca),
        "brca, RNA-seq": (load("brca"), brca | {"layer": "rnaseq"}),
        "ovarian": (load("ovarian"), PLATFORMS | {"groupby": "response", "reference": "sensitive"}),
        "gbm": (
            load("gbm"),
            PLATFORMS | {"groupby": "subtype", "reference": load("gbm").obs["subtype"].iloc[0]},
        ),
        "nki": (load("nki"), er),
        **{f"scanb, {n} genes": (s.most_variable(load("scanb"), n), er) for n in (50, 400, 2000)},
        "kang_bcells": (bcells, stimulated),
        "kang_bcells, donors as samples": (bcells, stimulated | {"sample_key": "donor"}),
        **{
            f"papalexi, {gene}": (screen, knocked_out | {"group": gene})
            for gene in ("IFNGR1", "JAK2", "STAT1", "ATF2")
        },
    }
    return {
        name: (lambda rng, own=adata: own, options) for name, (adata, options) in studies.items()
    }
