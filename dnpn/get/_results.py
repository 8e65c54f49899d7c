"""What any kind of stored result gives: a summary, its checks, its main genes, and a graph."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.docs import documented
from .._core.validation import check_integer
from ..result.modules import WithModules
from ..result.public import DifferentialNetwork, Modules
from ..result.record import Record
from ..result.stored import FIT, MODULES, load_any

if TYPE_CHECKING:
    import networkx as nx

getter = documented(
    {
        "adata, key": """
            The object that holds the result, and the result's name. With the default name, a result
            under any other is found too, if it is the only one that this function can read.
            """,
        "lam, n_edges": """
            For a fit, another penalty than the selected one, or that with at most this many edges.
            """,
        "fdr": """
            For a fit, instead every edge with at most this q-value. For modules, only those whose
            strength changes with at most this q-value.
            """,
    }
)


@getter
def result(adata: AnnData, key: str = "dnpn") -> Any:
    """The stored result as an object. Show it for a summary.

    Parameters
    ----------
    {adata, key}

    Returns
    -------
    For a fit, a `dnpn.DifferentialNetwork`, with the `path`, the `pvalue` of any difference and the
    `notes`. For modules, a `dnpn.Modules`.
    """
    record = load_any(adata, key)
    return DifferentialNetwork(record) if isinstance(record, Record) else Modules(record)


@getter
def checks(adata: AnnData, key: str = "dnpn") -> pd.DataFrame:
    """What about the data could mislead the analysis, and what to do about it.

    The checks run with every fit and every search for modules, and each one that fires also
    gives a warning. The manual's page on checks describes them. If there is no fit under the
    default name, the modules under theirs are taken.

    Parameters
    ----------
    {adata, key}

    Returns
    -------
    One row for each check that fired. Those that put the findings in doubt come first.

    - `check`: its name, such as `"depth"` or `"dependent_rows"`.
    - `finding`: the cause, and the rows or genes concerned.
    - `remedy`: what to change before you fit again.

    A fit that dnpn 0.2 or earlier stored was not checked, and says so in a row `"not_checked"`.
    """
    if key == FIT.key and isinstance(adata, AnnData) and key not in adata.uns:
        key = MODULES.key if MODULES.key in adata.uns else key
    fired = sorted(load_any(adata, key).checks, key=lambda check: not check.casts_doubt)
    rows = [(check.name, check.finding, check.remedy) for check in fired]
    return pd.DataFrame(rows, columns=["check", "finding", "remedy"])


@getter
def hubs(
    adata: AnnData,
    key: str = "dnpn",
    *,
    lam: float | None = None,
    n_edges: int | None = None,
    fdr: float | None = None,
) -> pd.DataFrame:
    """The genes of a fit that have an edge, most edges first, or each module's leading genes.

    Parameters
    ----------
    {adata, key}
    {lam, n_edges}
    {fdr}

    Returns
    -------
    A table that is indexed by gene.

    - For a fit: `degree`, `n_positive`, `n_negative`, and `strength`, the sum of the edges'
      absolute `delta` (`delta_refit` with `fdr`).
    - For modules, the eight heaviest genes of each: the `module`, the gene's `weight` as in
      `dnpn.get.module_genes`, and its `rank` from 1. A gene that leads two modules has two rows.
    """
    record = load_any(adata, key)
    if not isinstance(record, Record):
        refuse_for_modules(lam=lam is not None, n_edges=n_edges is not None)
        return record.hub_table(fdr)
    table = record.edges(lam, n_edges, fdr)
    delta = np.tile(table["delta" if fdr is None else "delta_refit"], 2)
    columns = {
        "degree": 1,
        "n_positive": delta > 0,
        "n_negative": delta < 0,
        "strength": abs(delta),
    }
    gene_pairs = pd.DataFrame(columns, pd.Index([*table["gene_a"], *table["gene_b"]], name="gene"))
    return gene_pairs.groupby("gene").sum().sort_values(["degree", "strength"], ascending=False)


@getter
def graph(
    adata: AnnData,
    key: str = "dnpn",
    *,
    lam: float | None = None,
    n_edges: int | None = None,
    fdr: float | None = None,
) -> "nx.Graph":
    """The edges of a fit, or the correlations within modules, as a networkx graph.

    `networkx.write_graphml` saves it for Cytoscape.

    Parameters
    ----------
    {adata, key}
    lam, n_edges
        For a fit, as in `dnpn.get.edges`. For modules, `n_edges` keeps only this many edges of
        each: those of the largest `weight`.
    {fdr}

    Returns
    -------
    A `networkx.Graph` of the genes that have an edge.

    - For a fit, each edge carries its row of `dnpn.get.edges`, and as `weight` its absolute `delta`
      (`delta_refit` with `fdr`).
    - For modules, an edge joins each two of a module's 30 heaviest genes. It carries the `module`,
      `corr_reference`, `corr_group`, the word for their `change` as in `dnpn.get.modules`, and as
      `weight` the size of their difference. These edges are not tested one by one. Each gene
      carries its `module` and its `weight` there. What is in two modules belongs to the first.
    - For effects it is the same, with one `corr` over all rows, whose size is the `weight`.
    """
    import networkx as nx

    record = load_any(adata, key)
    labels = zip(("reference", "group"), record.settings.conditions, strict=True)
    network = nx.Graph(**dict(labels) if record.settings.has_conditions else {})
    if isinstance(record, Record):
        table = record.edges(lam, n_edges, fdr)
        table["weight"] = table["delta" if fdr is None else "delta_refit"].abs()
        _add_edges(network, table)
    else:
        refuse_for_modules(lam=lam is not None)
        _add_modules(network, record, n_edges, fdr)
    return network


def refuse_for_modules(**is_given: bool) -> None:
    """Refuse the arguments that only a fit has a use for."""
    for name, given in is_given.items():
        if given:
            raise ValueError(f"{name} is for a fit, and this result holds modules. Leave it out.")


def _add_edges(network: "nx.Graph", table: pd.DataFrame) -> None:
    for row in table.to_dict("records"):
        if not network.has_edge(a := row.pop("gene_a"), b := row.pop("gene_b")):
            network.add_edge(a, b, **row)


def _add_modules(
    network: "nx.Graph", record: WithModules, n_edges: int | None, fdr: float | None
) -> None:
    if n_edges is not None:
        check_integer("n_edges", n_edges, least=0)
    for position in record.chosen(fdr):
        links, module = record.link_table(position), record.modules[position]
        _add_edges(network, links if n_edges is None else links.nlargest(n_edges, "weight"))
        for gene, weight in zip(record.genes[module.genes], module.weights.tolist(), strict=True):
            if gene in network and not network.nodes[gene]:
                network.add_node(gene, module=record.names[position], weight=weight)
