"""Whether the axes of `dnpn.tl.modules` are real, and whether the right column explains them.

python -m benchmarks.axes
"""

import importlib.util
import time
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np

import dnpn
from dnpn.modules import analysis
from dnpn.modules.explain import Explainer
from dnpn.result.stored import MODULES
from dnpn.tl._explain import stored_explainer

from .calibration import quietly
from .module_peers import FDR
from .modules import null_studies, split_tumours
from .real import studies
from .report import Table, means, write_tables

RANDOM = [f"random_{k}" for k in range(20)]
SCANB = {"groupby": "er", "reference": "ER+", "n_top_genes": 2000}


@cache
def designs():
    spec = importlib.util.spec_from_file_location(
        "designs", Path(studies().__file__).with_stem("designs")
    )
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def analysed(adata, seed=0, **arguments):
    with quietly():
        dnpn.tl.modules(adata, **(studies().HALVES | arguments), rng=seed, n_jobs=1)
    return adata


def has_findings(adata):
    return len(dnpn.get.modules(adata, fdr=FDR)) + len(dnpn.get.module_pairs(adata, fdr=FDR)) > 0


def is_named(adata, column):
    checks = dnpn.get.checks(adata).query("check == 'explained'")
    return checks["finding"].str.contains(repr(column), regex=False).any()


@cache
def tumour_modules():
    genes, table = dnpn.get.module_genes(split_once()), dnpn.get.modules(split_once())
    pooled = table["module"][table["found_by"] == "pooled"]
    return [list(genes["gene"][genes["module"] == name]) for name in pooled]


def some_modules(rng, n):
    return [tumour_modules()[k] for k in rng.choice(len(tumour_modules()), n, replace=False)]


@cache
def scanb():
    return analysed(studies().load("scanb"), **SCANB)


# False alarms


def spread_module(rng):
    adata = split_tumours(rng)
    return designs().spread(adata, *some_modules(rng, 1), np.where(adata.obs["half"] == "b", 2, 1))


def any_axis(name, seed):
    make, arguments = null_studies().get(name, (spread_module, {}))
    adata = analysed(make(np.random.default_rng(seed)), seed, **arguments)
    return {"any axis": len(dnpn.get.axes(adata)) > 0}


@cache
def split_once():
    return analysed(split_tumours(np.random.default_rng(0)))


def with_random_columns(adata, seed):
    """The modules use no other column, so one analysis serves for all draws of these.

    Half are numbers, and half have two, three or ten levels.
    """
    rng = np.random.default_rng(seed)
    for k, name in enumerate(RANDOM):
        labels = rng.integers((2, 3, 10)[k % 3], size=adata.n_obs).astype(str)
        adata.obs[name] = labels if k % 2 else rng.normal(size=adata.n_obs)
    return adata


def explained_by_chance(seed):
    table = dnpn.tl.explain(with_random_columns(split_once(), seed), RANDOM)
    return {"share of runs": (table["qvalue"] <= FDR).any()}


def named_by_chance(seed):
    adata = with_random_columns(scanb().copy(), seed)
    best, _ = stored_explainer(adata, MODULES.key, MODULES.load(adata, MODULES.key)).best_columns()
    return {"share of runs": not set(RANDOM).isdisjoint(best.names)}


# Planted causes


def mixture(seed):
    rng = np.random.default_rng(seed)
    adata = analysed(designs().with_mixture(split_tumours(rng), some_modules(rng, 4), rng), seed)
    b = adata[adata.obs["half"] == "b"]
    places = b.obsm["dnpn_modules_axes"]
    follows = places.shape[1] > 0 and abs(places["axis_1"].corr(b.obs["mix"])) >= 0.8
    with quietly():
        is_first = dnpn.tl.explain(adata)["column"][0] == "mix"
    return {
        "the first axis follows it": follows,
        "`mix` comes first": is_first,
        "both": follows and is_first,
        "a second axis": places.shape[1] > 1,
    }


def sequencing_run(X, has_it, rng):
    """It moves each gene, by half a standard deviation or so."""
    return X + np.outer(has_it, rng.normal(0, 0.5, X.shape[1]) * X.std(axis=0))


def sex(X, has_it, rng):
    """Twelve genes are on in one sex and off in the other, and follow nothing else."""
    genes = rng.choice(X.shape[1], 12, replace=False)
    X[:, genes] = np.outer(has_it, rng.choice([-4, 4], 12)) + rng.normal(size=(len(X), 12))
    return X


def uneven(effect, rng):
    """Half of "b" and 5% of "a" have a label with this effect."""
    adata = split_tumours(rng)
    has_it = rng.random(adata.n_obs) < np.where(adata.obs["half"] == "b", 0.5, 0.05)
    adata.X = effect(studies().dense(adata), has_it, rng)
    adata.obs["label"] = np.where(has_it, "one", "other")
    return adata, "label", {}


@cache
def sorted_cells():
    pbmc = studies().load("pbmc_sorted")
    return studies().most_expressed(pbmc[pbmc.obs["cell_type"].isin(["T cell", "B cell"])], 200)


