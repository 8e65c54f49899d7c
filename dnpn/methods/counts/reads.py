"""Reads without UMIs, of which each molecule gives several.

A count is then taken as the sum of a Poisson number of geometric ones (the Polya-Aeppli
distribution). With `a` reads a molecule, its noise has the variance `dispersion * mean`, where
`dispersion = 2 a - 1`. UMIs have the dispersion 1. Given its mean m, such a count x has

    E[s^x] = exp(-m / (1 / (1 - s) + a - 1)),

so with a log-normal m, one value of s gives a gene's sigma, and its zeros (s = 0) then give `a`.
A gene that only some cells express has too many zeros as well. But amplification is the same for
all genes, so it is accepted only where they agree on it.
"""

from functools import cache, partial

import numpy as np
from scipy import sparse, special

from .model import Subsample

_FEWEST = 5  # zeros and detections that a gene needs to have a say
# Genes that must have a say, in number and share. In deep bulk counts the few genes with zeros are
# switched off in some rows, as those of the Y chromosome are.
FEWEST_GENES, LEAST_SHARE = 10, 0.2
_MOST_GENES = 200  # enough to know their quantiles to a few percent
# Real UMIs read as up to 1.9 in typical genes, as their expression is not quite log-normal. Less
# would take those for reads, and more would miss mild amplification.
LEAST_DISPERSION = 2.0
# The genes agree if their lowest tenth begins within a quarter of the way from their median down to
# 1, in logarithms, and within a factor of two. Markers of mixed cell types reach further down.
# Wider limits would take them for reads, and narrower ones would miss reads in few cells.
_SPREAD, _LARGEST_SPREAD = 0.25, np.log(2)
_DISPERSIONS = np.geomspace(1, 2e4, 45)  # that are tried; others are interpolated
_SIGMAS = np.r_[0, np.geomspace(0.1, 3, 31)]
_LOG_MEANS = np.linspace(-12, 12, 481)


def fit_dispersions(subsamples: list[Subsample]) -> np.ndarray:
    """Each condition's dispersion. They are exactly 1 unless the counts are clearly reads."""
    n_rows = np.array([[rows.X.shape[0]] for rows in subsamples])
    detected = np.array([_totals(rows.X, rows.X.data > 0) for rows in subsamples])
    has_say = can_tell(n_rows, detected)
    # Of many genes, those detected most often say most. Their order plays no part.
    counts = sum(_totals(rows.X, rows.X.data) for rows in subsamples)
    order = np.lexsort((-np.nan_to_num(counts), -detected.sum(axis=0), -has_say.sum(axis=0)))
    genes = order[:_MOST_GENES]
    is_common = has_say.sum(axis=1) >= LEAST_SHARE * (detected >= _FEWEST).sum(axis=1)
    logs = np.full((len(subsamples), len(genes)), np.nan)
    for side, rows in enumerate(subsamples):
        if (own := has_say[side, genes]).any():
            logs[side, own] = _log_dispersions(rows.X[:, genes[own]])
    if not any(map(_genes_agree, logs[is_common])):
        return np.ones(len(subsamples))
    gaps = np.array([_gap(own - logs[0]) for own in logs])
    # Expression that is not log-normal only ever adds zeros, so the lower quartile is taken.
    reference = np.nanquantile(logs - gaps[:, None], 0.25)
    return np.maximum(np.exp(reference + gaps), 1.0)


def can_tell(n_rows: np.ndarray, detections: np.ndarray) -> np.ndarray:
    """Whether each gene has enough zeros, and enough other counts, to have a say."""
    return (detections >= _FEWEST) & (n_rows - detections >= _FEWEST)


def _genes_agree(logs: np.ndarray) -> bool:
    if np.count_nonzero(logs == logs) < FEWEST_GENES:
        return False
    low, median = np.nanquantile(logs, [0.1, 0.5])
    spread = min(_SPREAD * median, _LARGEST_SPREAD)
    return bool(median > np.log(LEAST_DISPERSION) and median - low < spread)


def _gap(differences: np.ndarray) -> float:
    """The log of a condition's dispersion over the reference's; zero unless it is beyond chance."""
    differences = differences[differences == differences]
    if len(differences) < FEWEST_GENES:
        return 0.0
    low, median, high = np.quantile(differences, [0.25, 0.5, 0.75])
    error = 0.93 * (high - low) / np.sqrt(len(differences))  # of a median, for normal values
    return float(median) if abs(median) > 3 * error else 0.0


