"""What one count says about its gene's expression, under the Poisson log-normal model.

A count is Poisson with the log mean `level + sigma * u`, where u is standard normal. Its *score* is
`sigma * E[u | count]`, which grows like a logarithm, so that no cell can dominate. Its
*reliability* is `1 - Var[u | count]`. Both are interpolated from one table.
"""

from functools import cache

import numpy as np

from ..._core.jit import kernel
from ..._core.threads import checkpoint

SIGMAS = np.geomspace(0.05, 3.0, 24)
_STEP = 0.2  # between the table's levels, and between the logarithms of its larger counts
_LOWEST_LEVEL, _N_LEVELS = -12.0, 155
_SMALL = 8  # each count up to this has a row of its own
_COUNTS = np.r_[:_SMALL, _SMALL * np.exp(_STEP * np.arange(84))]
_LARGEST_U = 3.0  # real tails are heavier than the model's, so E[u] is cut off here
_ROWS_AT_ONCE = 1024


def posterior(X: np.ndarray, level: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """2 x rows x genes: the scores and reliabilities. NaN where a count or its level is unknown."""
    return _looked_up(X, level, sigma, np.full((2, *X.shape), np.nan))


def likelihood_terms(X: np.ndarray, level: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Those two and `E[u^2 | count] - 1`, the log likelihood's slope in log sigma; or zeros."""
    return _looked_up(X, level, sigma, np.zeros((3, *X.shape)))


def _looked_up(X: np.ndarray, level: np.ndarray, sigma: np.ndarray, out: np.ndarray) -> np.ndarray:
    position = np.interp(np.log(sigma), np.log(SIGMAS), np.arange(len(SIGMAS)))
    X, level = np.ascontiguousarray(X, float), np.ascontiguousarray(level)
    for start in range(0, len(X), _ROWS_AT_ONCE):
        checkpoint()
        rows = start, min(start + _ROWS_AT_ONCE, len(X))
        _look_up(_table(), X, level, position, _LARGEST_U * sigma, rows, out)
    return out


@cache
def _table() -> np.ndarray:
    """Counts x sigmas x levels x 3, by Gauss-Hermite quadrature around each posterior's mode."""
    x, sigma = _COUNTS[:, None, None], SIGMAS[:, None]
    level = _LOWEST_LEVEL + _STEP * np.arange(_N_LEVELS)
    # Newton's method falls steadily to the mode from a start above it.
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


@kernel
def _look_up(
    table: np.ndarray,
    X: np.ndarray,
    level: np.ndarray,
    sigma_position: np.ndarray,
    largest: np.ndarray,
    rows: tuple[int, int],
    out: np.ndarray,
) -> None:
    """Interpolate linearly along the table's three axes."""
    n_counts, n_sigmas, n_levels, _ = table.shape
    for i in range(rows[0], rows[1]):
        for j in range(X.shape[1]):
            x = X[i, j]
            if not (x >= 0 and level[i, j] > -np.inf):
                continue
            along = x if x <= _SMALL else _SMALL + np.log(x / _SMALL) / _STEP
            c, dc = _between(along, n_counts)
            s, ds = _between(sigma_position[j], n_sigmas)
            e, de = _between((level[i, j] - _LOWEST_LEVEL) / _STEP, n_levels)
            first = second = third = 0.0
            for up in range(2 if dc else 1):
                for over in range(2):
                    weight = (dc if up else 1 - dc) * (ds if over else 1 - ds)
                    row = table[c + up, s + over]
                    first += weight * (row[e, 0] + de * (row[e + 1, 0] - row[e, 0]))
                    second += weight * (row[e, 1] + de * (row[e + 1, 1] - row[e, 1]))
                    third += weight * (row[e, 2] + de * (row[e + 1, 2] - row[e, 2]))
            out[0, i, j], out[1, i, j] = min(max(first, -largest[j]), largest[j]), second
            if len(out) > 2:
                out[2, i, j] = third


@kernel
def _between(position: float, size: int) -> tuple[int, float]:
    """The node below a position on an axis of this size, and the way on to the next."""
    position = min(max(position, 0.0), size - 1.0)
    node = min(int(position), size - 2)
    return node, position - node
