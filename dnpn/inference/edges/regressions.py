"""Regressions of one gene on a few others and on the factors, in both conditions at once.

In condition c, with genes x and factors f = U'x,

    x_j = sum_k (b_k + h_c d_k) x_k + sum_l (g_l + h_c e_l) f_l + residual

where h is -1/2 in the reference and 1/2 in the group. So `b_k + h_c d_k` is the coefficient of gene
k, and d_k is its change. A *shared* term has its d or e held at zero, and a *free* one does not.

The factors are summed without j and the tested gene. They are then functions of the other genes,
on which a partial correlation is conditioned anyway, and a needless one costs only power.

Regressions with the same numbers of terms are solved together, as stacks of small matrices.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import starmap
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.memory import steps
from ..._core.runner import Runner
from ..._core.sparse import sparse_product
from ..._core.threads import checkpoint
from .moments import Moments

# Without its noise, a covariance matrix can be singular or worse. Noise is put back until the least
# eigenvalue, in units of the noise, is this many times sqrt(terms / rows). Chance moves it by two.
# More shrinks the estimates further, and less lets nearly singular regressions through.
_LEAST_EIGENVALUE = 3.0
_LEAST_NOISE = 0.02  # as a share of a term's variance, so that the above also serves exact copies


class Terms(NamedTuple):
    """The variables of one regression, which always has all the factors too."""

    genes: Sequence[int]  # the response, then the free regressors, then the shared ones
    n_free: int  # regressors among the genes
    n_free_factors: int  # the first so many
    has_tested: bool = False  # whether the first regressor's change is wanted


@dataclass(frozen=True)
class WeightedSums:
    """Many weighted sums of a few genes and of the factors, such as all genes' residuals.

    Kept as a sparse and a narrow matrix, they cost far less for each row than a dense one.
    """

    of_genes: sparse.csr_array  # sums x genes
    of_factors: np.ndarray  # sums x factors
    factors: np.ndarray  # genes x factors: each factor's own weights

    def of(self, values: np.ndarray) -> np.ndarray:
        """Sums x columns, from genes x columns of values or covariances, in single precision."""
        own, result = self.of_genes, np.empty((len(self.of_factors), values.shape[1]), np.float32)
        sparse_product(own.indptr, own.indices, own.data, values, result)
        if self.factors.size:
            result += self.of_factors @ (self.factors.T @ values)
        return result

    def written_out(self) -> np.ndarray:
        """Sums x genes: each gene's whole weight, with its part in the factors."""
        return self.of_genes.toarray() + self.of_factors @ self.factors.T

    def times(self, scale: np.ndarray) -> "WeightedSums":
        """With each gene's whole weight multiplied by its `scale`."""
        scale = scale.astype(np.float32)
        of_genes = sparse.csr_array(self.of_genes * scale)
        return WeightedSums(of_genes, self.of_factors, self.factors * scale[:, None])


@dataclass(frozen=True)
class Regressions:
    """Each part has the reference's values and then the group's, with one for each regression.

    A row's *influence* on the change of the tested coefficient is its `residual * lever`.
    """

    residual: list[WeightedSums]  # of the scores, as is the next
    lever: list[WeightedSums]
    coefficient: np.ndarray  # of the tested gene
    variance: np.ndarray  # of the residual, without the noise that was taken out
    observed_variance: np.ndarray  # with it
    n_parameters: np.ndarray  # each condition bears the free terms, and its share of the others
    shrinkage: np.ndarray  # the largest share by which a gene's variance was raised


