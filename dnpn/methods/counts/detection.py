"""Which genes have too few counts to be fitted, or to be tested. Arrays are conditions x genes."""

import numpy as np

# With fewer detections than this, a gene's products of scores are a few spikes, and tests that
# standardise the scores within sources give false alarms.
_FEWEST_DETECTIONS = 10
# A gene is switched off if it has under 0.1 counts a row, and under a quarter of the other
# condition's rate. Such counts are largely ambient RNA, which has none of the gene's links.
_LOW_MEAN, _LOW_SHARE = 0.1, 0.25


def is_silent(
    n_rows: np.ndarray, depth: np.ndarray, counts: np.ndarray, detections: np.ndarray
) -> np.ndarray:
    """Genes that few rows of a condition detect, or that are off there and on in the other."""
    rate = counts / np.where(depth > 0, depth, np.inf)
    is_off = (counts < _LOW_MEAN * n_rows) & (rate < _LOW_SHARE * rate[::-1])
    return is_off.any(axis=0) | is_rare(n_rows, detections, np.ones(2))


def is_rare(n_rows: np.ndarray, detections: np.ndarray, n_sources: np.ndarray) -> np.ndarray:
    """Genes that a condition's average source detects in few rows, and in under half of them."""
    needed = np.minimum(_FEWEST_DETECTIONS * n_sources[:, None], n_rows / 2)
    return (detections < needed).any(axis=0)
