"""Does a gene's pattern of changed correlations recur in the second cohort?

That a gene is rewired in both cohorts is not enough, as it could be rewired in two different ways.
Let `d_j` be the change of its correlation with its *partner* j in the first cohort. Its *pattern*
is the weights `w_j = d_j |d_j| / sum(d^2)`. They are squares with a sign, so that a few large
changes are not drowned by many that are only noise. In either cohort, the gene's effect is

    sum_j w_j (r_j in the group - r_j in the reference),

a weighted mean of the changes, each signed by its direction in the first cohort. There it is
positive by construction. In the second the weights are fixed, so a row's influence on the effect
is the weighted sum of its influences on the r_j, which takes one matrix product for many genes.
"""

from dataclasses import dataclass

import numpy as np

from .._core.memory import steps
from ..inference.bins import Ratios, ratio, sum_by
from ..inference.comparison import Comparison
from ..inference.row_scores import ScoreBlock
from ..methods.products import CrossProducts, cross_products
from ..result.record import Record
from .cohort import Cohort
from .table import Retests, one_sided_pvalues

_NO_PARTNERS = "other lacks the genes with which its correlations changed"


@dataclass(frozen=True)
class _Correlations:
    """Of the scores of some genes with those of their partners. Arrays are genes x partners."""

    change: np.ndarray  # the group's minus the reference's
    pooled: np.ndarray  # of both conditions together
    is_known: np.ndarray  # in both conditions
    attenuation: np.ndarray  # the factor by which counting noise shrinks them; 1 for ranks

    @classmethod
    def of(cls, comparison: Comparison, genes: np.ndarray) -> "_Correlations":
        """The partners are all genes of the comparison. Batches are weighted as in the tests."""
        weights, scores = comparison.replicates.weights, comparison.scores
        sums = CrossProducts(*scores.total(_correlation_sums, genes, weights))
        reference, group = sums.correlation
        is_known, signal = (sums.spread > 0).all(axis=0), np.sqrt(scores.reliability)
        pooled = CrossProducts(*(part.sum(axis=0) for part in sums)).correlation
        return cls(
            is_known * (group - reference), pooled, is_known, np.outer(signal[genes], signal)
        )

    def effects(self, weights: np.ndarray) -> np.ndarray:
        """Each gene's weighted mean change, corrected for counting noise."""
        total = np.sum(np.abs(weights) * self.attenuation, axis=1)
        return np.sum(weights * self.change, axis=1) / np.where(total > 0, total, np.nan)


def retest_genes(result: Record, found: np.ndarray, first: Comparison, second: Cohort) -> Retests:
    """Test the genes at the positions `found`. `first` is the fit's own comparison."""
    retests = Retests.untested("gene", result.genes[found], "", np.nan, second.obstacle[found])
    z = np.full((len(found), second.comparison.contrast.n_draws), np.nan, np.float32)
    n_rows = np.bincount(first.replicates.condition)
    for step in steps(len(found), 2 * 8 * len(result.genes)):  # a sum for each condition
        some = np.arange(len(found))[step]
        before = _Correlations.of(first, found[some])
        weights = before.change * np.abs(before.change) * _partners(result, found[some])
        retests.effect[some] = before.effects(weights)
        is_lost = _is_pattern_lost(before, weights, second.position >= 0, n_rows)
        retests.note[some[is_lost & (retests.note[some] == "")]] = _NO_PARTNERS
        if (is_testable := retests.note[some] == "").any():
            tested = some[is_testable]
            z[tested], retests.effect_other[tested], weights[is_testable] = _test(
                second, found[tested], weights[is_testable]
            )
            # Both effects are then over the same partners.
            retests.effect[tested] = before.effects(weights)[is_testable]
    retests.pvalue[:] = one_sided_pvalues(z, np.ones(len(z)))
    return retests


def _partners(result: Record, genes: np.ndarray) -> np.ndarray:
    """Genes x fitted genes: the pairs that the fit tested."""
    n_genes, allowed = len(result.genes), result.fit.allowed_pairs
    if allowed is None:
        return genes[:, None] != np.arange(n_genes)
    entries = np.concatenate([allowed @ [n_genes, 1], allowed @ [1, n_genes]])
    return np.isin(genes[:, None] * n_genes + np.arange(n_genes), entries)


def _is_pattern_lost(
    before: _Correlations, weights: np.ndarray, is_present: np.ndarray, n_rows: np.ndarray
) -> np.ndarray:
    """Whether a gene's main partner is absent, and the changes with the rest look like noise.

    Such a gene has nothing left to replicate. Under noise, the k squared z statistics that are
    left add up to k, with the standard deviation `sqrt(2 k)`.
    """
    is_left = (weights != 0) & is_present
    variance = np.square(1 - before.pooled**2) * np.sum(1 / n_rows)
    total, count = np.sum(is_left * ratio(before.change**2, variance), axis=1), is_left.sum(axis=1)
    return ~is_present[np.abs(weights).argmax(axis=1)] & (total <= count + 3 * np.sqrt(2 * count))


def _test(
    cohort: Cohort, genes: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Genes x draws z statistics, the effects, and the `weights` that the cohort could use.

    The genes and the columns of the weights are numbered as in the result.
    """
    comparison, own = cohort.comparison, cohort.position[genes]
    after, common = _Correlations.of(comparison, own), np.flatnonzero(cohort.position >= 0)
    columns, local = cohort.position[common], np.zeros(after.change.shape, np.float32)
    local[:, columns] = weights[:, common]
    local = ratio(local * after.is_known, np.sum(np.abs(local) * after.is_known, axis=1)[:, None])
    used = np.zeros_like(weights)
    used[:, common] = local[:, columns]
    bins = cohort.conditions.bins  # like a module, a pattern averages the cells' noise away
    slopes = (local * after.pooled).astype(np.float32)
    sums = comparison.scores.total(_pattern_sums, own, local, slopes, bins.of_row, len(bins))
    return cohort.conditions.test.z(Ratios(*sums)), after.effects(local), used


def _correlation_sums(block: ScoreBlock, genes: np.ndarray, weights: np.ndarray) -> CrossProducts:
    """Conditions x genes x partners. The weights are conditions x rows."""
    return cross_products(block.Z[:, genes], block.Z, weights=weights[:, block.rows], gap=0)


def _pattern_sums(
    block: ScoreBlock,
    genes: np.ndarray,
    weights: np.ndarray,
    slopes: np.ndarray,
    bin_of_row: np.ndarray,
    n_bins: int,
) -> tuple[np.ndarray, ...]:
    """Each bins x genes: the influences, and the share of the pattern that a row has.

    With gene x and partner y, a row's influence is the sum of `w (x y - r (x^2 + y^2) / 2)` over
    the partners that it has. `slopes` holds `w r`.
    """
    Y, X = block.Z, block.Z[:, genes]
    has_x, has_y = X != 0, (Y != 0).astype(np.float32)
    expected = X * X * (has_y @ slopes.T) + has_x * ((Y * Y) @ slopes.T)
    share = has_x * (has_y @ np.abs(weights).T)
    influence = X * (Y @ weights.T) - expected / 2
    return tuple(sum_by(bin_of_row[block.rows], n_bins, part) for part in (influence, share))
