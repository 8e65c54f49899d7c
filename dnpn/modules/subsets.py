"""The third search: genes that leave or join a module, while the rest of it stays.

A gene's *fit* is its correlation with what the components predict for it from all other genes. One
pass gives the z statistic of the change in every gene's fit, in every draw. For the genes around
each module, the statistic is the sum of the m largest z's, or of the m smallest. It must stand out
both as it is and without the change that the whole module shares. The best module, direction and m
are chosen anew in every draw, so the p-values allow for the choice.
"""

from collections.abc import Sequence

import numpy as np

from ..inference.row_scores import ScoreBlock
from .bins import Bins, sum_by
from .components import Components
from .covariance import Covariance
from .module import (
    ERRORS_TO_STAY,
    FEWEST_GENES,
    Discovery,
    Module,
    is_tied,
    modules_of,
    search_pvalues,
    weight_matrix,
)

_STEPS = 2  # of drawing the surroundings anew, around the subset in place of the module


def subset_modules(
    covariance: Covariance,
    bins: Bins,
    components: Components,
    modules: Sequence[Module],
    level: float,
) -> list[Discovery]:
    """The subsets of these modules' surroundings that have at most this p-value."""
    if not modules or not len(components):
        return []
    around = _surroundings(covariance, modules)
    around = [module for module in around if len(module) >= 2 * FEWEST_GENES]
    if not around:
        return []
    z = _fit_changes(covariance, bins, components)
    # The second scan keeps the genes that stay as they were from seeming to move the other way.
    relative = np.vstack([_scan(_relative(z[m.genes], np.abs(m.weights))) for m in around])
    absolute = np.vstack([_scan(z[m.genes]) for m in around])
    pvalue = np.maximum(search_pvalues(relative), search_pvalues(absolute))
    picked = [k for k in np.argsort(-relative[:, 0], kind="stable") if pvalue[k] <= level]
    if not picked:
        return []
    directions = [1 if k % 2 else -1 for k in picked]  # as the rows of `_scan` alternate
    changes = [direction * z[:, 0] for direction in directions]
    subsets = list(map(_changed_part, (around[k // 2] for k in picked), changes))
    for _ in range(_STEPS):
        subsets = list(map(_changed_part, _surroundings(covariance, subsets), changes))
    return [
        Discovery(subset, float(pvalue[k]), direction)
        for k, subset, direction in zip(picked, subsets, directions, strict=True)
        if len(subset) >= FEWEST_GENES
    ]


def _surroundings(covariance: Covariance, modules: Sequence[Module]) -> list[Module]:
    """For each module, all genes that are tied to it, even if they are closer to another."""
    ties = covariance.ties(weight_matrix(modules, len(covariance.gene_scales)))
    return modules_of(ties, is_tied(ties, covariance.least_tie), "subset")


def _fit_changes(covariance: Covariance, bins: Bins, components: Components) -> np.ndarray:
    """Genes x draws: z statistics, positive where a gene's fit is better in the group."""
    W = (components.weights * covariance.gene_scales[:, None]).astype(np.float32)
    L = components.loadings.astype(np.float32)
    sums = covariance.scores.total(_fit_sums, W, L, bins.of_row, len(bins))
    return np.nan_to_num(bins.correlation_changes(*sums).z)


def _fit_sums(
    block: ScoreBlock, W: np.ndarray, L: np.ndarray, of_row: np.ndarray, n_bins: int
) -> tuple[np.ndarray, ...]:
    """The bins' sums for the correlation of each gene with its prediction."""
    Z, own_bins = np.ascontiguousarray(block.Z), of_row[block.rows]
    is_known = Z != 0
    predicted = ((Z @ W) @ L.T - Z * np.sum(W * L, axis=1)) * is_known
    factors = (Z, predicted), (Z, Z), (predicted, predicted), (is_known, is_known)
    return tuple(sum_by(own_bins, n_bins, x * y) for x, y in factors)


def _relative(z: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """Genes x draws z's without the module's own change of strength.

    When a module's factor varies more in one condition, each gene's z is in proportion to its tie.
    """
    return z - np.outer(ties / (ties @ ties), ties @ z).astype(np.float32)


def _scan(z: np.ndarray) -> np.ndarray:
    """2 x draws: how unusual the lowest of these genes x draws z's are, and the highest.

    The sums of 5, 10, 20, ... genes are each standardised over the draws, and the largest counts.
    """
    ordered = np.sort(z.T, axis=1)
    sizes = FEWEST_GENES * 2 ** np.arange(int(np.log2(len(z) / FEWEST_GENES)))
    sums = np.array(
        [np.cumsum(end, axis=1)[:, sizes - 1].T for end in (-ordered, ordered[:, ::-1])]
    )
    sums -= sums.mean(axis=2, keepdims=True)
    return np.max(sums / np.maximum(sums.std(axis=2, keepdims=True), 1e-6), axis=1)


def _changed_part(module: Module, changes: np.ndarray) -> Module:
    """The genes of the upper class, when their `changes` are split into two (Otsu 1979)."""
    own = changes[module.genes]
    if len(own) < 2:
        return module
    ordered, n_below = np.sort(own), np.arange(1, len(own))
    between = np.cumsum(ordered - own.mean())[:-1] ** 2 / (n_below * (len(own) - n_below))
    return module.only(own >= max(ordered[np.argmax(between) + 1], ERRORS_TO_STAY))
