"""The first search: modules of the pooled rows, found without the labels.

*Large modules.* Each broad component proposes one. Then every gene goes to the module with whose
score it correlates most, if to any, and the scores are computed anew, a few times over. This
dissolves the components that only correct other components, as their genes have more in common
with other modules than with each other.

*Small modules.* The clusters that the large modules leave unexplained are added, if they stand out
from noise and are no repeat. They take their genes with them, so no two modules share a gene.

Labels play no part, so the modules can be tested as if they had been named in advance.
"""

from collections.abc import Sequence

import numpy as np

from .components import Components
from .covariance import Covariance, leave_one_out_ties
from .module import (
    ERRORS_TO_STAY,
    FEWEST_GENES,
    Module,
    is_tied,
    modules_of,
    weight_matrix,
    without_repeats,
)

_ROUNDS = 4  # by then few genes still move
# Scores that correlate more are one programme. WGCNA's tutorials merge its modules at this value.
_SAME_PROGRAMME = 0.75


def large_modules(covariance: Covariance, components: Components) -> list[Module]:
    """The modules that the components lead to, those that explain most first."""
    least = covariance.least_tie
    modules = _assigned(leave_one_out_ties(components.loadings, components.weights), least)
    for _ in range(_ROUNDS):
        if modules:
            modules = _assigned(_distinct(covariance, modules)[1], least)
    return modules


def with_small_modules(
    covariance: Covariance, large: Sequence[Module], small: Sequence[Module], most: int
) -> tuple[list[Module], int]:
    """The `most` modules of either size that explain most, and how many others there are."""
    ranked = _ranked([*large, *small])
    is_free = np.ones(len(covariance.gene_scales), bool)
    for module in ranked[:most]:
        if module not in large:
            is_free[module.genes] = False
    kept = _ranked([m.only(is_free[m.genes]) if m in large else m for m in ranked[:most]])
    return _ranked(_reweighted(covariance, kept)), len(ranked[most:])


def _reweighted(covariance: Covariance, modules: Sequence[Module]) -> list[Module]:
    """The modules with each gene's tie to the others as its weight. Untied genes leave."""
    if not modules:
        return []
    weights = weight_matrix(modules, len(covariance.gene_scales))
    ties = covariance.ties(weights)
    stays = ties * weights.sign().toarray() >= covariance.correlation_at(ERRORS_TO_STAY)
    return modules_of(ties, stays)


def small_modules(
    covariance: Covariance, large: Sequence[Module], clusters: Sequence[Module]
) -> list[Module]:
    """What is left of the clusters once each gene has followed its closest tie, without repeats.

    A cluster's weights are ties among residuals. Here its genes are judged by their own values.
    """
    for _ in range(_ROUNDS):
        clusters = _closer_than_to_large(covariance, large, clusters)
    ranked = _ranked(list(clusters))
    small = _sharing_no_gene([ranked[k] for k in without_repeats(ranked)], covariance)
    if not small:
        return []
    distinct, _ = _distinct(covariance, [*large, *small])
    return [small[position - len(large)] for position in distinct if position >= len(large)]


def _sharing_no_gene(modules: list[Module], covariance: Covariance) -> list[Module]:
    """Each gene stays in the module in which it weighs most."""
    if not modules:
        return []
    ties = weight_matrix(modules, len(covariance.gene_scales)).toarray()
    return _ranked(modules_of(ties, _is_closest(ties) & (ties != 0)))


def _closer_than_to_large(
    covariance: Covariance, large: Sequence[Module], clusters: Sequence[Module]
) -> list[Module]:
    """Each cluster as the genes that are tied to it, and more closely than to any large module."""
    if not clusters:
        return []
    weights = weight_matrix([*large, *clusters], len(covariance.gene_scales))
    to_large, ties = np.hsplit(covariance.ties(weights), [len(large)])
    joins = np.abs(ties) > np.abs(to_large).max(axis=1, keepdims=True, initial=0)
    joins &= is_tied(ties * joins, covariance.least_tie)
    return [module for module in modules_of(ties, joins) if len(module) > 1]


def _distinct(covariance: Covariance, modules: Sequence[Module]) -> tuple[list[int], np.ndarray]:
    """The positions of the modules that repeat no earlier one, and the genes' ties to those."""
    weights = weight_matrix(modules, len(covariance.gene_scales))
    products = covariance.times(weights)
    # The scores' covariances without their genes' noise. It would hide that two scores are the
    # same, or make them seem so where they share a gene.
    W = weights.toarray()
    shared = W.T @ products - (W.T * (1 - np.square(W).max(axis=1))) @ W
    is_same = shared**2 > _SAME_PROGRAMME**2 * np.outer(shared.diagonal(), shared.diagonal())
    kept: list[int] = []
    for position in range(len(modules)):
        if not is_same[position, kept].any():
            kept.append(position)
    return kept, leave_one_out_ties(products[:, kept], W[:, kept])


def _assigned(ties: np.ndarray, least: float) -> list[Module]:
    """From genes x scores ties, the modules that result when each gene follows its closest tie."""
    if not ties.size:
        return []
    return _ranked(modules_of(ties, _is_closest(ties) & is_tied(ties, least)))


def _is_closest(ties: np.ndarray) -> np.ndarray:
    """Genes x modules: whether this is the gene's largest tie."""
    return np.abs(ties).argmax(axis=1)[:, None] == np.arange(ties.shape[1])


def _ranked(modules: list[Module]) -> list[Module]:
    """Those with enough genes, by how much they explain."""
    return sorted((m for m in modules if len(m) >= FEWEST_GENES), key=lambda m: -m.explained)
