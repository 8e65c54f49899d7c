"""How well `dnpn.tl.modules` finds planted modules, and its false alarms, beside its peers.

python -m benchmarks.modules [--runs N] [words of the rows to run]

The peers need R's WGCNA. They define no test of their own modules' change, so both get the
permutation test of dispersion that DiffCoEx's authors suggest (Tesson et al. 2010).
"""

import time
from functools import cache, partial

import numpy as np
from dnpn.r_bridge._session import call
from scipy import stats

import dnpn

from .calibration import quietly
from .real import studies
from .report import run_tables

FDR = 0.1
TUMOURS = "ER+ tumours, 800 genes"
# Each gives every gene the number of its module, or 0. Both use the usual power of 6.
_WGCNA = """
function(X, second) {
  cor <- WGCNA::cor
  fit <- do.call(WGCNA::blockwiseModules, list(X, numericLabels = TRUE, nThreads = 1))
  as.numeric(fit$colors)
}
"""
_DIFFCOEX = """
function(X, second) {
  signed_squares <- function(rows) {
    r <- stats::cor(X[rows, ], method = "spearman")
    r * abs(r)
  }
  adjacency <- (abs(signed_squares(second == 1) - signed_squares(second == 0)) / 2)^(6 / 2)
  distances <- WGCNA::TOMdist(adjacency, verbose = 0)
  tree <- stats::hclust(stats::as.dist(distances), "average")
  labels <- dynamicTreeCut::cutreeDynamic(
    tree, distM = distances, deepSplit = TRUE, pamRespectsDendro = FALSE, verbose = 0
  )
  if (all(labels == 0)) return(as.numeric(labels))
  as.numeric(WGCNA::mergeCloseModules(X, labels, cutHeight = 0.2, verbose = 0)$colors)
}
"""
_ATTACH = "function() suppressMessages(utils::capture.output(library(WGCNA)))"


@cache
def tumours():
    scanb = studies().load("scanb")
    return studies().most_variable(scanb[scanb.obs["er"] == "ER+"], 800)


def split_tumours(rng, share=0.5):
    return studies().split(tumours(), rng, share)


def ours(adata, seed):
    """Each module's genes as a mask, whether it changes significantly, and the CPU seconds."""
    began = time.process_time()
    with quietly():
        dnpn.tl.modules(adata, **studies().HALVES, rng=seed, n_jobs=1)
    seconds, table = time.process_time() - began, dnpn.get.modules(adata)
    weights = adata.varm["dnpn_modules"][table["module"]]
    return weights.to_numpy().T != 0, (table["qvalue"] <= FDR).to_numpy(), seconds


def peer(code, adata, seed):
    """As `ours`. The time leaves out the test."""
    X, second = studies().dense(adata), (adata.obs["half"] == "b").to_numpy()
    call(_ATTACH, len)
    began = time.process_time()
    labels = np.array(call(code, list, X=X, second=second.astype(float)))
    seconds, rng = time.process_time() - began, np.random.default_rng(seed)
    members = np.unique(labels[labels > 0])[:, None] == labels
    pvalues = [dispersion_pvalue(X[:, genes], second, rng) for genes in members]
    return members, stats.false_discovery_control(pvalues) <= FDR, seconds


def dispersion_pvalue(X, second, rng, n_permutations=199):
    """Of the summed squared differences between the two conditions' rank correlations."""
    ranks = stats.rankdata(X, axis=0).astype(np.float32)

    def dispersion(labels):
        first, other = (np.corrcoef(ranks[rows].T, dtype=np.float32) for rows in (labels, ~labels))
        return np.nansum(np.square(first - other))

    drawn = np.array([dispersion(rng.permutation(second)) for _ in range(n_permutations)])
    return (1 + np.sum(drawn >= dispersion(second))) / (1 + n_permutations)


def overlaps(tool, plant, seed, share=0.5):
    """Jaccard's index with the planted genes: of the best significant module, and of the best."""
    rng = np.random.default_rng(seed)
    adata = getattr(studies(), plant)(split_tumours(rng, share), rng)
    members, is_changed, _ = tool(adata, seed)
    planted = adata.var["changed"].to_numpy()
    overlap = (members & planted).sum(axis=1) / (members | planted).sum(axis=1)
    return {"significant": overlap[is_changed].max(initial=0), "any": overlap.max(initial=0)}


def compared(tool, seed):
    """Each column has a study of its own."""
    figures = {
        f"{plant}, {which}": overlap
        for plant in ("new_module", "weakened_module")
        for which, overlap in overlaps(tool, plant, seed).items()
    }
    _, is_changed, seconds = tool(split_tumours(np.random.default_rng(seed)), seed)
    return figures | {"false alarms": is_changed.any(), "CPU seconds": seconds}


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


if __name__ == "__main__":
    tools = {"dnpn": ours, "WGCNA": partial(peer, _WGCNA), "DiffCoEx": partial(peer, _DIFFCOEX)}
    planted = {
        "new module": partial(overlaps, ours, "new_module"),
        "new module, in a quarter of the rows": partial(overlaps, ours, "new_module", share=0.25),
        "weakened module": partial(overlaps, ours, "weakened_module"),
    }
    run_tables(
        __doc__,
        {
            "planted": (50, planted),
            "null": (100, {name: partial(false_alarms, name) for name in null_studies()}),
            "peers": (20, {name: partial(compared, tool) for name, tool in tools.items()}),
        },
    )
