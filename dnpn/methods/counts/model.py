"""Each gene's Poisson log-normal model (see `posterior`). For row i of source s and condition c,

    level_ij = log(depth_i) + means[s, j] + covariates_i . slopes[c, :, j]

is the logarithm of gene j's median count, and `sigma[c, j]` the spread of its log expression.
Counts are first divided by their condition's dispersion, which is 1 for UMIs (see `reads`).
"""

from dataclasses import dataclass

import numpy as np

from ..pieces import Piece


@dataclass(frozen=True)
class CountModel:
    means: np.ndarray  # sources x genes; NaN where a source never detects a gene
    slopes: np.ndarray  # conditions x covariates x genes
    sigma: np.ndarray  # conditions x genes
    dispersion: np.ndarray  # of each condition

    def counts(self, piece: Piece) -> np.ndarray:
        """Rows x genes, in the unit in which their noise is Poisson's. Not to be changed."""
        X, dispersion = piece.dense(), float(self.dispersion[piece.place.condition])
        return X if dispersion == 1 else X / dispersion

    def level(self, piece: Piece) -> np.ndarray:
        """Rows x genes, in single precision; minus infinity in a row without any depth."""
        with np.errstate(divide="ignore"):
            log_depth = np.log(piece.depth)
        means, slopes = self.means[piece.place.source], self.slopes[piece.place.condition]
        return levels(log_depth, means, piece.covariates, slopes)

    def of_genes(self, genes: slice | np.ndarray) -> "CountModel":
        parts = (part[..., genes] for part in (self.means, self.slopes, self.sigma))
        return CountModel(next(parts), next(parts), next(parts), self.dispersion)


def levels(
    log_depth: np.ndarray, means: np.ndarray, covariates: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """The formula above. `means` has one row for all rows, or one for each."""
    level = log_depth.astype(np.float32)[:, None] + means.astype(np.float32, copy=False)
    if covariates.size:
        level += covariates @ slopes
    return level
