"""Small clusters of genes in what the components leave, found without the labels.

Ten correlated genes among thousands give an eigenvalue below that of the noise, so no component
shows them. Their pairs still stand out. Each of many starting genes therefore gathers its closest
partners, and the best of these sets are improved by truncated power steps (Yuan and Zhang 2013):
multiply the weights by the residuals' correlation matrix, and keep the largest entries.

Many clusters are chance. `real_clusters` says which are not, and the others are only candidates for
the search in one condition.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, special

from .components import Residuals
from .covariance import Covariance
from .module import FEWEST_GENES, Module, is_tied, modules_of, weight_matrix, without_repeats

# Among 20,000 genes, this many starts hit a module of 25 genes with a chance of 93%.
_MOST_STARTS = 2000
_N_PARTNERS = 10  # of a starting gene: enough for a score, and few enough for a small module
_MOST_GENES = 15  # of a cluster; a larger one drifts to the faint, broad factors that remain
_MOST_CLUSTERS = 200  # each adds to the cost of a step, and to what the tests must allow for
_POWER_STEPS = 2  # with more, the clusters drift to the few strongest
_LOOSE_ERRORS = 3.0  # a tie of this many standard errors is enough while the score is still rough
_VALUES_AT_ONCE = 2**24
_FALSE_CLUSTER_RATE = 0.01  # as for the components


def find_clusters(
    residuals: Residuals, genes: np.ndarray, rng: np.random.Generator
) -> list[Module]:
    """Tight clusters around these genes that mostly have different genes, the strongest first."""
    covariance = residuals.covariance
    n_genes, least = len(covariance.gene_scales), covariance.correlation_at(_LOOSE_ERRORS)
    starts = rng.permutation(genes)[:_MOST_STARTS]
    batches = np.array_split(starts, -(-len(starts) * n_genes // _VALUES_AT_ONCE))
    clusters = _strongest([own for some in batches for own in _partners(residuals, some)])
    for _ in range(_POWER_STEPS):
        clusters = _strongest(_gathered(residuals, clusters, least))
    return clusters


def real_clusters(residuals: Residuals, clusters: Sequence[Module]) -> list[Module]:
    """The clusters that are no chance, each with all genes that are surely tied to it."""
    covariance = residuals.covariance
    completed = _gathered(residuals, clusters, covariance.least_tie)
    return [cluster for cluster in completed if _stands_out(cluster, covariance)]


def still_real(residuals: Residuals, modules: Sequence[Module]) -> list[Module]:
    """The modules that are no chance with the genes that they have ended up with."""
    if not modules:
        return []
    weights = weight_matrix(modules, len(residuals.covariance.gene_scales))
    ties = residuals.ties(weights)
    among_residuals = modules_of(ties, ties * weights.sign().toarray() > 0)
    both = zip(modules, among_residuals, strict=True)
    return [module for module, own in both if _stands_out(own, residuals.covariance)]


def _gathered(residuals: Residuals, clusters: Sequence[Module], least: float) -> list[Module]:
    """One power step: the genes that are tied to each cluster's score."""
    if not clusters:
        return []
    ties = residuals.ties(weight_matrix(clusters, len(residuals.covariance.gene_scales)))
    return modules_of(ties, is_tied(ties, least))


def _stands_out(cluster: Module, covariance: Covariance) -> bool:
    """Whether the cluster is tighter than the best set of its size that noise would give.

    The log likelihood ratio of m genes with equal correlations r, against independent ones, must
    exceed the logarithm of the number of ways to choose m genes and their signs.
    """
    if len(cluster) < FEWEST_GENES:
        return False
    m, p, tie = len(cluster), covariance.n_genes, np.mean(cluster.weights**2)
    # Such a gene has the squared tie r^2 (m - 1) / (1 + (m - 2) r), which is solved for r.
    r = (tie * (m - 2) + np.sqrt((tie * (m - 2)) ** 2 + 4 * tie * (m - 1))) / (2 * (m - 1))
    log_determinant = np.log1p((m - 1) * r) + (m - 1) * np.log1p(-min(r, 1 - 1e-9))
    log_sets = -np.log(p + 1) - special.betaln(p - m + 1, m + 1) + m * np.log(2)
    log_ratio = -covariance.effective_rows / 2 * log_determinant
    return bool(log_ratio > log_sets - np.log(_FALSE_CLUSTER_RATE))


def _partners(residuals: Residuals, starts: np.ndarray) -> list[Module]:
    """Each starting gene with its closest partners. It weighs as much as the closest."""
    n_genes, columns = len(residuals.covariance.gene_scales), np.arange(len(starts))
    chosen = sparse.csc_array((np.ones(len(starts)), (starts, columns)), (n_genes, len(starts)))
    correlations = np.ascontiguousarray(residuals.times(chosen).T)
    correlations[columns, starts] = 0
    correlations[columns, starts] = np.abs(correlations).max(axis=1)
    size = min(_N_PARTNERS + 1, residuals.covariance.n_genes)
    closest = np.argpartition(np.abs(correlations), -size, axis=1)[:, -size:]
    return [
        Module.of(genes, row[genes], "pooled")
        for genes, row in zip(closest, correlations, strict=True)
    ]


def _strongest(clusters: list[Module]) -> list[Module]:
    """Cut to their leading genes, the strongest first, and without repeats."""
    clusters = [c.only(slice(_MOST_GENES)) for c in clusters if len(c) >= FEWEST_GENES]
    clusters.sort(key=lambda cluster: -cluster.explained)
    return [clusters[position] for position in without_repeats(clusters)[:_MOST_CLUSTERS]]
