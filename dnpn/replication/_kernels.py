"""Compiled loops of the tests in a second cohort. A score of zero marks a gap."""

import numpy as np

from .._core.jit import kernel


@kernel
def add_pair_sums(
    Z: np.ndarray, gene_pairs: np.ndarray, bin_of_row: np.ndarray, out: np.ndarray
) -> None:
    """Add `x y`, `x^2`, `y^2` and 1 to the 4 x bins x pairs `out`, for each row with both genes."""
    for i in range(len(Z)):
        row, own = Z[i], bin_of_row[i]
        cross, x_squares, y_squares, count = out[0, own], out[1, own], out[2, own], out[3, own]
        for pair in range(gene_pairs.shape[1]):
            x, y = row[gene_pairs[0, pair]], row[gene_pairs[1, pair]]
            if x != 0 and y != 0:
                cross[pair] += x * y
                x_squares[pair] += x * x
                y_squares[pair] += y * y
                count[pair] += 1
