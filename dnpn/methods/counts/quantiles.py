"""Where each count lies among those that its cell could have had."""

import numpy as np
from scipy import special

_NODES, _WEIGHTS = special.roots_hermitenorm(16)
_LARGE = 10  # from this count on, counting noise is about normal in logarithms


def random_quantiles(
    X: np.ndarray, level: np.ndarray, sigma: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Uniform if X is Poisson with log mean `level + sigma * u`, for a standard normal u.

    Each count gets a random place within its step of the distribution function. It is NaN where
    the count is missing, or none could have been seen.
    """
    X, level = X.astype(float), np.where(np.isfinite(level), level, np.nan)
    low, high = _share_below(X, level, sigma), _share_below(X + 1, level, sigma)
    return low + rng.random(X.shape) * (high - low)


def _share_below(x: np.ndarray, level: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """A Poisson count is below x if a Gamma(x) variable exceeds its mean."""
    small = sum(
        weight * special.gammaincc(x, np.exp(level + sigma * node))
        for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True)
    )
    k = np.maximum(x, _LARGE)
    large = special.ndtr((special.digamma(k) - level) / np.sqrt(sigma**2 + 1 / (k - 0.5)))
    return np.where(x < _LARGE, small, np.where(x == x, large, np.nan))
