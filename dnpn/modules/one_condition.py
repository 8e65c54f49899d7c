"""The second search: modules that one condition alone has.

Such a module cuts across the large pooled ones, and is diluted by the other condition. It still
leaves a faint cluster in the pooled residuals, among many that are chance or shared. The labels
pick out the clusters whose strength changes most, and every permutation picks anew, so the
p-values allow for the choice. A picked cluster is then completed in the condition that has it.
"""

from collections.abc import Sequence

import numpy as np

from .bins import Bins
from .components import Components, Residuals
from .covariance import Covariance
from .module import (
    FEWEST_GENES,
    Discovery,
    Module,
    is_tied,
    modules_of,
    search_pvalues,
    weight_matrix,
)
from .statistics import strength_changes

_STEPS = 3  # the first finds nearly all genes, and the others drop those that led it astray
_ABSENT_SHARE = 0.5  # a tie is one condition's own if the other's is under this share of it


def one_condition_modules(
    covariance: Covariance,
    bins: Bins,
    large: Sequence[Module],
    clusters: Sequence[Module],
    level: float,
) -> list[Discovery]:
    """Those with at most this p-value, the most significant first.

    The `large` pooled modules are candidates too: one may be a fragment of what is sought.
    """
    if not (candidates := [*large, *clusters]):
        return []
    changes = strength_changes(covariance.scores, bins, candidates)
    z = np.nan_to_num(changes.z)
    pvalue, is_cluster = search_pvalues(np.abs(z)), np.arange(len(z)) >= len(large)
    is_picked = (pvalue <= level) & (is_cluster | changes.is_one_sided)
    if not is_picked.any():
        return []
    shared = Components.spanning(covariance, [m for k, m in enumerate(large) if not is_picked[k]])
    condition = bins.condition[bins.of_row]
    sides = [Residuals(covariance.among(condition == side), shared) for side in (0, 1)]
    found = {}
    for direction, (own, other) in {1: sides[::-1], -1: sides}.items():
        some = np.flatnonzero(is_picked & (z[:, 0] * direction > 0))
        completed = _completed(own, other, [candidates[k] for k in some]) if len(some) else []
        for k, module in zip(some, completed, strict=True):
            if len(module) >= FEWEST_GENES:
                found[k] = Discovery(module, float(pvalue[k]), direction)
    return [found[k] for k in sorted(found, key=lambda k: -abs(z[k, 0]))]


def _completed(own: Residuals, other: Residuals, modules: list[Module]) -> list[Module]:
    """Each module with all the genes that follow it in its own condition, by power steps.

    A gene that follows it in the other condition too is left out. The module comes back empty
    unless most of its genes show the difference even before the shared modules are taken out.
    """
    n_genes, least = len(own.covariance.gene_scales), own.covariance.least_tie
    for _ in range(_STEPS):
        ties = own.ties(weight_matrix(modules, n_genes))
        modules = modules_of(ties, is_tied(ties, least))
    weights = weight_matrix(modules, n_genes)
    signs = weights.sign().toarray()
    here, there = (side.covariance.ties(weights) * signs for side in (own, other))
    n_plain = np.sum((here >= least) & (there < _ABSENT_SHARE * here), axis=0)
    is_own = other.ties(weights) * signs < _ABSENT_SHARE * np.abs(ties)
    is_own &= (here > 0) & (2 * n_plain > np.count_nonzero(signs, axis=0))
    return modules_of(here * signs, is_own, "one condition")
