"""`failed_rows`: rows with little or nothing in them, in which all genes are low together."""

import numpy as np
from scipy import stats

from .._core.messages import Check, counted, listing
from ..data.design import members
from .effect import Effect
from .evidence import Evidence
from .values import call, find_counts, leave_raw, recorded_totals, source_keys

_FAR_BELOW = 5  # robust standard deviations; a Gaussian value is this low once in 3 million
_USUALLY_SEEN = 0.6  # the share of rows that must have a gene, for its zero to be a loss
_EXPECTED_COUNT = 5  # Poisson noise alone gives a zero here in under 1% of the rows
_LEAST_LOSS = 0.1  # of a row's genes; a programme that is switched off rarely takes more
_FEWEST_LOST = 5  # genes; fewer may be one programme, however few genes there are
_NEARLY_EMPTY = 0.8  # a loss that no shallow library or odd specimen explains
_SIGNIFICANT = 0.1  # lenient, since the tests raise a false alarm from about 0.05


def check(evidence: Evidence, effect: Effect) -> Check | None:
    loss = losses_in(evidence)
    is_failed = loss > 0
    # Partial losses mislead the tests only if one condition has more of them.
    if not is_failed.any() or (loss.max() < _NEARLY_EMPTY and effect.pvalue(loss) > _SIGNIFICANT):
        return None
    if not effect.is_material(effect.bias_of(is_failed)):
        return None
    n_seen, names = len(evidence.rows), evidence.adata.obs_names[evidence.obs_rows[is_failed]]
    among = f" of the {n_seen:,} examined" * (n_seen < len(evidence.design))
    failed = call("failed_rows", by=source_keys(evidence), layer=evidence.settings.layer)
    return Check(
        "failed_rows",
        f"Many genes that other rows have are zero or nearly so in {counted(len(names), 'row')}"
        f"{among}: {listing(names)}. Being low together there, those genes seem to be linked.",
        f"{leave_raw(evidence)}Set adata = adata[~{failed}].copy().",
    )


def losses_in(evidence: Evidence) -> np.ndarray:
    """The `losses` of the rows of the excerpt."""
    X = evidence.X[:, evidence.scored]
    if evidence.is_counts:
        return losses(X, evidence.source, evidence.depth)
    loss = losses(X, evidence.source)
    if loss.any() and (recorded_totals(evidence) is not None or find_counts(X)):
        # Ranks of counts: a row that is only shallow has many zeros too, and `depth` says so.
        common = X[:, np.mean(X != 0, axis=0) >= _USUALLY_SEEN]
        loss *= np.sum(common == 0, axis=1) > _NEARLY_EMPTY * common.shape[1]
    return loss


def losses(X: np.ndarray, source: np.ndarray, depth: np.ndarray | None = None) -> np.ndarray:
    """The share of its genes that each row has lost, or zero if that is usual in its source.

    A value is lost if it is zero where most rows have the gene, or far below the gene's usual
    range. With a `depth` the values are counts, and only an unexpected zero is a loss.
    """
    loss = np.zeros(len(X))
    for rows in members(source):
        own = X[rows]
        is_measured = ~np.isnan(own)
        is_usual = np.mean(is_measured & (own != 0), axis=0) >= _USUALLY_SEEN * is_measured.mean(0)
        is_usual &= is_measured.any(axis=0)
        own, is_judged = own[:, is_usual], is_measured[:, is_usual]
        if depth is None:
            lost = _count_lost(own)
        else:
            rates = np.nansum(own, axis=0) / max(depth[rows].sum(), 1e-300)
            is_judged &= np.outer(depth[rows], rates) >= _EXPECTED_COUNT
            lost = np.sum(is_judged & (own == 0), axis=1)
        n_judged = is_judged.sum(axis=1)
        share = lost / np.maximum(n_judged, 1)
        usual = np.median(share) + 0.01
        is_beyond_chance = stats.binom.sf(lost - 1, n_judged, min(usual, 1)) < 0.01 / len(X)
        is_many = (lost >= _FEWEST_LOST) & (share >= max(_LEAST_LOSS, 3 * usual))
        loss[rows] = share * (is_beyond_chance & is_many)
    return loss


def _count_lost(X: np.ndarray) -> np.ndarray:
    """Each row's values that are lost, less those as far above: an odd row has both."""
    if not X.size:
        return np.zeros(len(X), int)
    centre = _medians(X)
    reach = _FAR_BELOW * 1.4826 * _medians(np.abs(X - centre))
    is_zero = (X == 0) & (np.fmin.reduce(X) == 0)  # in centred values, zero is nothing special
    return np.sum(is_zero | (centre - reach > X), axis=1) - np.sum(centre + reach < X, axis=1)


def _medians(X: np.ndarray) -> np.ndarray:
    """Of each column, ignoring NaN, and many times faster than `numpy.nanmedian`."""
    middle = np.sum(~np.isnan(X), axis=0) // 2
    return np.sort(X, axis=0)[middle, np.arange(X.shape[1])]