def cell_types(arguments, rng):
    """T and B cells, 50:50 in "a" and 95:5 in "b"."""
    cells = sorted_cells()
    t, b = (
        rng.permutation(np.flatnonzero(cells.obs["cell_type"] == x)) for x in ("T cell", "B cell")
    )
    adata = cells[np.r_[t[:200], b[:200], t[200:580], b[200:220]]].copy()
    adata.obs["half"] = np.repeat(["a", "b"], 400)
    return adata, "cell_type", arguments


def recorded(make, run):
    """Shares of the runs with findings, but for the first."""
    mean = run.means(partial(recorded_once, make))
    return f"{mean.iloc[0]:.2f}", *(f"{share / mean.iloc[0]:.2f}" for share in mean.iloc[1:])


def recorded_once(make, seed):
    adata, column, arguments = make(np.random.default_rng(seed))
    if not has_findings(analysed(adata, seed, **arguments)):
        return dict.fromkeys(RECORDED, False)
    with quietly():
        table = dnpn.tl.explain(adata)
        figures = True, is_named(adata, column), table["column"][0] == column
        eval(table.attrs["call"] or "None", {"dnpn": dnpn, "adata": adata})
    return dict(zip(RECORDED, [*figures, has_findings(adata)], strict=True))


RECORDED = "has findings", "named unasked", "first in `explain`", "findings after its call"
CAUSES = {
    "a sequencing run": partial(uneven, sequencing_run),
    "sex": partial(uneven, sex),
    "cell types, counts": partial(cell_types, {"method": "counts", "depth_key": "total_counts"}),
    "cell types, ranks": partial(cell_types, {}),
}


# SCAN-B


def real_axes(run):
    adata = scanb()
    with quietly():
        other = dnpn.tl.replicate(adata, studies().load("nki"), n_jobs=1).query("kind == 'axis'")
    explained = dnpn.tl.explain(adata, ["subtype", "age"]).set_index(["axis", "column"])[
        "explained"
    ]
    for row, again in zip(dnpn.get.axes(adata).itertuples(), other.itertuples(), strict=True):
        shares = (f"{x:.0%}" for x in (row.share, *explained[row.axis][["subtype", "age"]]))
        there = f"{2 ** (again.effect_other * np.sign(again.effect)):.1f}", f"{again.qvalue:.2g}"
        yield row.axis, row.varies_more_in, f"{row.ratio:.1f}", *shares, *there
    yield "all", "", "", "", *(f"{x:.0%}" for x in explained["all"][["subtype", "age"]]), "", ""
    print(f"The summary has {len(repr(dnpn.get.result(adata)).splitlines())} lines.")


def added_time(run):
    """Processor time, as a share of that of the rest of `dnpn.tl.modules`."""
    spent = []

    def timed(function):
        def wrapped(*arguments):
            began, result = time.process_time(), function(*arguments)
            spent.append(time.process_time() - began)
            return result

        return wrapped

    adata = scanb().copy()  # after which nothing is left to compile
    with (
        mock.patch.object(analysis, "find_axes", timed(analysis.find_axes)),
        mock.patch.object(Explainer, "best_columns", timed(Explainer.best_columns)),
    ):
        for _ in range(run.n_runs):
            timed(partial(analysed, **SCANB))(adata)
            timed(dnpn.tl.explain)(adata)
    axes, unasked, whole, asked = np.reshape(spent, (-1, 4)).sum(axis=0)
    shares = np.array([axes, unasked, asked]) / (whole - axes - unasked)
    yield "SCAN-B, 2,000 genes", *(f"{share:.0%}" for share in shares)


TABLES = {
    "scanb": Table(
        [
            "Axis",
            "varies more in",
            "ratio",
            "share",
            "`subtype`",
            "`age`",
            "ratio in NKI",
            "q in NKI",
        ],
        real_axes,
    ),
    "splits": means(
        "Random splits",
        {"any axis": ".2f"},
        {
            name: partial(any_axis, name)
            for name in (*null_studies(), "ER+ tumours, a module spread")
        },
        n_runs=100,
    ),
    "columns": means(
        "Twenty random columns",
        {"share of runs": ".2f"},
        {
            "any has q <= 0.1, in a split of the ER+ tumours": explained_by_chance,
            "any is named unasked, in SCAN-B": named_by_chance,
        },
        n_runs=100,
    ),
    "mixture": means(
        "Planted",
        dict.fromkeys(
            ("the first axis follows it", "`mix` comes first", "both", "a second axis"), ".2f"
        ),
        {"a mix of four modules": mixture},
        n_runs=50,
    ),
    "recorded": Table(
        ["Uneven", *RECORDED],
        lambda run: (
            (name, *recorded(make, run)) for name, make in CAUSES.items() if run.only in name
        ),
        n_runs=20,
    ),
    "time": Table(["Added time", "axes", "the unasked check", "`explain`"], added_time, n_runs=5),
}

if __name__ == "__main__":
    write_tables(__doc__, TABLES)
