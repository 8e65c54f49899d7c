"""Whether the network's genes are enriched in known gene sets."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd
from anndata import AnnData
from scipy import stats

from .. import get
from .._core.validation import check_integer
from ._gene_sets import fitted_sets


def enrichment(
    adata: AnnData,
    gene_sets: Iterable[str] | Mapping[str, Iterable[str]],
    *,
    key: str = "dnpn",
    min_degree: int = 1,
    lam: float | None = None,
    n_edges: int | None = None,
    fdr: float | None = None,
) -> pd.DataFrame:
    """Fisher's one-sided test of the network's genes against gene sets, among the fitted genes.

    Parameters
    ----------
    adata
        The object that `dnpn.tl.differential_network` was run on.
    gene_sets
        One set of gene names, or a dict of named sets as from `dnpn.read_gmt`.
    min_degree
        A gene counts as in the network with at least this many edges.
    key, lam, n_edges, fdr
        Choose the network, as in `dnpn.get.edges`.

    Returns
    -------
    One row for each set that has a fitted gene, by p-value: `n_overlap`, `n_network`, `n_set` (its
    fitted genes), `n_universe`, `odds_ratio`, `pvalue`, `qvalue` (Benjamini-Hochberg) and `genes`.

    Examples
    --------
    >>> import dnpn
    >>> adata = dnpn.datasets.simulate(n_genes=30, n_changes=6)
    >>> dnpn.tl.differential_network(
    ...     adata, "condition", reference="control", batch_key="source", n_edges=4
    ... )
    >>> truly_rewired = adata.var_names[adata.varp["truth"].nonzero()[0]]
    >>> table = dnpn.tl.enrichment(adata, {"rewired": truly_rewired})
    >>> bool(table.loc["rewired", "pvalue"] < 0.01)
    True
    """
    check_integer("min_degree", min_degree, least=1)
    universe = get.result(adata, key).genes
    hubs = get.hubs(adata, key, lam=lam, n_edges=n_edges, fdr=fdr)
    network = list(hubs.index[hubs["degree"] >= min_degree])
    return fisher_table(network, fitted_sets(gene_sets, universe, adata), universe)


def fisher_table(
    network: Sequence[str], gene_sets: Mapping[str, Iterable[str]], universe: Iterable[str]
) -> pd.DataFrame:
    """The paper's one-sided Fisher test."""
    fitted = set(universe)
    sets = [fitted.intersection(members) for members in gene_sets.values()]
    overlaps = [[gene for gene in network if gene in members] for members in sets]
    table = pd.DataFrame(index=pd.Index(list(gene_sets), name="gene_set"))
    table["n_overlap"] = both = pd.Series(map(len, overlaps), table.index)
    table["n_network"] = len(network)
    table["n_set"] = size = pd.Series(map(len, sets), table.index)
    table["n_universe"] = len(fitted)
    neither = len(fitted) - len(network) - size + both
    table["odds_ratio"] = both * neither / ((len(network) - both) * (size - both))
    table["pvalue"] = stats.hypergeom.sf(both - 1, len(fitted), size, len(network)).clip(0, 1)
    table["qvalue"] = stats.false_discovery_control(table["pvalue"])
    table["genes"] = [", ".join(genes) for genes in overlaps]
    return table.sort_values("pvalue", kind="stable")
