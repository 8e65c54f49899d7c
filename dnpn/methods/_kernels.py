"""Compiled loops of `products`."""

import numpy as np

from .._core.jit import kernel


@kernel
def paired_products(columns: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each pair, the dot product of two rows of `columns`, which is genes x rows."""
    products = np.empty(len(first))
    for pair in range(len(first)):
        j, k, total = first[pair], second[pair], columns.dtype.type(0)
        for i in range(columns.shape[1]):
            total += columns[j, i] * columns[k, i]
        products[pair] = total
    return products
