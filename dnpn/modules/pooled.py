"""The first search: modules of the pooled rows, found without the labels.

1. Keep the eigenvectors V of the correlation matrix whose eigenvalues e exceed those of noise.
2. Rotate the loadings `V sqrt(e)` by varimax (Kaiser 1958), so that each component has a few
   large loadings and many near zero.
3. Give each gene to the component to which it is most tied, if it is tied to any.

Labels play no part, so the modules can be tested as if they had been named in advance.
"""

from dataclasses import dataclass

import numpy as np

from .covariance import Covariance, leave_one_out_ties
from .module import FEWEST_GENES, Module, is_tied, leading_size

MOST_MODULES = 30  # unless more are asked for; a longer list is no summary
_SPARE_COLUMNS, _KRYLOV_STEPS = 10, 6  # with these, eigenvalues near the noise are right to 0.1%
_MOST_ROTATIONS, _ROTATION_TOLERANCE = 200, 1e-6


@dataclass(frozen=True, eq=False)
class Components:
    """Uncorrelated scores of variance 1 that carry the genes' shared variation: genes x scores."""

    weights: np.ndarray  # that make the scores from the standardised genes
    loadings: np.ndarray  # each gene's correlation with each score
    has_more: bool  # whether further components stand above the noise

    def __len__(self) -> int:
        return self.weights.shape[1]


def leading_components(covariance: Covariance, most: int, rng: np.random.Generator) -> Components:
    """At most `most` rotated components that stand above the noise."""
    values, vectors = _leading_eigenpairs(covariance, most + 1, rng)
    n_above = np.count_nonzero(values > covariance.largest_noise_eigenvalue)
    roots, vectors = np.sqrt(values[: min(n_above, most)]), vectors[:, : min(n_above, most)]
    rotation = varimax(vectors * roots)
    return Components((vectors / roots) @ rotation, (vectors * roots) @ rotation, n_above > most)


def pooled_modules(covariance: Covariance, components: Components) -> list[Module]:
    """One module for each component that has enough genes, the largest first. None share a gene."""
    if not len(components):
        return []
    ties = leave_one_out_ties(components.loadings, components.weights)
    sizes = np.abs(ties) * is_tied(ties, covariance.least_tie)
    # Relative to each component's leading genes, or a strong module would empty a weak one.
    best = np.argmax(sizes / leading_size(ties), axis=1)
    owner = np.where(sizes.any(axis=1), best, -1)
    members = [np.flatnonzero(owner == k) for k in range(len(components))]
    modules = [
        Module.of(genes, ties[genes, k], "pooled")
        for k, genes in enumerate(members)
        if len(genes) >= FEWEST_GENES
    ]
    return sorted(modules, key=lambda module: -np.sum(module.weights**2))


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
) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues and their vectors, by block Krylov iteration: one pass a step."""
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
    return values[::-1][:count], basis @ vectors[:, ::-1][:, :count]
