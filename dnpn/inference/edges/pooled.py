"""The network of both conditions' rows together: its factors, neighbours and likely links.

A link that is gained or lost shows in the sum of the two conditions' correlations. Where nothing
differs, that sum is independent of their difference, which is what is tested. It can therefore
choose each regression's terms, and weigh the p-values (Genovese, Roeder and Wasserman 2006), with
no correction for the choice.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.memory import steps
from ..._core.runner import Runner
from ..._core.threads import checkpoint
from ...methods.lanczos import leading_eigenpairs
from .moments import Moments

# A factor has twice the variance that noise can give a component, and ten genes or more. The hubs
# of a sparse network make weaker or narrower components, and those are links, not factors.
# Lower limits would take links away as factors, and higher ones leave a factor to make false links.
_FACTOR_OVER_NOISE = 2.0
_FEWEST_GENES_OF_A_FACTOR = 10

# The `MOST` bound the time, and bind only on large hubs or very many programmes. The `REPLICATES`
# bind in small studies, where each further term removes a confounder but costs a degree of freedom.
_MOST_FACTORS, _REPLICATES_FOR_A_FACTOR = 20, 10
_MOST_STEPS, _MOST_NEIGHBOURS, REPLICATES_FOR_A_GENE = 30, 100, 5

# A weaker link could hardly be found to change. Any value keeps the error rate.
_Z_OF_A_LINK = 3.0


@dataclass(frozen=True)
class PooledNetwork:
    factors: np.ndarray  # genes x factors: principal components, the strongest first
    neighbours: list[np.ndarray]  # of each gene
    link_chance: np.ndarray  # genes x genes: the probability that the two are linked

    @classmethod
    def of(cls, moments: Moments, fewest_factors: int, runner: Runner) -> "PooledNetwork":
        n_genes, n_rows = len(moments), moments.n_rows.sum()
        shares = (moments.n_rows / n_rows).astype(np.float32)
        factors = _factors(np.tensordot(shares, moments.filled, 1), moments, fewest_factors)
        C = np.tensordot(shares, [_without(factors, R) for R in moments.filled], 1)
        C[np.diag_indices(n_genes)] += 1e-3  # a gene and its copy leave each other a residual

        most = min(_MOST_NEIGHBOURS, moments.most_terms(REPLICATES_FOR_A_GENE))
        tasks = [
            (C, np.arange(n_genes)[some], n_rows, min(most, _MOST_STEPS))
            for some in steps(n_genes, 8 * _MOST_STEPS * n_genes)
        ]
        found = runner.local().results(forward_selection, tasks)
        is_chosen, partial = map(np.vstack, zip(*found, strict=True))
        z = np.abs(partial + partial.T) * np.float32(np.sqrt(n_rows) / 2)
        neighbours = [
            own[np.argsort(-z[gene, own], kind="stable")[:most]]
            for gene, own in enumerate(map(np.flatnonzero, is_chosen | is_chosen.T))
        ]
        return cls(factors, neighbours, _link_chance(z))


def forward_selection(
    C: np.ndarray, genes: np.ndarray, n_rows: float, n_steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The neighbours of each of `genes`, by the covariance C of `n_rows` rows.

    Each step adds the gene with the largest partial correlation, given those already chosen. It
    stops once that is no more than the best of so many unrelated genes would have: when the
    likelihood ratio falls below `2 log(genes)`, the risk inflation criterion.

    Returns two arrays of `genes` x all genes: a mask of the neighbours, and each gene's partial
    correlation given the (other) neighbours.
    """
    is_chosen, partial = np.zeros((len(genes), len(C)), bool), np.empty_like(C[genes])
    # For each active gene, given its neighbours: its covariances, all genes' variances, and the
    # rows of the Cholesky factor that have been taken out of both.
    active, covariance = np.arange(len(genes)), C[genes]
    variance = np.tile(C.diagonal(), (len(genes), 1))
    cholesky = np.empty((len(genes), n_steps, len(C)), C.dtype)
    for step in range(n_steps + 1):
        checkpoint()
        rows, own = np.arange(len(active)), genes[active]
        r = covariance / np.sqrt(np.maximum(variance, 1e-6) * variance[rows, own, None])
        r[rows, own] = r[is_chosen[active]] = 0
        best = np.abs(r).argmax(axis=1)
        least = -np.expm1(-2 * np.log(len(C)) / (n_rows - step)) if step < n_steps else np.inf
        if (is_done := ~(r[rows, best] ** 2 > least)).any():
            done = active[is_done]
            chosen = np.nonzero(is_chosen[done])[1].reshape(len(done), step)
            partial[done] = r[is_done]
            partial[done[:, None], chosen] = _partials_of_first(C, np.c_[genes[done], chosen])
            if is_done.all():
                break
            active, best, covariance, variance = (
                x[~is_done] for x in (active, best, covariance, variance)
            )
            cholesky[: len(active), :step] = cholesky[rows[~is_done], :step]
            rows, own = np.arange(len(active)), genes[active]
        is_chosen[active, best] = True
        known = (cholesky[rows, :step, best][:, None] @ cholesky[: len(rows), :step])[:, 0]
        cholesky[rows, step] = new = (C[best] - known) / np.sqrt(variance[rows, best, None])
        covariance -= new[rows, own, None] * new
        variance -= new**2
    return is_chosen, partial


