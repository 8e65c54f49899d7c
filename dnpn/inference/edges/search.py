"""Which pairs seem to change? A greedy search over all pairs, by an approximate statistic.

If the link of j and k changes, then j's residual covaries with k in one condition more than in the
other. So it does, less strongly, with every gene that resembles k. The search takes the best pair,
frees it in both genes' regressions, which explains those echoes away, and looks again.

The search decides nothing. It says which pairs are worth testing, and what each test allows for.
"""

import numpy as np
from scipy import special, stats

from ..._core.runner import Runner
from ..._core.threads import checkpoint
from .model import Model
from .pooled import for_each

# The search goes on to this false discovery rate. A change that it misses can bias other tests,
# while a needless one costs little. Any rate from 0.1 to 1 finds about the same edges.
_LENIENT_FDR = 0.5
_REPLICATES_FOR_A_PARTNER = 5  # fewer would allow for more changes, with fewer degrees of freedom


class Search:
    """The pairs that have been freed, and the evidence that is left for all others."""

    def __init__(self, model: Model, weights: np.ndarray, runner: Runner) -> None:
        """`weights` are those of the p-values, genes x genes."""
        self._log_weights = np.log(weights)
        self._is_open = model.moments.is_testable
        self._n_pairs = np.count_nonzero(self._is_open) // 2
        self._most_partners = model.moments.most_terms(_REPLICATES_FOR_A_PARTNER)
        n_genes, variables = len(weights), model.variables
        self.freed: list[tuple[int, int]] = []
        self.partners: list[list[int]] = [[] for _ in range(n_genes)]

        # Each gene's variance apart from the hidden factors, which are uncorrelated.
        hidden = slice(n_genes, n_genes + model.n_hidden)
        variance = variables.covariance.diagonal(axis1=1, axis2=2) + variables.noise
        explained = variables.covariance[:, :n_genes, hidden] ** 2 / variance[:, None, hidden]
        variance = np.maximum(
            variance[:, :n_genes] - explained.sum(axis=2), 1 + variables.noise[:, :n_genes]
        )
        self._scoring = model, variance
        self._z = np.array(
            for_each(runner, _statistics, self._scoring, list(enumerate(self.partners)))
        )
        # Replicates of many rows, and heavy tails, widen all statistics alike.
        sample = self._z[self._is_open][:: 1 + self._n_pairs // 10_000]
        self._spread = max(1.0, stats.median_abs_deviation(np.r_[0, sample], scale="normal"))
        self._evidence = self._evidence_of(np.arange(n_genes))

    def run(self, most: int) -> bool:
        """Free pairs until none stands out, or `most` are free. Return whether none is left."""
        while True:
            j, k = map(int, np.unravel_index(self._evidence.argmax(), self._evidence.shape))
            z = (self._z[j, k] + self._z[k, j]) / (2 * self._spread)
            pvalue = 2 * special.ndtr(-abs(float(z))) / np.exp(self._log_weights[j, k])
            stands_out = pvalue * self._n_pairs <= _LENIENT_FDR * (len(self.freed) + 1)
            if not (stands_out and self._is_open[j, k]):
                return True
            if len(self.freed) >= most:
                return False
            self.free(j, k)

    def free(self, j: int, k: int) -> None:
        """Let the link of j and k change, in the regression of each that has room for it."""
        checkpoint()
        self.freed.append((min(j, k), max(j, k)))
        self._is_open[j, k] = self._is_open[k, j] = False
        for gene, other in (j, k), (k, j):
            if len(self.partners[gene]) < self._most_partners:
                self.partners[gene].append(other)
                self._z[gene] = _statistics(self._scoring, (gene, self.partners[gene]))
        evidence = self._evidence_of(np.array([j, k]))
        self._evidence[[j, k]], self._evidence[:, [j, k]] = evidence, evidence.T

    def ranked(self, is_wanted: np.ndarray, count: int) -> np.ndarray:
        """2 x pairs: the best `count` in a genes x genes mask. The freed ones come first."""
        freed = np.array([pair for pair in self.freed if is_wanted[pair]], np.int64).reshape(-1, 2)
        others = np.flatnonzero(np.triu(is_wanted & self._is_open))
        evidence = self._evidence.ravel()[others]
        best = np.argpartition(-evidence, count)[:count] if count < len(others) else slice(None)
        others = others[best][np.argsort(-evidence[best], kind="stable")]
        return np.hstack([freed.T, np.divmod(others, len(is_wanted))])[:, :count]

    def joins_rewired_genes(self) -> np.ndarray:
        """Genes x genes: whether each of the two has its clearest change with a third gene."""
        first = np.array([own[0] if own else -1 for own in self.partners])
        has_other = (first >= 0)[:, None] & (first[:, None] != np.arange(len(first)))
        return has_other & has_other.T

    def _evidence_of(self, genes: np.ndarray) -> np.ndarray:
        """These genes x all genes: about minus the logarithm of the weighted p-value."""
        z = (self._z[genes] + self._z[:, genes].T) / np.float32(2 * self._spread)
        return np.where(self._is_open[genes], z**2 / 2 + self._log_weights[genes], -np.inf)


def _statistics(scoring: tuple[Model, np.ndarray], item: tuple[int, list[int]]) -> np.ndarray:
    """For each other gene, a z statistic: does this one's residual follow it differently?

    `scoring` is the model and the genes' variances, and `item` is this gene and its partners.
    """
    model, variances = scoring
    fit = model.regression(*item, None)
    slopes = model.variables.covariance_with_genes(fit.terms, fit.residual) / variances
    variance = (fit.residual_variance / model.moments.n_rows) @ (1 / variances)
    return ((slopes[1] - slopes[0]) / np.sqrt(variance)).astype(np.float32)
