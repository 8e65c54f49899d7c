"""Which pairs seem to change? A greedy search over all pairs, by an approximate statistic.

If the link of j and k changes, then j's residual covaries with k in one condition more than in the
other. So it does, less strongly, with every gene that resembles k. The search takes the best pair,
and *frees* it: that link may now differ in both genes' regressions. The genes that only resemble k
then no longer stand out, and the search looks again.

The search decides nothing. It says which pairs are worth testing, what each test allows for, and
how the error budget is shared out.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._core.runner import Runner
from ..._core.threads import checkpoint
from .model import Model
from .pooled import REPLICATES_FOR_A_GENE

# The search goes on to this false discovery rate. A change that it misses can bias other tests,
# while a needless one costs little. Any rate from 0.1 to 1 finds about the same edges.
_LENIENT_FDR = 0.5
# Of the error budget. Any value keeps the error rate, and says only where the power goes.
_BUDGET_FOR_LINKS = 0.9  # the rest is spread evenly, for links that cancel out when pooled
_PRIOR_EDGES = 4  # half of them in each direction, so that the first few edges decide little


class Search:
    """The pairs that have been freed, and the evidence that is left for all others."""

    def __init__(self, model: Model, link_chance: np.ndarray, runner: Runner) -> None:
        self._model, self._link_chance = model, link_chance
        self._is_open = model.moments.is_testable
        self._log_weights = np.log(_weights(link_chance, self._is_open))
        self._n_pairs = np.count_nonzero(self._is_open) // 2
        self._most_partners = model.moments.most_terms(REPLICATES_FOR_A_GENE)
        n_genes, variables = len(link_chance), model.variables
        self.freed: list[tuple[int, int]] = []
        self.partners: list[list[int]] = [[] for _ in range(n_genes)]

        # Each gene's variance apart from the hidden factors, with its noise.
        variance = variables.correlation.diagonal(axis1=1, axis2=2) / variables.scale**2
        variance = np.maximum(variance - model.explained(model.n_hidden), 1)
        self._variances = variance + variables.noise[:, :n_genes]
        with_factors = variables.with_factors[:, :n_genes] * variables.scale[:, :, None]
        self._with_factors = with_factors.mT.astype(np.float32)  # of the scores
        self._z = self._statistics(range(n_genes), runner)
        # Replicates of many rows, and heavy tails, widen all statistics alike.
        sample = np.abs(self._z.ravel()[:: 1 + self._n_pairs // 10_000])
        self._spread = max(1.0, float(np.median(sample) / special.ndtri(0.75)))
        self._evidence = self._evidence_of(slice(None))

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
        self._z[[j, k]] = self._statistics((j, k), None)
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

    def weights(self, family: np.ndarray) -> np.ndarray:
        """Genes x genes weights for the p-values, with a mean of at most 1 over the `family` mask.

        A pair's weight follows the chance that it is a link. Changes gather at hubs, so that is
        multiplied by the number of other changes that one of its genes has. The pair's own change
        is not counted, or its weight would depend on its own test.
        """
        n_others = np.empty(family.shape, np.float32)
        for gene, own in enumerate(self.partners):
            n_others[gene] = len(own)
            n_others[gene, own] -= 1
        weights = _weights(self._link_chance * np.maximum(n_others, n_others.T).clip(1), family)
        if self._model.variables.factors.size:
            # Pooling itself links two rewired genes whose partners are correlated, since the
            # inverse of a mean is not the mean of the inverses. Such a link earns no extra budget.
            first = np.array([own[0] if own else -1 for own in self.partners])
            has_other = (first >= 0)[:, None] & (first[:, None] != np.arange(len(first)))
            np.minimum(weights, 1, out=weights, where=has_other & has_other.T)
        return weights

    def _evidence_of(self, genes: np.ndarray | slice) -> np.ndarray:
        """These genes x all genes: about minus the logarithm of the weighted p-value."""
        z = (self._z[genes] + self._z[:, genes].T) / np.float32(2 * self._spread)
        return np.where(self._is_open[genes], z**2 / 2 + self._log_weights[genes], -np.inf)

    def _statistics(self, genes: Sequence[int], runner: Runner | None) -> np.ndarray:
        """These genes x all genes: z, for whether a residual follows the other gene differently."""
        model, variables = self._model, self._model.variables
        fits = variables.regress([model.terms(gene, self.partners[gene]) for gene in genes], runner)
        slopes = []
        for side, own in enumerate(fits.residual):
            slope = own.of_genes @ variables.correlation[side]
            slope += own.of_factors @ self._with_factors[side]
            slope /= (variables.scale[side] * self._variances[side]).astype(np.float32)
            slopes.append(slope)
        of_residuals = (fits.observed_variance.T / variables.n_rows).astype(np.float32)
        return (slopes[1] - slopes[0]) / np.sqrt(of_residuals @ (1 / self._variances).astype("f4"))


def direction_weights(partial: np.ndarray, n_rows: np.ndarray, is_found: np.ndarray) -> np.ndarray:
    """Weights for the p-values of edges with these 2 x edges partial correlations.

    Links that change in one study mostly weaken, or mostly strengthen. Each direction gets the
    share of a test's budget that it has among the *other* edges that are found without this.

    The direction is that of the change against the link of all rows pooled. Where nothing differs
    the two are independent, also if the conditions' `n_rows` are unequal. So the mean weight is 1.
    """
    direction = ((partial[1] - partial[0]) * (n_rows @ partial) > 0).astype(int)
    n_alike = np.bincount(direction[is_found], minlength=2)[direction] - is_found
    return (n_alike + _PRIOR_EDGES / 2) / (is_found.sum() - is_found + _PRIOR_EDGES) * 2


def _weights(chance: np.ndarray, family: np.ndarray) -> np.ndarray:
    """Weights that follow `chance`, and whose mean over the `family` mask is 1."""
    mean = chance.mean(dtype=float, where=family) if family.any() else 1.0
    return 1 - _BUDGET_FOR_LINKS + chance * np.float32(_BUDGET_FOR_LINKS / mean)