@dataclass(frozen=True)
class Variables:
    """The genes, each divided by a scale, and the factors. First axes run over the conditions."""

    correlation: np.ndarray  # 2 x genes x genes, of the scores
    scale: np.ndarray  # 2 x genes
    factors: np.ndarray  # genes x factors: the weights U
    of_scores: np.ndarray  # 2 x genes x factors: the same, as weights of the unscaled scores
    with_factors: np.ndarray  # 2 x (genes, then factors) x factors: their covariances
    noise: np.ndarray  # 2 x (genes, then factors), as in `Moments`
    n_rows: np.ndarray

    @classmethod
    def of(cls, moments: Moments, scale: np.ndarray, factors: np.ndarray) -> "Variables":
        weights = (factors / scale[:, :, None]).astype(np.float32)
        across = moments.correlation @ weights / scale[:, :, None]
        with_factors, noise = np.hstack([across, factors.T @ across]), moments.noise / scale**2
        noise = np.hstack([noise, noise @ factors**2])
        return cls(
            moments.correlation, scale, factors, weights, with_factors, noise, moments.n_rows
        )

    def regress(self, terms: Sequence[Terms], runner: Runner | None) -> Regressions:
        """Solve these regressions, on the runner's threads if there is one."""
        n_genes, n_factors = self.factors.shape
        alike: dict[tuple, list[int]] = defaultdict(list)
        for number, own in enumerate(terms):
            alike[len(own.genes), *own[1:]].append(number)
        stacks = [
            numbers[some]
            for (size, *_), numbers in alike.items()
            for some in steps(len(numbers), 256 * (size + n_factors) ** 2)  # some 32 such matrices
        ]
        starts = np.cumsum([0, *(len(own.genes) for own in terms)])
        genes = np.concatenate([own.genes for own in terms]).astype(np.int64)
        places = [starts[s, None] + np.arange(len(terms[s[0]].genes)) for s in stacks]
        tasks = [(genes[own], terms[s[0]]) for s, own in zip(stacks, places, strict=True)]

        # The first two axes are the residual and the lever, and the conditions.
        of_genes = np.empty((2, 2, len(genes)), np.float32)
        of_factors = np.empty((2, 2, len(terms), n_factors), np.float32)
        figures = np.empty((5, 2, len(terms)))
        results = (runner.local().results if runner else starmap)(self._solved, tasks)
        for stack, own, (weights, others) in zip(stacks, places, results, strict=True):
            figures[:, :, stack] = others
            of_genes[:, :, own], of_factors[:, :, stack] = np.split(weights, [own.shape[1]], -1)
        of_genes /= self.scale[:, genes]
        shape = len(terms), n_genes
        residual, lever = (
            [
                WeightedSums(sparse.csr_array((a, genes, starts), shape, copy=True), b, U)
                for a, b, U in zip(*kind, self.of_scores, strict=True)
            ]
            for kind in zip(of_genes, of_factors, strict=True)
        )
        return Regressions(residual, lever, *figures)

    def _solved(self, genes: np.ndarray, like: Terms) -> tuple[np.ndarray, np.ndarray]:
        """For regressions x genes: the weights of residuals and levers, and the other figures."""
        checkpoint()
        n_genes, n_apart = genes.shape[1], 1 + like.has_tested
        S, noise, variance = self._covariances(genes, n_apart)
        size, floor = S.shape[-1], noise + _LEAST_NOISE * variance
        wanted = min(1.0, _LEAST_EIGENVALUE * np.sqrt(size / self.n_rows.min()))
        added = _shortfall(S, floor, wanted)[:, None] * floor
        S[..., np.arange(size), np.arange(size)] += added
        noise, share = np.maximum(noise - added, 0), self.n_rows / self.n_rows.sum()

        free = np.r_[: like.n_free, n_genes - 1 + np.arange(like.n_free_factors)]
        weights = np.zeros((2, 2, len(genes), size))
        if like.has_tested:
            # The residual is made uncorrelated with each regressor's *expected* value, given all
            # their scores. That has less noise than its score (regression calibration).
            pooled = np.tensordot(share, S[..., 1:, 1:], 1)
            observed = pooled + np.eye(size - 1) * np.tensordot(share, noise, 1)[:, None, 1:]
            expected = np.linalg.solve(observed, pooled).mT
            coefficients, levers = _shared_fit(expected @ S[:, :, 1:], free, share)
            weights[1, ..., 1:] = (levers[:, :, None] @ expected)[:, :, 0]
        else:
            coefficients, _ = _shared_fit(S[:, :, 1:], free, share, with_levers=False)
        residual = weights[0]
        residual[..., 0], residual[..., 1:] = 1, -coefficients
        left = np.einsum("cri,cri->cr", residual, (S @ residual[..., None])[..., 0])
        figures = np.broadcast_arrays(
            coefficients[..., 0] if like.has_tested else np.nan,
            left,
            left + np.sum(residual**2 * noise, axis=-1),
            (len(free) + (size - 1 - len(free)) * share)[:, None],
            (added / variance)[..., :n_genes].max(axis=-1),
        )
        in_factors = self.factors[genes[:, :n_apart]] @ weights[..., n_genes:, None]
        weights[..., :n_apart] -= in_factors[..., 0]
        return weights, np.array(figures)

    def _covariances(self, genes: np.ndarray, n_apart: int) -> tuple[np.ndarray, ...]:
        """Of each row of genes and the factors, which leave out the first `n_apart` genes.

        Returns 2 x regressions x terms x terms covariances, and each term's noise and variance.
        """
        n, (n_genes, n_factors) = genes.shape[1], self.factors.shape
        columns = np.hstack([genes, np.tile(n_genes + np.arange(n_factors), (len(genes), 1))])
        S, scale = np.empty((2, *columns.shape, columns.shape[1])), self.scale[:, genes]
        flat = self.correlation.reshape(2, -1)  # from which `take` is several times faster
        S[..., :n, :n] = flat.take(genes[:, :, None] * n_genes + genes[:, None], axis=1)
        S[..., :n, :n] /= scale[..., None] * scale[:, :, None]
        S[..., n:] = self.with_factors[:, columns]
        S[..., n:, :n] = S[..., :n, n:].mT
        variance, U = np.abs(S.diagonal(axis1=2, axis2=3)), self.factors[genes[:, :n_apart]]
        S[..., n:] -= S[..., :n_apart] @ U
        S[..., n:, :] -= U.mT @ S[..., :n_apart, :]
        return S, self.noise[:, columns], variance


