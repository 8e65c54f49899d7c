"""A result as R objects."""

from typing import Any

from anndata import AnnData
from scipy import sparse

from ..result.stored import load
from ._session import call
from ._startup import quiet_start

_BUILD = """
function(tables, genes, upper, lambda, reference, group) {
  for (package in c("Matrix", "igraph")) {
    if (!requireNamespace(package, quietly = TRUE)) {
      stop(sprintf('to_r needs the R package %1$s. In R, run: install.packages("%1$s")', package))
    }
  }
  tables <- lapply(tables, data.frame, stringsAsFactors = FALSE)
  edges <- tables$edges
  delta <- Matrix::sparseMatrix(
    upper$i, upper$j, x = upper$x, index1 = FALSE, symmetric = TRUE,
    dims = rep(length(genes), 2), dimnames = list(genes, genes)
  )
  graph <- igraph::graph_from_data_frame(cbind(edges, weight = abs(edges$delta)), directed = FALSE)
  about <- list(lambda = lambda, reference = reference, group = group)
  c(list(edges = edges, delta = delta, graph = graph), about, tables[-1])
}
"""


def to_r(
    adata: AnnData, key: str = "dnpn", *, lam: float | None = None, n_edges: int | None = None
) -> Any:
    """The result as an R list. This needs the R packages Matrix and igraph, but not DiffGraph.

    Parameters
    ----------
    lam, n_edges
        As in `dnpn.get.edges`.

    Returns
    -------
    An `rpy2.robjects.ListVector`:

    - `edges`: the table of `dnpn.get.edges`, as a data.frame.
    - `delta`: the difference as a symmetric sparse Matrix, named by the fitted genes.
    - `graph`: the graph of `dnpn.get.graph`, as an igraph.
    - `lambda`, `reference`, `group`.
    - `genes` and `pairs`, after `dnpn.tl.significance`: the tables of `dnpn.get.genes` and
      `dnpn.get.pairs` with `fdr=None`, as data.frames.
    """
    result = load(adata, key)
    lam = result.penalty(lam, n_edges)
    upper = sparse.triu(result.path.delta(lam), format="coo")
    tables = {"edges": result.edges(lam)}
    if result.significance and result.significance.genes:
        tables |= {"genes": result.gene_table(None).reset_index(), "pairs": result.pair_table(None)}
    arguments = {
        "tables": {name: {c: table[c].to_numpy() for c in table} for name, table in tables.items()},
        "genes": result.genes.to_numpy(),
        "upper": {"i": upper.row, "j": upper.col, "x": upper.data},
        "lambda": lam,
        "reference": result.reference,
        "group": result.group,
    }
    return call(_BUILD, _as_list_vector, **arguments)


def _as_list_vector(value: Any) -> Any:
    with quiet_start():
        from rpy2 import robjects

    with robjects.default_converter.context():
        return robjects.ListVector(value)
