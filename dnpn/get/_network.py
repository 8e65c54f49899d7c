"""A fitted differential network as a summary, a table or a graph.

Each condition's own network as a table.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import warn
from ..result.network import DifferentialNetwork
from ..result.stored import load
from ..result.tables import link_table

if TYPE_CHECKING:
    import networkx as nx


def result(adata: AnnData, key: str = "dnpn") -> DifferentialNetwork:
    """The stored fit as an object. Show it for a summary.

    Parameters
    ----------
    adata
        The object that `dnpn.tl.differential_network` was run on.
    key
        The name of the result.

    Returns
    -------
    A `dnpn.DifferentialNetwork`, with the `path`, the `pvalue` of any difference and the `notes`.
    """
    return DifferentialNetwork(load(adata, key))


def genes(adata: AnnData, key: str = "dnpn", *, fdr: float | None = None) -> pd.DataFrame:
    """Which genes are rewired, strongest first, after `dnpn.tl.significance`.

    A gene is rewired if its correlations with the other genes differ. So the partners of a
    rewired gene show too, lower down.

    Parameters
    ----------
    adata
        The object that `dnpn.tl.differential_network` was run on.
    key
        The name of the result.
    fdr
        Only the genes with at most this q-value. By default every fitted gene.

    Returns
    -------
    Indexed by gene: `score`, `pvalue` and `qvalue`. The score says by how many standard deviations
    the gene's differences exceed those of equal networks. All are NaN for an untested gene.
    """
    return load(adata, key).gene_table(fdr)


def pairs(adata: AnnData, key: str = "dnpn", *, fdr: float | None = 0.1) -> pd.DataFrame:
    """Which correlations differ, strongest first, after `dnpn.tl.significance`.

    Unlike an edge, a pair may differ through other genes. A result keeps its 10,000 strongest
    pairs, and a warning says when more may pass.

    Parameters
    ----------
    adata
        The object that `dnpn.tl.differential_network` was run on.
    key
        The name of the result.
    fdr
        Only the pairs with at most this q-value. None gives all that are kept.

    Returns
    -------
    One row for each pair: `gene_a`, `gene_b`, `corr_reference`, `corr_group` (pooled with balanced
    weights), `pvalue`, `qvalue`, `is_edge` (whether it is also an edge with q <= 0.1), and
    `change`, which says what happens to the correlation in the words of `dnpn.get.edges`.
    """
    fitted = load(adata, key)
    table, tests = fitted.pair_table(fdr), fitted.tested().pairs
    if fdr is not None and tests and len(table) == len(tests.pvalue) < tests.n_tested:
        warn(
            f"More pairs pass than the {len(table):,} strongest, which are all that a result "
            "keeps. Lower fdr, or read dnpn.get.genes."
        )
    return table


def edges(
    adata: AnnData,
    key: str = "dnpn",
    *,
    lam: float | None = None,
    n_edges: int | None = None,
    fdr: float | None = None,
) -> pd.DataFrame:
    """The edges that differ, in the order in which they enter the path. Nothing is refitted.

    Parameters
    ----------
    adata
        The object that `dnpn.tl.differential_network` was run on.
    key
        The name of the result.
    lam, n_edges
        Another penalty than the selected one, or the one with at most this many edges.
    fdr
        Instead, every edge with at most this q-value, whatever the penalty, by p-value.

    Returns
    -------
    One row for each edge.

    - `gene_a`, `gene_b`
    - `delta`: the group's precision minus the reference's, shrunk by the penalty. All else equal,
      a positive value means a lower partial correlation in the group. With `fdr` no penalty
      applies, and it equals `delta_refit`.
    - `lambda_entry`: the penalty at which the edge first appears. NaN if the path lacks it.
    - `corr_reference`, `corr_group`: the two genes' correlation in each condition.
    - `stability`, after StARS: the share of subsamples with the edge. NaN below its curve's end.
    - `delta_refit`, `ci_low`, `ci_high`, `pvalue`, `qvalue`, after `dnpn.tl.significance`: the
      estimate without a penalty, its 95% interval and its test. NaN for an edge that was not
      tested. The estimate is the change of partial correlation, in the units of `delta`.
    - `partial_reference`, `partial_group`: the partial correlation in each condition, if tested.
    - `change`: what happens to the link in the group: `gained`, `lost`, `reversed`, `stronger` or
      `weaker`. It is empty for an edge that was not tested.
    """
    return load(adata, key).edges(lam, n_edges, fdr)


def hubs(
    adata: AnnData,
    key: str = "dnpn",
    *,
    lam: float | None = None,
    n_edges: int | None = None,
    fdr: float | None = None,
) -> pd.DataFrame:
    """The genes that have an edge, most edges first.

    Parameters
    ----------
    adata, key, lam, n_edges, fdr
        Choose the edges, as in `dnpn.get.edges`.

    Returns
    -------
    Indexed by gene: `degree`, `n_positive`, `n_negative`, and `strength`, the sum of the edges'
    absolute `delta` (`delta_refit` with `fdr`).
    """
    table = edges(adata, key, lam=lam, n_edges=n_edges, fdr=fdr)
    delta = np.tile(table["delta" if fdr is None else "delta_refit"], 2)
    columns = {
        "degree": 1,
        "n_positive": delta > 0,
        "n_negative": delta < 0,
        "strength": abs(delta),
    }
    gene_pairs = pd.DataFrame(columns, pd.Index([*table["gene_a"], *table["gene_b"]], name="gene"))
    return gene_pairs.groupby("gene").sum().sort_values(["degree", "strength"], ascending=False)


def graph(
    adata: AnnData,
    key: str = "dnpn",
    *,
    lam: float | None = None,
    n_edges: int | None = None,
    fdr: float | None = None,
) -> "nx.Graph":
    """The genes that have an edge, as a networkx graph.

    Parameters
    ----------
    adata, key, lam, n_edges, fdr
        Choose the edges, as in `dnpn.get.edges`.

    Returns
    -------
    A `networkx.Graph`. Each edge carries its row of `dnpn.get.edges`, and as `weight` its absolute
    `delta` (`delta_refit` with `fdr`).
    """
    import networkx as nx

    table = edges(adata, key, lam=lam, n_edges=n_edges, fdr=fdr)
    table["weight"] = table["delta" if fdr is None else "delta_refit"].abs()
    fitted = load(adata, key)
    network = nx.Graph(reference=fitted.reference, group=fitted.group)
    for row in table.to_dict("records"):
        network.add_edge(row.pop("gene_a"), row.pop("gene_b"), **row)
    return network


def condition_networks(adata: AnnData, key: str = "dnpn") -> pd.DataFrame:
    """The links of each condition's own network, after `dnpn.tl.condition_networks`.

    A link that only one network has need not have changed: it may lie just above the penalty in
    one condition, and just below it in the other. Only `is_edge` says that it has.

    Parameters
    ----------
    adata
        The fitted object.
    key
        The name of the result.

    Returns
    -------
    One row for each link of either network, strongest first, and then one for each significant
    edge that neither has.

    - `gene_a`, `gene_b`
    - `partial_reference`, `partial_group`: the two genes' correlation given all other fitted
      genes, or 0 where that network lacks the link. The penalty shrinks these towards 0, unlike
      the columns of the same names in `dnpn.get.edges`.
    - `is_edge`: whether it is an edge with q <= 0.1. False for all until `dnpn.tl.significance`
      has run.
    """
    result = load(adata, key)
    if result.condition_networks is None:
        raise ValueError(
            f"The result {key!r} has no networks of its conditions. Run "
            f"dnpn.tl.condition_networks(adata, key={key!r}) first, and again after each new fit."
        )
    tests = result.significance
    edges = tests.edges.significant_pairs if tests else np.empty((2, 0), np.int64)
    return link_table(result.genes, result.condition_networks, edges)