def _partials_of_first(C: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """For each row of genes: the first's partial correlation with each other, given the rest."""
    precision = np.linalg.inv(C[sets[:, :, None], sets[:, None]])
    diagonal = precision.diagonal(axis1=1, axis2=2)
    return -precision[:, 0, 1:] / np.sqrt(diagonal[:, :1] * diagonal[:, 1:])


def _factors(R: np.ndarray, moments: Moments, fewest: int) -> np.ndarray:
    """The weights of the broad components of R, and of more if there are too few."""
    n_genes = len(R)
    count = min(max(_MOST_FACTORS, fewest), n_genes - 1)
    start = np.random.default_rng(0)  # fixed, so that the result is repeatable
    variances, vectors, _ = leading_eigenpairs(lambda V: R @ V.astype("f4"), n_genes, count, start)
    of_noise = (1 + np.sqrt(n_genes / moments.n_rows.sum())) ** 2  # Marchenko and Pastur's edge
    is_factor = variances > _FACTOR_OVER_NOISE * of_noise
    is_factor &= 1 / np.sum(vectors**4, axis=0) >= _FEWEST_GENES_OF_A_FACTOR
    is_factor &= is_factor.cumsum() <= moments.most_terms(_REPLICATES_FOR_A_FACTOR)
    is_factor |= (~is_factor).cumsum() <= fewest - is_factor.sum()
    return vectors[:, is_factor]


def _without(factors: np.ndarray, R: np.ndarray) -> np.ndarray:
    """The correlations once the factors are as weak as the rest, so that they make no neighbours.

    That is done in each condition. Otherwise, one in which a factor takes more of the variance
    would count for less in the sum, which would then depend on the difference.
    """
    across = R @ factors.astype(np.float32)
    variances, rotation = np.linalg.eigh(factors.T @ across)
    rest = max(len(R) - variances.sum(), 0) / (len(R) - len(variances))
    loadings = across @ rotation * np.sqrt(np.maximum(variances - rest, 0))
    loadings = (loadings / np.maximum(variances, 1e-6)).astype(np.float32)
    C = R - loadings @ loadings.T
    spread = np.sqrt(np.maximum(C.diagonal(), 1e-3))
    C /= spread
    C /= spread[:, None]
    return C


def _link_chance(z: np.ndarray) -> np.ndarray:
    """By Bayes' rule, from the size of each pair's z statistic and two links for each gene."""
    odds = np.exp(np.minimum(_Z_OF_A_LINK * (z - _Z_OF_A_LINK / 2), 30)) / (len(z) / 2)
    np.fill_diagonal(odds, 0)
    return odds / (1 + odds)
