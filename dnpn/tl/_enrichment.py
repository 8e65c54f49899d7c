"""Whether the network's genes are enriched in known gene sets."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import stats

from .. import get
from .._checks import check_integer, listing, warn
from ..data.genes import describe_absent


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
    """
    check_integer("min_degree", min_degree, least=1)
    universe = get.result(adata, key).genes
    named = gene_sets if isinstance(gene_sets, Mapping) else {"gene set": gene_sets}
    hubs = get.hubs(adata, key, lam=lam, n_edges=n_edges, fdr=fdr)
    network = list(hubs.index[hubs["degree"] >= min_degree])
    return fisher_table(network, fitted_sets(named, universe, adata), universe)


def fitted_sets(
    gene_sets: Mapping[str, Iterable[str]], universe: pd.Index, adata: AnnData | None = None
) -> dict[str, list[str]]:
    """Each set's fitted genes. Warns of sets without any, and of names in the wrong case."""
    sets = {name: _names(members) for name, members in gene_sets.items()}
    known, folded = set(universe), {gene.casefold() for gene in universe}
    absent = sorted({gene for members in sets.values() for gene in members} - known)
    fitted = {name: [gene for gene in members if gene in known] for name, members in sets.items()}
    if not any(fitted.values()):
        raise ValueError(
            f"No gene set has a fitted gene. {describe_absent(absent, universe, adata)}"
        )
    if miscased := [gene for gene in absent if gene.casefold() in folded]:
        warn(f"The gene sets have {describe_absent(miscased, universe)}")
    if empty := [name for name, members in fitted.items() if not members]:
        warn(f"Gene sets without any fitted gene are left out: {listing(empty)}.")
    return {name: members for name, members in fitted.items() if members}


def _names(members: Iterable[str]) -> list[str]:
    is_flat = np.iterable(members) and not isinstance(members, str | pd.DataFrame)
    names = list(members) if is_flat else []
    if not is_flat or not all(isinstance(name, str) for name in names):
        raise TypeError(
            "gene_sets must be a list of gene names, without NaN, or a dict of such lists. To read "
            "a file, use dnpn.read_genes or dnpn.read_gmt."
        )
    return names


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
