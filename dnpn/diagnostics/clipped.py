"""Findings whose correlation was estimated beyond 1 or -1, and is shown as that bound.

Only the counts method can give one. It divides by the genes' reliabilities, which magnifies the
noise of weak genes. Its tests do not divide, and so are not concerned.
"""

import numpy as np
import pandas as pd

from .._core.messages import Check, counted, listing


def clipped_correlations(
    genes: pd.Index, gene_pairs: np.ndarray, correlations: np.ndarray
) -> list[Check]:
    """For 2 x pairs positions in `genes`, and the two conditions' correlations of those pairs."""
    clipped = gene_pairs[:, (np.abs(correlations) >= 1).any(axis=0)]
    if not clipped.size:
        return []
    names = (f"{a}-{b}" for a, b in zip(genes[clipped[0]], genes[clipped[1]], strict=True))
    finding = (
        f"Counting noise takes the correlation of {counted(clipped.shape[1], 'significant pair')} "
        f"beyond 1 or -1, where it is clipped: {listing(names, 4)}."
    )
    remedy = (
        "Read it as strong, but of unknown size. The p-values do not rest on it. More cells, or "
        "genes chosen with n_top_genes, give more precise correlations."
    )
    return [Check("clipped_correlation", finding, remedy, casts_doubt=False)]
