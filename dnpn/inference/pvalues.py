"""From permutations to three answers: whether anything differs, which genes, and which pairs.

`describe_change` then gives each finding one word for how it changes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ._kernels import BIN, N_BINS
from .permutations import PermutationSummary

DEFAULT_FDR = 0.1  # the false discovery rate at which something is called significant
_LEAST_SPREAD = 0.02  # of a logarithm: real rows are never so exactly exchangeable as to need less
_TAIL_DRAWS = 30  # beyond the last of these, the null's tail is taken to be Gaussian
CHANGES = ("gained", "lost", "reversed", "stronger", "weaker")
UNKNOWN = ""  # where a value is missing
# At a third of the size, a correlation explains about a tenth as much variance.
_ABSENT_SHARE = 1 / 3


@dataclass(frozen=True)
class GlobalTest:
    """A statistic, its values under the null hypothesis, and how those were made."""

    statistic: float
    null: np.ndarray
    statistic_name: str
    scheme: str
    smallest_pvalue: float  # that the design allows, however many permutations are drawn

    @property
    def pvalue(self) -> float:
        n_as_large = np.count_nonzero(self.null >= self.statistic - 1e-9 * abs(self.statistic))
        return float((1 + n_as_large) / (1 + len(self.null)))


@dataclass(frozen=True)
class GeneTests:
    """One value for each fitted gene; NaN if it has no tested pair."""

    score: np.ndarray
    pvalue: np.ndarray

    @property
    def qvalue(self) -> np.ndarray:
        return adjusted(self.pvalue)


@dataclass(frozen=True)
class PairTests:
    """The strongest pairs, in order."""

    gene_pairs: np.ndarray  # 2 x pairs: positions among the fitted genes
    correlations: np.ndarray  # 2 x pairs: the reference's and the group's
    pvalue: np.ndarray
    qvalue: np.ndarray
    n_tested: int
    n_significant: int  # at `DEFAULT_FDR`, with those that are not kept


def overall_scores(largest: np.ndarray, total: np.ndarray) -> np.ndarray:
    """For each draw, the more unusual of its largest square and its sum of squares.

    The first sees a few strong changes, and the second many weak ones.
    """
    return standardised(np.array([largest, total])).max(axis=0)


def standardised(values: np.ndarray) -> np.ndarray:
    """Each value's logarithm, in standard deviations from the others of its row."""
    logs, n = np.log(np.maximum(values, 1e-6), dtype=float), values.shape[-1]
    logs -= logs.mean(axis=-1, keepdims=True)
    others = np.square(logs).sum(axis=-1, keepdims=True) - np.square(logs) * n / (n - 1)
    # Rounded, so that arrangements which are the same tie in spite of single precision.
    return np.round(logs * n / (n - 1) / np.sqrt(others / (n - 2) + _LEAST_SPREAD**2), 3)


def pooled_pvalues(observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    """Against all tests' standardised draws together, so that p can go below one over the draws."""
    pool = np.sort(null, axis=None)
    return (1 + len(pool) - np.searchsorted(pool, observed)) / (1 + len(pool))


def adjusted(pvalue: np.ndarray) -> np.ndarray:
    """Benjamini-Hochberg among those that are not NaN."""
    qvalue, is_tested = pvalue.copy(), ~np.isnan(pvalue)
    if is_tested.any():
        qvalue[is_tested] = stats.false_discovery_control(pvalue[is_tested])
    return qvalue


def gene_tests(summary: PermutationSummary) -> GeneTests:
    is_tested = summary.squares.any(axis=1)
    scores = standardised(summary.squares[is_tested])
    score, pvalue = np.full((2, len(is_tested)), np.nan)
    score[is_tested], pvalue[is_tested] = scores[:, 0], pooled_pvalues(scores[:, 0], scores[:, 1:])
    return GeneTests(score, pvalue)


def pair_tests(summary: PermutationSummary) -> PairTests:
    """Each pair against the draws of all pairs. The correlations are left for the caller."""
    order = np.lexsort((*summary.gene_pairs[::-1], -summary.sizes))
    # How many reach the start of each bin.
    observed, drawn = np.cumsum(summary.counts[:, ::-1], axis=1)[:, ::-1]
    starts, n_tested = BIN * np.arange(N_BINS), int(observed[0])
    pvalue = _tail(summary.sizes[order].astype(float), drawn)
    qvalue = pvalue * n_tested / np.arange(1, len(order) + 1)
    # The weaker pairs are known by their bins alone.
    is_weaker = observed > len(order)
    by_bin = _tail(starts[is_weaker], drawn) * n_tested / observed[is_weaker]
    qvalue = np.minimum(np.minimum.accumulate(qvalue[::-1])[::-1], by_bin.min(initial=1.0))
    n_significant = observed[is_weaker][by_bin <= DEFAULT_FDR].max(
        initial=np.sum(qvalue <= DEFAULT_FDR)
    )
    unknown = np.full((2, len(order)), np.nan)
    return PairTests(
        summary.gene_pairs[:, order], unknown, pvalue, qvalue, n_tested, int(n_significant)
    )


def _tail(sizes: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """The share of the draws that are at least as large as each of `sizes`."""
    known = drawn[drawn >= _TAIL_DRAWS] / max(drawn[0], 1)
    if len(known) < 2:
        return np.ones(len(sizes))
    last = BIN * (len(known) - 1)
    inside = np.exp(np.interp(sizes, BIN * np.arange(len(known)), np.log(known)))
    # A null that is narrower than the Gaussian is not trusted to stay so.
    slope = min(1.0, -special.ndtri(known[-1] / 2) / last)
    beyond = 2 * special.ndtr(special.ndtri(known[-1] / 2) - slope * (sizes - last))
    return np.where(sizes <= last, inside, beyond)


def describe_change(reference: ArrayLike, group: ArrayLike) -> np.ndarray:
    """Name each change from `reference` to `group`, from these two values alone.

    The values are signed strengths, such as correlations. The smaller in size is *absent* if it is
    under a third of the larger. The link is then `"gained"` or `"lost"`. Any other is `"reversed"`
    if the signs differ, and else `"stronger"` or `"weaker"`. The word describes the estimates: it
    is no test that they differ.

    Returns an object array of words, with `UNKNOWN` where either value is NaN.
    """
    before, after = np.asarray(reference, float), np.asarray(group, float)
    cases = {
        UNKNOWN: np.isnan(before + after),
        "gained": np.abs(before) < _ABSENT_SHARE * np.abs(after),
        "lost": np.abs(after) < _ABSENT_SHARE * np.abs(before),
        "reversed": before * after < 0,
        "stronger": np.abs(after) > np.abs(before),
    }
    return np.select(list(cases.values()), list(cases), "weaker").astype(object)
