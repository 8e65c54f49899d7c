"""The product of a sparse and a dense matrix, about twice as fast as SciPy's."""

import numpy as np

from .jit import kernel


@kernel
def sparse_product(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, M: np.ndarray, out: np.ndarray
) -> None:
    """`out = D @ M` for a D in compressed rows, summed in the precision of its `values`."""
    total = np.empty(M.shape[1], values.dtype)
    for row in range(len(out)):
        start, stop = starts[row], starts[row + 1]
        for j in range(len(total)):
            total[j] = 0.0
        for k in range(start, stop - 3, 4):  # four terms for each time that the total is stored
            a, b, c, d = M[columns[k]], M[columns[k + 1]], M[columns[k + 2]], M[columns[k + 3]]
            wa, wb, wc, wd = values[k], values[k + 1], values[k + 2], values[k + 3]
            for j in range(len(total)):
                total[j] += wa * a[j] + wb * b[j] + wc * c[j] + wd * d[j]
        for k in range(stop - (stop - start) % 4, stop):
            source, value = M[columns[k]], values[k]
            for j in range(len(total)):
                total[j] += value * source[j]
        target = out[row]
        for j in range(len(total)):
            target[j] = total[j]
