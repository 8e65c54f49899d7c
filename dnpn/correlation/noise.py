"""What follows from each gene's noise: the product of two genes' is their standard error."""

import numpy as np

from .projection import diagonal_shift

_FLOOR = 0.2


def penalty_scale(noise: np.ndarray) -> np.ndarray:
    """An entry's penalty is weighted by about the product of its two genes' scales.

    Noise well under the floor makes no difference, so with many cells the scales approach 1.
    """
    scale = np.hypot(noise, _FLOOR)
    return scale / np.median(scale)


def equal_shift(A: np.ndarray, B: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The least multiple of `noise**2` that, added to both diagonals, leaves neither indefinite."""
    return max(diagonal_shift(R / np.outer(noise, noise)) for R in (A, B)) * noise**2
