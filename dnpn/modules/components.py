"""The genes' broad shared variation as a few components, and the correlations that they leave.

The components are the eigenvectors V of the pooled correlation matrix C whose eigenvalues e exceed
those of noise. Their loadings `V sqrt(e)` are rotated by varimax (Kaiser 1958), so that each has a
few large loadings and many near zero. Labels play no part.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .covariance import Covariance, leave_one_out_ties
from .module import Module, weight_matrix

_SPARE_COLUMNS, _KRYLOV_STEPS = 10, 6  # each step is a pass; these resolve eigenvalues near noise
_MOST_ROTATIONS, _ROTATION_TOLERANCE = 200, 1e-6
_LEAST_VARIANCE = 1e-3  # what the components leave of a gene may be rounding error alone


@dataclass(frozen=True, eq=False)
class Components:
    """Uncorrelated scores of variance 1. Both arrays are genes x components."""

    weights: np.ndarray  # W, which make the scores from the standardised genes
    loadings: np.ndarray  # L = C W: each gene's correlation with each score

    def __len__(self) -> int:
        return self.weights.shape[1]

    @classmethod
    def spanning(cls, covariance: Covariance, modules: Sequence[Module]) -> "Components":
        """Components that hold the same as these modules' scores."""
        weights = weight_matrix(modules, len(covariance.gene_scales)).toarray()
        if not modules:
            return cls(weights, weights)
        products = covariance.times(weights)
        values, vectors = np.linalg.eigh(weights.T @ products)
        is_kept = values > _LEAST_VARIANCE * values[-1] / len(weights)
        whitening = vectors[:, is_kept] / np.sqrt(values[is_kept])
        return cls(weights @ whitening, products @ whitening)


class Residuals:
    """The correlations of `Z - Z W L'`, the genes less their components, as an operator.

    The covariance may be that of one condition.
    """

    def __init__(self, covariance: Covariance, components: Components) -> None:
        self.covariance = covariance
        W, L = (part.astype(np.float32) for part in (components.weights, components.loadings))
        CW = covariance.times(W) if len(components) else W
        variances = 1 - np.sum(L * (2 * CW - L @ (W.T @ CW)), axis=1, keepdims=True)
        self._W, self._L, self._CW = W, L, CW
        is_left = (variances > _LEAST_VARIANCE) & (covariance.gene_scales[:, None] > 0)
        self._scales = is_left / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))

    def times(self, V: Any) -> np.ndarray:
        """The residuals' correlation matrix times a sparse genes x columns matrix."""
        V = V.multiply(self._scales).tocsc()
        product = self.covariance.times(V)
        product -= self._CW @ (V.T @ self._L).T
        product -= self._L @ (self._W.T @ product)
        product *= self._scales
        return product

    def ties(self, weights: Any) -> np.ndarray:
        """Genes x modules: each residual's tie to the scores of these sparse weights."""
        return leave_one_out_ties(self.times(weights), weights.toarray() * (self._scales > 0))


def leading_components(covariance: Covariance, most: int, rng: np.random.Generator) -> Components:
    """The rotated components that stand above the noise, or the first `most` of them."""
    values, vectors, images = _leading_eigenpairs(covariance, most, rng)
    is_above = values > covariance.largest_noise_eigenvalue
    weights, loadings = (
        part[:, is_above] / np.sqrt(values[is_above]) for part in (vectors, images)
    )
    rotation = varimax(loadings)
    return Components(weights @ rotation, loadings @ rotation)


def varimax(loadings: np.ndarray) -> np.ndarray:
    """The rotation that maximises the summed variances of the columns' squared loadings."""
    rotation, reached = np.eye(loadings.shape[1]), 0.0
    for _ in range(_MOST_ROTATIONS if loadings.shape[1] > 1 else 0):
        rotated = loadings @ rotation
        squares = rotated * rotated
        left, sizes, right = np.linalg.svd(loadings.T @ (rotated * (squares - squares.mean(0))))
        rotation = left @ right
        if sizes.sum() <= reached * (1 + _ROTATION_TOLERANCE):
            break
        reached = sizes.sum()
    return rotation


def _leading_eigenpairs(
    covariance: Covariance, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The largest eigenvalues, their vectors V, and C V, by block Krylov iteration."""
    n_genes, width = len(covariance.gene_scales), count + _SPARE_COLUMNS
    if n_genes <= width * _KRYLOV_STEPS:
        basis = np.eye(n_genes)
        images = covariance.times(basis)
    else:
        basis = images = np.empty((n_genes, 0))
        block = rng.standard_normal((n_genes, width))
        for _ in range(_KRYLOV_STEPS):
            # Twice, since once leaves rounding error where the rows span few directions.
            for _ in range(2):
                block = np.linalg.qr(block - basis @ (basis.T @ block))[0]
            basis, block = np.hstack([basis, block]), covariance.times(block)
            images = np.hstack([images, block])
    values, vectors = np.linalg.eigh(basis.T @ images)
    leading = vectors[:, ::-1][:, :count]
    return values[::-1][:count], basis @ leading, images @ leading
