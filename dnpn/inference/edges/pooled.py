"""The network of both conditions' rows together: its factors, neighbours and likely links.

A link that is gained or lost shows in the pooled rows. They carry no labels, so where nothing
differs, what they show is independent of the test. It can therefore choose each regression's terms,
and weigh the p-values (Genovese, Roeder and Wasserman 2006), with no correction for the choice.

With e_j the residual of gene j on its neighbours, s_j its standard deviation and b_jk the
coefficient of gene k, the pooled partial correlation is about (Liu 2013)

    corr(e_j, e_k) + b_jk s_k / s_j + b_kj s_j / s_k
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import linalg, sparse, special

from ..._core.memory import steps
from ..._core.runner import Runner
from ..._core.threads import checkpoint
from .moments import Moments

_T = TypeVar("_T")
# A factor has twice the variance that noise can give a component, and ten genes or more. The hubs
# of a sparse network make weaker or narrower components, and those are links, not factors.
# Lower limits would take links away as factors, and higher ones leave a factor to make false links.
_FACTOR_OVER_NOISE = 2.0
_FEWEST_GENES_OF_A_FACTOR = 10

# The `MOST` bound the time, and bind only on large hubs or very many programmes. The `REPLICATES`
# bind in small studies, where each further term removes a confounder but costs a degree of freedom.
_MOST_FACTORS, _REPLICATES_FOR_A_FACTOR = 20, 10
_MOST_STEPS, _MOST_NEIGHBOURS, _REPLICATES_FOR_A_NEIGHBOUR = 30, 100, 5

# Any values of these two keep the error rate. They say only where the power goes.
_BUDGET_FOR_LINKS = 0.8  # the rest is spread evenly, for links that cancel out when pooled
_Z_OF_A_LINK = 3.0  # a weaker one could hardly be found to change


@dataclass(frozen=True)
class PooledNetwork:
    factors: np.ndarray  # genes x factors: principal components, the strongest first
    neighbours: list[np.ndarray]  # of each gene
    link_chance: np.ndarray  # genes x genes: the probability that the two are linked

    @classmethod
    def of(cls, moments: Moments, fewest_factors: int = 0) -> "PooledNetwork":
        n_genes, n_rows = len(moments), moments.n_rows.sum()
        variances, factors = _factors(moments, fewest_factors)
        # Bring the factors down to the level of the rest, so that they make no neighbours.
        rest = max(n_genes - variances.sum(), 0) / (n_genes - len(variances))
        C = moments.pooled - (factors * (variances - rest)) @ factors.T
        C[np.diag_indices(n_genes)] += 1e-3  # a gene and its copy leave each other a residual

        most = min(_MOST_NEIGHBOURS, moments.most_terms(_REPLICATES_FOR_A_NEIGHBOUR))
        blocks = (np.arange(n_genes)[some] for some in steps(n_genes, 8 * _MOST_STEPS * n_genes))
        n_steps = min(most, _MOST_STEPS)
        is_chosen = np.vstack([forward_selection(C, genes, n_rows, n_steps) for genes in blocks])
        z = np.abs(_partial_correlations(C, is_chosen)) * np.sqrt(n_rows)
        neighbours = [
            own[np.argsort(-z[gene, own], kind="stable")[:most]]
            for gene, own in enumerate(map(np.flatnonzero, is_chosen | is_chosen.T))
        ]
        # Bayes' rule, at prior odds that expect about as many links as genes.
        log_odds = _Z_OF_A_LINK * (z - _Z_OF_A_LINK / 2) - np.log(n_genes / 2)
        return cls(factors, neighbours, special.expit(log_odds).astype(np.float32))

    def weights(self, family: np.ndarray) -> np.ndarray:
        """Genes x genes weights for the p-values, whose mean over the `family` mask is 1."""
        mean = self.link_chance[family].mean(dtype=float) if family.any() else 1.0
        return 1 - _BUDGET_FOR_LINKS + self.link_chance * np.float32(_BUDGET_FOR_LINKS / mean)


def forward_selection(C: np.ndarray, genes: np.ndarray, n_rows: float, n_steps: int) -> np.ndarray:
    """A mask of `genes` x all genes: the neighbours of each, by the covariance C of `n_rows` rows.

    Each step adds the gene with the largest partial correlation, given those already chosen. It
    stops once that is no more than the best of so many unrelated genes would have: when the
    likelihood ratio falls below `2 log(genes)`, the risk inflation criterion.
    """
    is_chosen, active = np.zeros((len(genes), len(C)), bool), np.arange(len(genes))
    # For each active gene, given its neighbours: its covariances, all genes' variances, and the
    # rows of the Cholesky factor that have been taken out of both.
    covariance, variance = C[genes], np.tile(C.diagonal(), (len(genes), 1))
    cholesky = np.empty((len(genes), n_steps, len(C)))
    for step in range(n_steps):
        checkpoint()
        rows, own = np.arange(len(active)), genes[active]
        explained = covariance**2 / np.maximum(variance, 1e-6) / variance[rows, own, None]
        explained[rows, own] = 0
        best = explained.argmax(axis=1)
        goes_on = explained[rows, best] > -np.expm1(-2 * np.log(len(C)) / (n_rows - step))
        if not goes_on.all():
            active, best, covariance, variance, cholesky = (
                x[goes_on] for x in (active, best, covariance, variance, cholesky)
            )
        if not len(active):
            break
        rows, own = np.arange(len(active)), genes[active]
        is_chosen[active, best] = True
        known = (cholesky[rows, :step, best][:, None] @ cholesky[:, :step])[:, 0]
        cholesky[:, step] = new = (C[best] - known) / np.sqrt(variance[rows, best, None])
        covariance -= new[rows, own, None] * new
        variance -= new**2
    return is_chosen


def _factors(moments: Moments, fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """The variances and weights of the broad components, and of more if there are too few."""
    n_genes = len(moments)
    count = min(max(_MOST_FACTORS, fewest), n_genes - 1)
    variances, vectors = linalg.eigh(moments.pooled, subset_by_index=(n_genes - count, n_genes - 1))
    variances, vectors = variances[::-1], vectors[:, ::-1]
    of_noise = (1 + np.sqrt(n_genes / moments.n_rows.sum())) ** 2  # Marchenko and Pastur's edge
    is_factor = variances > _FACTOR_OVER_NOISE * of_noise
    is_factor &= 1 / np.sum(vectors**4, axis=0) >= _FEWEST_GENES_OF_A_FACTOR
    is_factor &= is_factor.cumsum() <= moments.most_terms(_REPLICATES_FOR_A_FACTOR)
    is_factor |= (~is_factor).cumsum() <= fewest - is_factor.sum()
    return variances[is_factor], vectors[:, is_factor]


def _partial_correlations(C: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
    """Of all pairs, by the formula above."""
    coefficients = np.zeros(C.shape)
    for gene, own in enumerate(map(np.flatnonzero, is_chosen)):
        coefficients[gene, own] = np.linalg.solve(C[np.ix_(own, own)], C[own, gene])
    to_residuals = sparse.csr_array(np.eye(len(C)) - coefficients)
    covariance = to_residuals @ (to_residuals @ C).T
    spread = np.sqrt(covariance.diagonal())
    coefficients *= spread / spread[:, None]
    return covariance / np.outer(spread, spread) + coefficients + coefficients.T


def for_each(runner: Runner, function: Callable[..., _T], shared: Any, items: Sequence) -> list[_T]:
    """`function(shared, item)` for each gene's item, where `runner` works, many to a task."""
    # A regression reads about ten genes' covariances with all others, in both conditions.
    handle, parts = runner.share(shared), steps(len(items), 160 * len(items))
    tasks = ((function, handle, items[some]) for some in parts)
    return [result for results in runner.results(_applied, tasks) for result in results]


def _applied(function: Callable[..., _T], shared: Any, items: Sequence) -> list[_T]:
    checkpoint()
    return [function(shared, item) for item in items]
