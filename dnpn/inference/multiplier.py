"""Is there any difference? For data whose rows cannot be shuffled: counts, and tall sources.

Each fold gives a jackknife pseudo-value of every pair's difference. If the networks are equal,
these are nearly independent and centred on zero, so flipping whole folds' signs gives the null
distribution of the largest t statistic.

A pair counts with the smaller of two t statistics. That of the pooled moment (tau, or the counts'
theta) is well behaved, but also reacts to a change of variance. That of the correlation does not,
but is erratic for few cells.
"""

import numpy as np

from ..correlation.method import Pair
from ..estimation.estimator import Estimator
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
    signs = rng.choice([-1.0, 1.0], (n_flips, len(folds)))
    values, observed = _pseudo_values(estimator, folds)
    tasks = np.split(values, range(_PAIRS_PER_TASK, len(values), _PAIRS_PER_TASK))
    runner = estimator.runner.local()
    with runner.map(_largest_sums, [(signs, tasks)], label="Flips", total=len(tasks)) as results:
        largest = np.append(np.max(list(results), axis=0), observed)
    # A sum over the root of the sum of squares is an increasing function of t.
    t = largest * np.sqrt((len(folds) - 1) / np.maximum(len(folds) - largest**2, 1e-9))
    return GlobalTest(float(t[-1]), t[:-1], name, scheme, 2.0 ** (1 - len(folds)))


def _pseudo_values(estimator: Estimator, folds: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """The moments' pseudo-values, pairs of genes x folds; and the observed normalised sum."""
    n_genes = len(estimator.store.genes)
    upper = np.triu(np.ones((n_genes, n_genes), bool), 1)

    def differences(pair: Pair) -> np.ndarray:
        first, second = (
            [s.mean()[upper], estimator.correlation(s, clip=False)[upper]] for s in pair
        )
        return np.subtract(first, second)

    (total,) = estimator.sums([estimator.all_rows], label="Correlations")
    whole = differences(total)
    values = np.empty((whole.shape[1], len(folds)), np.float32)
    sums, squares = np.zeros((2, *whole.shape))
    step = max(1, _BYTES_AT_ONCE // (32 * n_genes**2))
    for start in range(0, len(folds), step):
        for k, fold in enumerate(estimator.sums(folds[start : start + step], label="Folds"), start):
            without = differences((total[0] - fold[0], total[1] - fold[1]))
            both = whole + (len(folds) - 1) * (whole - without)
            values[:, k] = both[0]
            sums += both
            squares += both**2
    usable = (squares > 0).all(axis=0)
    # Less what single precision can cost the flips, so that a flip of nothing counts as a tie.
    observed = np.abs(sums[:, usable] / np.sqrt(squares[:, usable])).min(axis=0) * (1 - 1e-5)
    return values, float(observed.max(initial=0.0))


def _largest_sums(signs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row of signs, the largest sum over folds among these pairs' normalised values."""
    lengths = np.linalg.norm(values, axis=1)
    usable = lengths > 0
    return np.abs(signs @ (values[usable] / lengths[usable, None]).T).max(axis=1, initial=0.0)
