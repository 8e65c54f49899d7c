"""Other ways to find modules that change, each with the settings of its own tutorial.

Each takes the values (rows x genes), which rows are the group's, and a generator. It returns its
modules as masks of the genes, and which of them it calls changed, by the name of the rule that says
so. All but `average_linkage` need R's WGCNA.
"""

from functools import cache

import numpy as np
from dnpn.r_bridge._session import call, read_array
from scipy import stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

FDR = 0.1
N_PERMUTATIONS = 199  # so that a few of some ten modules can pass a correction at `FDR`
N_TREES = 39  # of shuffled labels; one p-value is compared with `FDR`, which so few allow exactly
# modulePreservation's default is 100. It uses only their mean and spread, and they are slow.
N_PRESERVATION_PERMUTATIONS = 10
SMALLEST_BRANCH = 5  # dnpn's smallest module

# WGCNA collects garbage after every step, which is most of its time here and changes no result.
_ATTACH = """
function() {
  utils::capture.output(library(WGCNA))
  foreach::registerDoSEQ()
  unlockBinding("gc", baseenv())
  assign("gc", function(...) matrix(0, 2, 6), baseenv())
}
"""
# The tutorial takes the lowest power whose scale-free fit reaches 0.9. Where none does, the
# package's FAQ advises 6 for an unsigned network of over 40 samples.
_WGCNA = """
function(X) {
  utils::capture.output(power <- WGCNA::pickSoftThreshold(X, RsquaredCut = 0.9)$powerEstimate)
  cor <- WGCNA::cor
  options <- list(
    X, power = if (is.na(power)) 6 else power, TOMType = "unsigned", minModuleSize = 30,
    reassignThreshold = 0, mergeCutHeight = 0.25, numericLabels = TRUE, pamRespectsDendro = FALSE,
    nThreads = 1
  )
  as.numeric(do.call(WGCNA::blockwiseModules, options)$colors)
}
"""
_PRESERVATION = """
function(own, other, labels, n) {
  colnames(own) <- colnames(other) <- paste0("g", seq_along(labels))
  found <- WGCNA::modulePreservation(
    list(own = list(data = own), other = list(data = other)), list(own = labels),
    nPermutations = n, randomSeed = 1, quickCor = 0, savePermutedStatistics = FALSE, verbose = 0,
    maxGoldModuleSize = 30 # a random set that it adds for comparison, and that is not read here
  )
  found$preservation$Z[[1]][[2]][as.character(sort(unique(labels[labels > 0]))), "Zsummary.pres"]
}
"""
_DIFFCOEX = """
function(X, second, height) {
  signed_squares <- function(rows) {
    r <- stats::cor(X[rows, ], method = "spearman")
    r * abs(r)
  }
  adjacency <- (abs(signed_squares(second) - signed_squares(!second)) / 2)^(6 / 2)
  distances <- WGCNA::TOMdist(adjacency, verbose = 0)
  tree <- stats::hclust(stats::as.dist(distances), "average")
  labels <- dynamicTreeCut::cutreeDynamic(
    tree, distM = distances, cutHeight = if (!is.na(height)) height, deepSplit = TRUE,
    pamRespectsDendro = FALSE, minClusterSize = 20, verbose = 0
  )
  if (all(labels == 0)) return(as.numeric(labels))
  as.numeric(WGCNA::mergeCloseModules(X, labels, cutHeight = 0.2, verbose = 0)$colors)
}
"""


def wgcna_in_each_condition(X, is_group, _rng):
    """Each condition's modules, judged by how well the other condition preserves them.

    Its authors read a Zsummary below 2 as no evidence of preservation, and one below 10 as weak to
    moderate evidence.
    """
    members, z = [], []
    for rows in is_group, ~is_group:
        labels = _in_r(_WGCNA, X=X[rows])
        members.append(_masks(labels))
        if labels.any():
            n = N_PRESERVATION_PERMUTATIONS
            z.extend(_in_r(_PRESERVATION, own=X[rows], other=X[~rows], labels=labels, n=n))
    return np.vstack(members), {"Zsummary < 2": np.less(z, 2), "Zsummary < 10": np.less(z, 10)}


def wgcna_on_all_rows(X, is_group, rng):
    """These modules are found without the labels, so the test of DiffCoEx is valid for them."""
    return _tested(_masks(_in_r(_WGCNA, X=X)), X, is_group, rng)


def diffcoex(X, is_group, rng, height=0.996):
    """The recipe and the test of Tesson et al. 2010. With a `height` of NaN, the tree is cut near
    its own top, which is dynamicTreeCut's default."""
    labels = _in_r(_DIFFCOEX, X=X, second=is_group, height=height)
    return _tested(_masks(labels), X, is_group, rng)


def average_linkage(X, is_group, rng):
    """Every branch of a tree that joins the genes whose rank correlation changes most.

    One branch is reported: that with the highest score, if shuffled labels, each with a new tree,
    reach that score in at most a tenth of the cases.
    """
    ranks = stats.rankdata(X, axis=0).astype(np.float32)
    tree, scores = _scored_tree(ranks, is_group)
    drawn = [_scored_tree(ranks, rng.permutation(is_group))[1].max() for _ in range(N_TREES)]
    members = list(np.eye(X.shape[1], dtype=bool))
    for left, right in tree[:, :2].astype(int):
        members.append(members[left] | members[right])
    is_changed = (scores == scores.max()) & (_pvalue(scores.max(), drawn) <= FDR)
    return np.array(members[X.shape[1] :]), {"permutations, with a new tree in each": is_changed}


def _scored_tree(ranks, is_group):
    """A branch's score is its pairs' mean change beyond that of all pairs, times sqrt(genes)."""
    changes = squareform(np.abs(_difference(ranks, is_group)), checks=False)
    tree, n_genes = hierarchy.linkage(2 - changes, "average"), ranks.shape[1]
    sizes, sums = np.r_[np.ones(n_genes), tree[:, 3]], [0.0] * n_genes
    for (left, right), height in zip(tree[:, :2].astype(int), tree[:, 2], strict=True):
        sums.append(sums[left] + sums[right] + sizes[left] * sizes[right] * (2 - height))
    sizes = sizes[n_genes:]
    excess = sums[n_genes:] / (sizes * (sizes - 1) / 2) - changes.mean()
    return tree, np.where(sizes >= SMALLEST_BRANCH, excess * np.sqrt(sizes), -np.inf)


def _tested(members, X, is_group, rng):
    """By the dispersion: the summed squared differences of a module's rank correlations."""
    pvalues, shuffles = [], [rng.permutation(is_group) for _ in range(N_PERMUTATIONS)]
    for genes in members:
        ranks = stats.rankdata(X[:, genes], axis=0).astype(np.float32)
        own, *drawn = (np.square(_difference(ranks, rows)).sum() for rows in (is_group, *shuffles))
        pvalues.append(_pvalue(own, drawn))
    return members, {"permutations": stats.false_discovery_control(pvalues) <= FDR}


def _difference(ranks, is_group):
    group, rest = (np.corrcoef(ranks[rows].T, dtype=np.float32) for rows in (is_group, ~is_group))
    return np.nan_to_num(group - rest)


def _pvalue(own, drawn):
    return (1 + np.sum(np.greater_equal(drawn, own))) / (1 + len(drawn))


def _masks(labels):
    """R gives each gene the number of its module, or 0."""
    return np.unique(labels[labels > 0])[:, None] == labels


@cache
def _attach():
    call(_ATTACH, repr)


def _in_r(code, **arguments):
    _attach()
    return call(code, read_array, **arguments)
