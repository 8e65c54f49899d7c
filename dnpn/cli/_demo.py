"""`dnpn demo`."""

from typing import Any

from scipy import sparse

from .. import datasets, get, tl


def demo(_options: dict[str, Any]) -> None:
    print("Fitting simulated data: three distorted sources, and 20 links that truly differ.\n")
    adata = datasets.simulate()
    tl.differential_network(adata, "condition", reference="control", batch_key="source")
    tl.significance(adata, n_permutations=199)
    print(get.result(adata), end="\n\n")

    truth = sparse.csr_array(adata.varp["truth"]).toarray()
    edges = get.edges(adata)[["gene_a", "gene_b", "delta", "stability", "qvalue"]].copy()
    rows, columns = (adata.var_names.get_indexer(edges[end]) for end in ("gene_a", "gene_b"))
    edges["truth"] = [
        "delta > 0" if x > 0 else "delta < 0" if x else "no change" for x in truth[rows, columns]
    ]
    print(edges.to_string(index=False, float_format="{:.3f}".format), end="\n\n")

    n_changes, is_true = (truth != 0).sum() // 2, truth[rows, columns] != 0
    is_significant = edges["qvalue"] <= 0.1
    print(f"{is_true.sum()} of these {len(edges)} edges are among the {n_changes} true ones.")
    print(f"So are {is_true[is_significant].sum()} of the {is_significant.sum()} with q <= 0.1.")
