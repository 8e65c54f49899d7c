"""Is there any difference? For data whose rows cannot be shuffled: counts, and tall sources.

Each fold gives a jackknife pseudo-value of every pair's difference of correlations. If the networks
are equal, these are nearly independent and centred on zero, so flipping whole folds' signs gives
the null distribution of the largest t statistic.
"""

import numpy as np

from .estimator import Estimator, Pair
from .permutation import GlobalTest

_BYTES_AT_ONCE = 2**28
_PAIRS_PER_TASK = 2**12


def multiplier_test(
    estimator: Estimator, folds: list[np.ndarray], n_flips: int, rng: np.random.Generator
) -> GlobalTest:
    name = "largest t statistic of a difference of correlations"
    scheme = f"signs of {len(folds)} folds flipped"
    if len(folds) < 2:
        return GlobalTest(0.0, np.zeros(n_flips), name, "nothing can be flipped", 1.0)
    signs = rng.choice([-1.0, 1.0], (1 + n_flips, len(folds)))
    signs[0] = 1
    values = _pseudo_values(estimator, folds)
    tasks = np.split(values, range(_PAIRS_PER_TASK, len(values), _PAIRS_PER_TASK))
    runner = estimator.runner.local()
    with runner.map(_largest_sums, [(signs, tasks)], label="Flips", total=len(tasks)) as results:
        largest = np.max(list(results), axis=0)
    # The sum over the root of the sum of squares is an increasing function of t.
    t = largest * np.sqrt((len(folds) - 1) / np.maximum(len(folds) - largest**2, 1e-9))
    return GlobalTest(float(t[0]), t[1:], name, scheme, 2.0 ** (1 - len(folds)))


def _pseudo_values(estimator: Estimator, folds: list[np.ndarray]) -> np.ndarray:
    """Pairs of genes x folds."""
    n_genes = len(estimator.store.genes)
    upper = np.triu(np.ones((n_genes, n_genes), bool), 1)

    def difference(pair: Pair) -> np.ndarray:
        return (estimator.correlation(pair[0]) - estimator.correlation(pair[1]))[upper]

    (total,) = estimator.sums([estimator.all_rows], label="Correlations")
    whole = difference(total)
    values = np.empty((len(whole), len(folds)), np.float32)
    step = max(1, _BYTES_AT_ONCE // (32 * n_genes**2))
    for start in range(0, len(folds), step):
        for k, fold in enumerate(estimator.sums(folds[start : start + step], label="Folds"), start):
            without = difference((total[0] - fold[0], total[1] - fold[1]))
            values[:, k] = whole + (len(folds) - 1) * (whole - without)
    return values


def _largest_sums(signs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row of signs, the largest sum over folds among these pairs' normalised values."""
    lengths = np.linalg.norm(values, axis=1)
    usable = np.isfinite(lengths) & (lengths > 0)
    return np.abs(signs @ (values[usable] / lengths[usable, None]).T).max(axis=1, initial=0.0)