def _shared_fit(
    moments: np.ndarray, free: np.ndarray, share: np.ndarray, *, with_levers: bool = True
) -> np.ndarray:
    """The coefficients, and the weights of the equations in the change of the first one.

    Each is 2 x regressions x regressors. `moments` has one equation for each regressor: its
    covariances with the response, and then with the regressors. `share` weighs the conditions.
    """
    n = moments.shape[2]
    if len(free) == n and not with_levers:  # each condition on its own, which is quicker
        return np.array([np.linalg.solve(moments[..., 1:], moments[..., :1])[..., 0]] * 2)
    # The parameters are all b and g, and then the free d and e.
    term, h = np.r_[:n, free], np.where(np.arange(n + len(free)) < n, 1, [[-0.5], [0.5]])[:, None]
    weighted = (share[:, None, None] * h)[..., None] * moments[:, :, term]
    gram = (weighted[..., 1 + term] * h[:, None]).sum(axis=0)
    solved = np.zeros((2, 1, *gram.shape[:2]))
    solved[0] = np.linalg.solve(gram, weighted[..., :1].sum(axis=0))[..., 0]
    if with_levers:
        solved[1] = np.linalg.solve(gram.mT, np.eye(len(term))[None, :, [n]])[..., 0]
    each = solved * h
    each[..., free] += each[..., n:]
    each[1] *= share[:, None, None]
    return each[..., :n]


def _shortfall(S: np.ndarray, noise: np.ndarray, least: float) -> np.ndarray:
    """By how much each regression's smallest eigenvalue, in units of noise, is below `least`."""
    in_units = S / np.sqrt(noise[..., None] * noise[:, :, None])
    try:  # mostly none is, which is quick to see
        np.linalg.cholesky(in_units - least * np.eye(S.shape[-1]))
    except np.linalg.LinAlgError:
        return np.maximum(least - np.linalg.eigvalsh(in_units)[..., 0].min(axis=0), 0)
    return np.zeros(S.shape[1])
