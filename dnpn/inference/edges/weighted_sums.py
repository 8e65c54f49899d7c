"""Many weighted sums of a few genes and of the factors, such as all genes' residuals."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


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
