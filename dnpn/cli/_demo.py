"""`dnpn demo`."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .. import datasets, get, tl


def demo(_options: dict[str, Any]) -> None:
    print("Fitting simulated data: three distorted sources, and 20 links that truly differ.\n")
    adata = datasets.simulate()
    tl.differential_network(adata, "condition", reference="control", batch_key="source")
    tl.significance(adata, n_permutations=199)
    print(get.result(adata), end="\n\n")

    truth = pd.DataFrame(sparse.csr_array(adata.varp["truth"]).toarray(), *[adata.var_names] * 2)

    def true_delta(edges: pd.DataFrame) -> np.ndarray:
        return np.array([truth.at[a, b] for a, b in edges[["gene_a", "gene_b"]].to_numpy()])

    edges = get.edges(adata)[["gene_a", "gene_b", "delta", "stability", "qvalue"]].copy()
    selected, significant = true_delta(edges), true_delta(get.edges(adata, fdr=0.1))
    edges["truth"] = ["delta > 0" if x > 0 else "delta < 0" if x else "no change" for x in selected]
    print(edges.to_string(index=False, float_format="{:.3f}".format), end="\n\n")

    n_changes, n_true = np.count_nonzero(truth) // 2, np.count_nonzero(selected)
    print(f"{n_true} of these {len(edges)} edges are among the {n_changes} true ones.")
    print(f"So are {np.count_nonzero(significant)} of all {len(significant)} with q <= 0.1.")
