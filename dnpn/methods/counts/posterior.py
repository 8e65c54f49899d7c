"""What one count says about its gene's expression, under the Poisson log-normal model.

A count x is Poisson with the log mean `level + sigma * u`, where u is standard normal (Aitchison
and Ho 1989, "The multivariate Poisson-log normal distribution"). Three things follow from x:

    score       = sigma * E[u | x]    its log expression, relative to the level
    reliability = 1 - Var[u | x]      the share of u's variance that it reveals
    excess      = E[u^2 | x] - 1      the slope of its log likelihood in log sigma

The score grows like a logarithm, so that no cell can dominate. All three are interpolated from one
table. Counts and levels are rows x genes, and each gene has one sigma.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from ..._core.memory import steps
from ..._core.threads import checkpoint
from ._kernels import LOWEST_LEVEL, N_COUNTS, N_LEVELS, N_SIGMAS, N_TERMS, SMALL, STEP, look_up

# From a 5% spread of expression, which no gene falls short of, to a twentyfold one.
SIGMAS = np.geomspace(0.05, 3.0, N_SIGMAS)
# Real tails are heavier than the model's, so E[u] is cut off here. More lets single cells make an
# edge, and less flattens the scores of all highly expressing cells.
_LARGEST_U = 3.0
_NODES, _WEIGHTS = special.roots_hermitenorm(16)
_LARGE = 10  # from this count on, counting noise is about normal in logarithms


@dataclass(frozen=True)
class Posterior:
    """The posteriors of some counts. A count or level that is unknown has none."""

    # Groups x genes: sums over each group of rows.
    score: np.ndarray
    reliability: np.ndarray
    squared_reliability: np.ndarray
    excess: np.ndarray
    # Each count's own score, then its reliability, as far as they were asked for; NaN if unknown.
    values: np.ndarray


def posterior(
    X: np.ndarray,
    level: np.ndarray,
    sigma: np.ndarray,
    *,
    n_values: int = 0,
    groups: np.ndarray | None = None,
) -> Posterior:
    """Sum the posteriors over all rows, and keep `n_values` (0, 1 or 2) terms of each count.

    With `groups`, a code from 0 for each row, it sums over each group.
    """
    X, level = (np.ascontiguousarray(part, np.float32) for part in (X, level))
    group = np.zeros(len(X), np.int64) if groups is None else groups
    sums = np.zeros((group.max(initial=0) + 1, X.shape[1] * N_TERMS))
    values = np.empty((n_values, *X.shape), np.float32)
    position = np.interp(np.log(sigma), np.log(SIGMAS), np.arange(N_SIGMAS))
    node, way = np.divmod(np.minimum(position, N_SIGMAS - 1.000001), 1)
    sigmas = sigma.astype(np.float32), node.astype(np.float32), way.astype(np.float32)
    for rows in steps(len(X), 8 * X.shape[1]):
        checkpoint()
        look_up(_table(), X, level, sigmas, group, (rows.start, rows.stop), sums, values)
    score, reliability, squared, excess = sums.reshape(len(sums), -1, N_TERMS).transpose(2, 0, 1)
    return Posterior(score, reliability, squared, excess, values)


@cache
def _table() -> np.ndarray:
    """As `look_up` reads it."""
    score, reliability, excess = np.moveaxis(posterior_table(), -1, 0)
    largest = _LARGEST_U * SIGMAS[:, None].astype(np.float32)
    table = np.stack([np.clip(score, -largest, largest), reliability, reliability**2, excess], -1)
    return np.concatenate([table, np.zeros_like(table[:1])]).ravel()


@cache
def posterior_table() -> np.ndarray:
    """Counts x sigmas x levels x the three terms, by Gauss-Hermite quadrature around each mode."""
    x = np.r_[:SMALL, SMALL * np.exp(STEP * np.arange(N_COUNTS - SMALL))][:, None, None]
    sigma, level = SIGMAS[:, None], LOWEST_LEVEL + STEP * np.arange(N_LEVELS)
    # Newton's method falls steadily to the mode from a start above it, here within 30 steps.
    mode = np.maximum((np.log(x + 1) - level) / sigma, 0.0)
    for _ in range(30):
        rate = np.exp(level + sigma * mode)
        mode += (sigma * (x - rate) - mode) / (1 + sigma**2 * rate)
    width, moments = (1 + sigma**2 * rate) ** -0.5, np.zeros((3, *mode.shape))
    for node, weight in zip(*np.polynomial.hermite_e.hermegauss(15), strict=True):
        step = node * width
        log_ratio = x * sigma * step - rate * np.expm1(sigma * step) - step * (mode + step / 2)
        density = weight * np.exp(log_ratio + node**2 / 2)
        moments += density, density * step, density * step**2
    mean, square = moments[1:] / moments[0]
    reliability = np.maximum(1 - square + mean**2, 0.0)
    excess = (mode + mean) ** 2 - reliability
    return np.stack([sigma * (mode + mean), reliability, excess], axis=-1).astype(np.float32)


def random_quantiles(
    X: np.ndarray, level: np.ndarray, sigma: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Where each count lies among those that its cell could have had: uniform, under the model.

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
