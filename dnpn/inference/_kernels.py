"""Compiled loops of the tests. A score of zero marks a gap."""

import numpy as np

from .._core.jit import kernel

BIN = 1 / 64  # the width of a bin of |z|
N_BINS = 1024


@kernel
def add_influences(
    left: np.ndarray,
    right: np.ndarray,
    first: np.ndarray,
    correlation: np.ndarray,
    stratum: np.ndarray,
    coefficient: np.ndarray,
    bundle: np.ndarray,
    order: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add each row's influence on the correlations of some pairs, times its coefficient.

    Gene j of `left` is paired with the genes of `right` from `first[j]` on. With scores x and y,
    the influence on their stratum's correlation r is `x y - r (x^2 + y^2) / 2`.
    """
    half, zero = np.float32(0.5), np.float32(0)
    for i in order:
        c, end = coefficient[i], 0
        for j in range(len(first)):
            x, start = left[i, j], end
            others, r = right[i, first[j] :], correlation[stratum[i], j, first[j] :]
            end += len(others)
            if x != 0:
                sums = out[bundle[i], start:end]
                for k in range(len(others)):
                    y = others[k]
                    influence = x * y - half * r[k] * (x * x + y * y)
                    sums[k] += c * influence if y != 0 else zero


@kernel
def add_squares(
    z: np.ndarray,
    gene_pairs: np.ndarray,
    of_gene: np.ndarray,
    largest: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Reduce pairs x draws statistics to each gene's sum of squares, and each draw's largest.

    Unless `counts` is empty, it gets the histogram of every draw but the first.
    """
    for pair in range(len(z)):
        values, a, b = z[pair], of_gene[gene_pairs[0, pair]], of_gene[gene_pairs[1, pair]]
        for draw in range(len(values)):
            square = values[draw] * values[draw]
            a[draw] += square
            b[draw] += square
            largest[draw] = square if square > largest[draw] else largest[draw]
        if len(counts):
            for draw in range(1, len(values)):
                size = min(abs(values[draw]) * np.float32(1 / BIN), np.float32(N_BINS - 1))
                counts[np.uint32(size)] += 1
