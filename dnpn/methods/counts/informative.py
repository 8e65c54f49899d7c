"""Which genes' counts say most about how expression varies in a source, and which too little.

With `m_i` the expected count of row i, its depth times the source's rate, a gene's deviance is

    2 * sum_i x_i log(x_i / m_i),

as in Townes et al. (2019), "Feature selection and dimension reduction for single-cell RNA-Seq based
on a multinomial model". It needs one pass, and stray cells move it less than they move a variance.
What it has beyond the deviance of Poisson counts gives the variance `s2` of log expression, and so
the reliability `v = m s2 / (1 + m s2)`. A correlation's standard error is proportional to `1 / v`.
Genes are ranked by `v * s2 / (s2 + 0.1)`: sparse counts mainly by how well they are measured, and
deep counts, where v is near 1, by how much their logarithms vary.

The arrays that `is_silent` and `is_rare` take are conditions x genes.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special, stats

from ..pieces import GeneTotals
from .reads import FEWEST_GENES, LEAST_DISPERSION, LEAST_SHARE, can_tell

# With fewer detections than this, a gene's products of scores are a few spikes, and tests that
# standardise the scores within sources give false alarms. More would leave more genes untested.
_FEWEST_DETECTIONS = 10
# A gene is switched off if it has under 0.1 counts a row, and under a quarter of the other
# condition's rate. Such counts are largely ambient RNA, which has none of the gene's links. Larger
# values would also leave out weak genes whose expression has merely fallen.
_LOW_MEAN, _LOW_SHARE = 0.1, 0.25
_DEPTH_GROUPS = 16  # of a source's rows, each taken at its mean depth; more only take longer
# Even housekeeping genes vary about this much, through errors of the depth and the like. Without
# it, ribosomal proteins make up a sixth of 300 genes chosen in B cells; with it, a twentieth.
_DULL_VARIANCE = 0.1


def is_silent(
    n_rows: np.ndarray, depth: np.ndarray, counts: np.ndarray, detections: np.ndarray
) -> np.ndarray:
    """Genes that few rows of a condition detect, or that are off there and on in the other."""
    rate = counts / np.where(depth > 0, depth, np.inf)
    is_off = (counts < _LOW_MEAN * n_rows) & (rate < _LOW_SHARE * rate.max(axis=0))
    return is_off.any(axis=0) | is_rare(n_rows, detections, np.ones(1))


def is_rare(n_rows: np.ndarray, detections: np.ndarray, n_sources: np.ndarray) -> np.ndarray:
    """Genes that a condition's average source detects in few rows, and in under half of them."""
    needed = np.minimum(_FEWEST_DETECTIONS * n_sources[:, None], n_rows / 2)
    return (detections < needed).any(axis=0)


def deviance_terms(counts: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """`x log(x / depth)`, the part of the deviance that can be summed before the rate is known."""
    return special.xlogy(counts, counts / np.where(depth > 0, depth, 1.0))


def informativeness(totals: GeneTotals) -> np.ndarray:
    """For each gene, the figure by which it is ranked; NaN if it cannot be tested."""
    totals = _in_molecules(totals)
    n_rows, counts = totals.n_rows, totals.by_condition(totals.total)
    is_testable = (counts > 0).all(axis=0) & ~(
        is_silent(n_rows, totals.by_condition(totals.exposure), counts, totals.detections)
        | is_rare(n_rows, totals.detections, np.bincount(totals.condition))
    )
    genes = np.flatnonzero(is_testable)
    n_rows, counts, rate = n_rows[:, genes], counts[:, genes], totals.rate[:, genes]
    fitted = totals.by_condition(special.xlogy(totals.total[:, genes], rate))
    by_chance = totals.by_condition(np.array(list(map(_poisson_deviance, totals.depths, rate))))
    excess = np.maximum((2 * (totals.spread[:, genes] - fitted) - by_chance) / n_rows, 1e-12)
    mean = counts / n_rows
    # A row's excess is `m s2` for large means m, and `2 log(2) m^2 s2` for small ones.
    variance = excess * (mean + 1 / (2 * np.log(2))) / mean**2
    reliability = mean * variance / (1 + mean * variance)
    # The conditions are combined as their errors are in a difference of correlations.
    reliability = np.average(reliability**-2, axis=0, weights=1 / n_rows) ** -0.5
    variance = np.average(variance, axis=0, weights=n_rows)
    ranking = np.full(len(is_testable), np.nan)
    ranking[genes] = reliability * variance / (variance + _DULL_VARIANCE)
    return ranking


def _in_molecules(totals: GeneTotals) -> GeneTotals:
    """Reads without UMIs, divided by a rough dispersion (see `reads`). UMIs stay as they are.

    A gene's zeros show that it has at least `-log(share of zeros)` molecules a row. The most
    uniform genes have hardly more, and so give the reads of a molecule.
    """
    n_rows, detections = totals.n_rows.sum(axis=0), totals.detections.sum(axis=0)
    has_say = can_tell(n_rows, detections)
    if has_say.sum() < max(FEWEST_GENES, LEAST_SHARE * np.count_nonzero(detections)):
        return totals
    molecules = -n_rows[has_say] * np.log1p(-detections[has_say] / n_rows[has_say])
    dispersion = 2 * np.quantile(totals.total.sum(axis=0)[has_say] / molecules, 0.1) - 1
    if dispersion < LEAST_DISPERSION:
        return totals
    total = totals.total / dispersion
    spread = totals.spread / dispersion - np.log(dispersion) * totals.by_condition(total)
    return replace(totals, total=total, spread=spread)


def _poisson_deviance(depth: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """For each rate, the expected deviance of Poisson counts at these depths."""
    groups = np.array_split(np.sort(depth), min(_DEPTH_GROUPS, len(depth)))
    means = np.outer([group.mean() for group in groups], rate)
    each = np.interp(np.log(np.maximum(means, 1e-300)), *_deviance_table())
    # Fitting the rate uses up one row.
    return (1 - 1 / len(depth)) * (np.array([len(group) for group in groups]) @ each)


@cache
def _deviance_table() -> tuple[np.ndarray, np.ndarray]:
    """Log means, and the expected deviance of one Poisson count. Beyond the last it stays 1."""
    log_means, counts = np.linspace(-12, 5, 341), np.arange(300)[:, None]
    means = np.exp(log_means)
    terms = stats.poisson.pmf(counts, means) * special.xlogy(counts, counts / means)
    return log_means, 2 * terms.sum(axis=0)
