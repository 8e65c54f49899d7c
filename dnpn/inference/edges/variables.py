"""Many weighted sums of a few genes and of the factors, such as all genes' residuals.

The covariances of the genes and the factors, and the part of them that one regression needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .moments import Moments


@dataclass(frozen=True)
class WeightedSums:
    """Kept as a sparse and a narrow matrix, they cost far less for each row than a dense one."""

    of_genes: sparse.csr_array  # sums x genes
    of_factors: np.ndarray  # sums x factors
    factors: np.ndarray  # genes x factors: each factor's own weights

    def of(self, values: np.ndarray) -> np.ndarray:
        """Sums x rows, from genes x rows values."""
        result = self.of_genes @ values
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


# Without its noise, a covariance matrix can be singular or worse. Noise is put back until the least
# eigenvalue, in units of the noise, is this many times sqrt(terms / rows). Chance moves it by two.
_LEAST_EIGENVALUE = 3.0
_LEAST_NOISE = 0.02  # as a share of a term's variance, so that the above also serves exact copies


@dataclass(frozen=True)
class Terms:
    """The variables of one regression: its `genes`, with the response first, then all factors."""

    genes: np.ndarray
    columns: np.ndarray  # of `Variables.covariance`
    basis: np.ndarray  # columns x terms: takes the first one or two genes out of the factors
    covariance: np.ndarray  # 2 x terms x terms, to be solved
    observed: np.ndarray  # 2 x terms x terms, with all the noise that the rows have
    shrinkage: float  # the largest share by which a gene's variance was raised


@dataclass(frozen=True)
class Variables:
    """The genes, then the factors. A first axis of length 2 runs over the conditions."""

    factors: np.ndarray  # genes x factors: the weights U
    covariance: np.ndarray  # 2 x variables x variables
    noise: np.ndarray  # 2 x variables, as in `Moments`
    n_rows: np.ndarray

    @classmethod
    def of(cls, moments: Moments, scale: np.ndarray, factors: np.ndarray) -> "Variables":
        """With each gene divided by its `scale` in each condition."""
        genes = moments.correlation / scale[:, :, None] / scale[:, None]
        across, noise = genes @ factors, moments.noise / scale**2
        covariance = np.block([[genes, across], [across.swapaxes(1, 2), factors.T @ across]])
        covariance = np.ascontiguousarray(covariance)
        return cls(factors, covariance, np.hstack([noise, noise @ factors**2]), moments.n_rows)

    def terms(self, apart: Sequence[int], others: np.ndarray) -> Terms:
        """The genes `apart`, which the factors leave out, then the `others`, then the factors."""
        genes = np.concatenate([apart, others]).astype(np.int64)
        columns = np.concatenate([genes, np.arange(len(self.factors), self.noise.shape[1])])
        basis = np.eye(len(columns))
        basis[: len(apart), len(genes) :] = -self.factors[list(apart)]
        flat = self.covariance.reshape(2, -1)  # from which `take` is several times faster
        raw = flat.take(columns[:, None] * self.noise.shape[1] + columns, axis=1)
        covariance, variance = basis.T @ raw @ basis, np.abs(raw.diagonal(axis1=1, axis2=2))

        noise = self.noise[:, columns] + _LEAST_NOISE * variance
        wanted = min(1.0, _LEAST_EIGENVALUE * np.sqrt(len(columns) / self.n_rows.min()))
        in_units = covariance / np.sqrt(noise[:, None] * noise[:, :, None])
        added, identity = _shortfall(in_units, wanted) * noise, np.eye(len(columns))
        return Terms(
            genes=genes,
            columns=columns,
            basis=basis,
            covariance=covariance + identity * added[:, None],
            observed=covariance + identity * np.maximum(self.noise[:, columns], added)[:, None],
            shrinkage=float((added / variance)[:, : len(genes)].max()),
        )

    def sums(self, genes: list[np.ndarray], weights: list[np.ndarray]) -> list[WeightedSums]:
        """Each condition's sums, from the genes of each and its 2 x (genes, factors) weights."""
        parts = [np.hsplit(w, [len(own)]) for own, w in zip(genes, weights, strict=True)]
        of_genes = np.hstack([part for part, _ in parts]).astype(np.float32)
        of_factors = np.stack([part for _, part in parts], axis=1).astype(np.float32)
        columns, starts = np.concatenate(genes), np.cumsum([0, *map(len, genes)])
        shape, factors = (len(genes), len(self.factors)), self.factors.astype(np.float32)
        return [
            WeightedSums(sparse.csr_array((a, columns, starts), shape), b, factors)
            for a, b in zip(of_genes, of_factors, strict=True)
        ]

    def covariance_with_genes(self, terms: Terms, weights: np.ndarray) -> np.ndarray:
        """2 x genes: the covariance of each gene with the sums that have these `weights`."""
        rows = self.covariance.take(terms.columns, axis=1)
        return ((weights @ terms.basis.T)[:, None] @ rows)[:, 0, : len(self.factors)]


def _shortfall(matrices: np.ndarray, least: float) -> float:
    """By how much their smallest eigenvalue is below `least`. Mostly it is not, which is quick."""
    try:
        np.linalg.cholesky(matrices - least * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        return max(least - np.linalg.eigvalsh(matrices).min(), 0)
    return 0.0
