"""Plain statements of the mathematics, which share no code with the package."""

import warnings

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits


def scipy_tau(X, ties="b"):
    d = X.shape[1]
    tau = np.full((d, d), np.nan)
    for a in range(d):
        for b in range(a + 1):
            complete = (X[:, a] == X[:, a]) & (X[:, b] == X[:, b])
            x, y = X[complete, a], X[complete, b]
            if len(np.unique(x)) < 2 or len(np.unique(y)) < 2:
                continue
            with warnings.catch_warnings(action="ignore"):
                value = stats.kendalltau(stats.rankdata(x), stats.rankdata(y)).statistic
            if ties == "a" and a != b:
                value *= np.sqrt(_untied_share(x) * _untied_share(y))
            tau[a, b] = tau[b, a] = value
    return tau


def _untied_share(x):
    counts = np.unique(x, return_counts=True)[1]
    return 1 - (counts * (counts - 1)).sum() / (len(x) * (len(x) - 1))


def violation(A, B, D, lam, weights=None):
    """The largest breach of the optimality conditions of the penalised D-trace loss."""
    weights = np.ones_like(A) if weights is None else weights
    free = np.isfinite(weights)
    assert not D[~free].any()
    gradient = ((A @ D @ B + B @ D @ A) / 2 - (A - B))[free]
    D, penalty = D[free], lam * weights[free]
    on = np.abs(gradient + penalty * np.sign(D))[D != 0]
    off = (np.abs(gradient) - penalty)[D == 0]
    return max(on.max(initial=0), off.max(initial=0))


def path_violation(A, B, path, weights=None):
    """The largest breach above the first knot, at every knot, and at every segment's midpoint."""
    knots = path.lambdas
    points = [2 * knots[0] + 1, *knots, *(knots[1:] + knots[:-1]) / 2]
    with threadpool_limits(1):  # threads of small products stall when other tests hold the cores
        return max(violation(A, B, path.delta(lam).toarray(), lam, weights) for lam in points)


def edge_set(delta):
    return set(zip(*np.nonzero(np.triu(delta.toarray(), 1)), strict=True))
