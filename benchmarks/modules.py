"""How well `dnpn.tl.modules` finds planted modules, and its false alarms, beside its peers.

python -m benchmarks.modules

The peers need R's WGCNA, and take long. `peers --only dnpn` measures our row alone.
"""

from functools import cache, partial

import numpy as np

import dnpn

from . import module_peers as peers
from .calibration import quietly
from .module_peers import FDR
from .real import BULK, CELLS, studies
from .report import Table, means, write_tables

TUMOURS = "ER+ tumours, 800 genes"
N_PLANTED = 40  # in the comparison, since WGCNA's tutorial allows no module of under 30 genes


@cache
def tumours():
    scanb = studies().load("scanb")
    return studies().most_variable(scanb[scanb.obs["er"] == "ER+"], 800)


def split_tumours(rng, share=0.5):
    return studies().split(tumours(), rng, share)


def new_module(adata, rng, **options):
    return studies().new_module(adata, rng, **options)


def weakened_module(adata, rng):
    return studies().weakened_module(adata, rng)


def scattered_genes(adata, rng):
    """In the group, random genes keep their correlations with each other, and lose all others."""
    genes = rng.choice(adata.n_vars, N_PLANTED, replace=False)
    X, rows = studies().dense(adata), np.flatnonzero(adata.obs["half"] == "b")
    X[np.ix_(rows, genes)] = X[np.ix_(rng.permutation(rows), genes)]
    adata.X, adata.var["changed"] = X, np.isin(np.arange(adata.n_vars), genes)
    return adata


def ours(adata, seed):
    """What the functions of `module_peers` return."""
    with quietly():
        dnpn.tl.modules(adata, **studies().HALVES, rng=seed, n_jobs=1)
    table = dnpn.get.modules(adata)
    weights = adata.varm["dnpn_modules"][table["module"]]
    return weights.to_numpy().T != 0, {"its own": (table["qvalue"] <= FDR).to_numpy()}


def peer(find, adata, seed):
    is_group = (adata.obs["half"] == "b").to_numpy()
    return find(studies().dense(adata), is_group, np.random.default_rng(seed))


def overlaps(tool, plant, seed, share=0.5):
    """Jaccard's index with the planted genes: of the best module that each test calls changed,
    and of the best of all."""
    rng = np.random.default_rng(seed)
    adata = plant(split_tumours(rng, share), rng)
    (members, verdicts), planted = tool(adata, seed), adata.var["changed"].to_numpy()
    overlap = (members & planted).sum(axis=1) / (members | planted).sum(axis=1)
    by_test = {test: overlap[is_changed].max(initial=0) for test, is_changed in verdicts.items()}
    return by_test | {"any": overlap.max(initial=0)}


def found(plant, seed, **options):
    figures = overlaps(ours, plant, seed, **options)
    return {"Best significant module": figures["its own"], "Best of any": figures["any"]}


def any_changed(tool, seed):
    _, verdicts = tool(split_tumours(np.random.default_rng(seed)), seed)
    return {test: is_changed.any() for test, is_changed in verdicts.items()}


CHANGES = {
    "New": partial(new_module, n=N_PLANTED),
    "Weakened": weakened_module,
    "Scattered": scattered_genes,
}
TOOLS = {
    "dnpn": ours,
    "WGCNA in each condition": partial(peer, peers.wgcna_in_each_condition),
    "WGCNA on all rows": partial(peer, peers.wgcna_on_all_rows),
    "DiffCoEx": partial(peer, peers.diffcoex),
    "DiffCoEx, cut higher": partial(peer, partial(peers.diffcoex, height=np.nan)),
    "Average linkage": partial(peer, peers.average_linkage),
}


def compared(run):
    """All tools get the same studies. A tool with several tests has a row for each."""
    for name, tool in TOOLS.items():
        if run.only in name:
            changes = [run.means(partial(overlaps, tool, plant)) for plant in CHANGES.values()]
            alarms = run.means(partial(any_changed, tool))
            for test, share in alarms.items():
                cells = (f"{mean[test]:.2f} ({mean['any']:.2f})" for mean in changes)
                yield f"{name}, {test}" if len(alarms) > 1 else name, *cells, f"{share:.0%}"


@cache
def null_studies():
    return {TUMOURS: (split_tumours, {})} | studies().null_studies()


def false_alarms(name, seed):
    make, arguments = null_studies()[name]
    adata = make(np.random.default_rng(seed))
    with quietly():
        dnpn.tl.modules(adata, **studies().HALVES, **arguments, rng=seed, n_jobs=1)
    return {
        "modules": len(dnpn.get.modules(adata)),
        "any module changes": len(dnpn.get.modules(adata, fdr=FDR)) > 0,
        "any pair changes": len(dnpn.get.module_pairs(adata, fdr=FDR)) > 0,
    }


TABLES = {
    "splits": means(
        "Random splits",
        {"modules": ".1f", "any module changes": ".2f", "any pair changes": ".2f"},
        {name: partial(false_alarms, name) for name in (TUMOURS, *BULK, *CELLS)},
        n_runs=100,
    ),
    "planted": means(
        "Planted change",
        {"Best significant module": ".2f", "Best of any": ".2f"},
        {
            "new module": partial(found, new_module),
            "new module, in a quarter of the rows": partial(found, new_module, share=0.25),
            "weakened module": partial(found, weakened_module),
        },
        n_runs=50,
    ),
    "peers": Table(["Tool", *CHANGES, "False alarms"], compared, n_runs=20),
}

if __name__ == "__main__":
    write_tables(__doc__, TABLES)