def _log_dispersions(X: sparse.csc_array) -> np.ndarray:
    """For each gene, the log of the dispersion at which the model has as many zeros as the gene."""
    values, total = X.data.astype(float), partial(_totals, X)
    n_rows, n_detected = X.shape[0] - total(values != values), total(values > 0)
    mean, zeros = total(values) / n_rows, 1 - n_detected / n_rows
    # At this s, a typical detected count has s^x = 1 / e.
    log_s = -n_detected / total(values)
    observed = 1 + total(np.expm1(np.repeat(log_s, np.diff(X.indptr)) * values)) / n_rows
    # Sigmas x dispersions x genes: what the model expects of the two.
    extra_reads = (_DISPERSIONS[:, None] - 1) / 2
    at_s, at_zero = (
        np.array([np.interp(np.log(mean / (x + extra_reads)), _LOG_MEANS, row) for row in _table()])
        for x in (-1 / np.expm1(log_s), 1.0)
    )
    expected_zeros = _where_zero(at_s - observed, at_zero)
    logs = np.broadcast_to(np.log(_DISPERSIONS)[:, None], expected_zeros.shape)
    return _where_zero(expected_zeros - zeros, logs)


def _totals(X: sparse.csc_array, terms: np.ndarray) -> np.ndarray:
    """Each gene's sum of these terms, one for each stored value. NaN counts as zero."""
    sums = np.add.reduceat(np.append(np.where(terms == terms, terms, 0), 0.0), X.indptr[:-1])
    return np.where(np.diff(X.indptr), sums, 0.0)


def _where_zero(rising: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Along the first axis, the values where `rising` first reaches zero, or at the nearer end."""
    reached = rising >= 0
    above = np.where(reached.any(axis=0), reached.argmax(axis=0), len(rising) - 1)[None]
    (low, high), (first, second) = (
        [np.take_along_axis(part, at, 0)[0] for at in (np.maximum(above - 1, 0), above)]
        for part in (rising, values)
    )
    return first + np.clip(-low / np.maximum(high - low, 1e-300), 0, 1) * (second - first)


@cache
def _table() -> np.ndarray:
    """Sigmas x log means: `E[exp(-m)]` for a log-normal m of that mean."""
    nodes, weights = special.roots_hermitenorm(40)
    factors = np.exp(np.outer(_SIGMAS, nodes) - _SIGMAS[:, None] ** 2 / 2)
    return np.exp(-np.exp(_LOG_MEANS)[:, None] * factors[:, None]) @ weights / weights.sum()


def thin_reads(
    X: np.ndarray,
    log_share: np.ndarray,
    level: np.ndarray,
    sigma: np.ndarray,
    dispersion: float,
    rng: np.random.Generator,
) -> None:
    """Keep each *molecule* of X with the probability `exp(log_share)`, with all its reads.

    Dropping single reads would leave nearly all molecules, and so the gene as well measured as it
    was. X and `level` are in units of the dispersion.
    """
    cells = np.nonzero((X > 0) & (log_share < 0))
    counts, variance = X[cells].astype(float), sigma[cells[1]] ** 2
    reads = np.maximum(np.rint(counts * dispersion), 1).astype(np.int64)
    # The molecules that the row's expression lets one expect, as if that were gamma distributed.
    mean, per_molecule = np.exp(level[cells] + variance / 2), (dispersion + 1) / 2
    expected = mean * (1 + variance * counts) / (1 + variance * mean) * dispersion / per_molecule
    # Given the reads, k molecules have a probability proportional to `odds^k C(reads - 1, k - 1) /
    # k!`. Its mean is near 1 + more, where `more * (more + 2) = odds * (reads - 1 - more)`.
    odds = expected / (per_molecule - 1)
    more = odds * (reads - 1) / (np.sqrt((1 + odds / 2) ** 2 + odds * (reads - 1)) + 1 + odds / 2)
    molecules = np.minimum(1 + (more + rng.random(len(more))).astype(np.int64), reads)
    kept = rng.binomial(molecules, np.exp(log_share[cells], dtype=float))
    # Each molecule has one read, and the other reads are shared out among them at random.
    own, lost = rng.gamma(kept), rng.gamma(molecules - kept)
    X[cells] = counts * (kept + rng.binomial(reads - molecules, own / (own + lost))) / reads
