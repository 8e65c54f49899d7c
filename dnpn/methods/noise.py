"""What follows from each gene's noise: the product of two genes' is their standard error."""

import numpy as np

from .projection import diagonal_shift


def equal_shift(A: np.ndarray, B: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The least multiple of `noise**2` that, added to both diagonals, leaves neither indefinite."""
    return max(diagonal_shift(R / np.outer(noise, noise)) for R in (A, B)) * noise**2
