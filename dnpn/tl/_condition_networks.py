"""What each condition's own network looks like."""

from dataclasses import replace
from typing import Any

from anndata import AnnData

from .._core.runner import Runner
from .._core.threads import serial_blas
from .._core.validation import check_integer, check_memory
from ..estimation.condition_networks import estimate_networks
from ..result.reopen import reopen
from ..result.stored import check_writable, find_key, load, save

_N_MATRICES = 12  # of genes x genes at once: the sums, both conditions' matrices, and the screen's


def condition_networks(
    adata: AnnData,
    *,
    key: str = "dnpn",
    n_edges: int | None = None,
    n_jobs: int = -1,
    executor: Any = None,
) -> None:
    """Estimate each condition's own network of direct links, as a backdrop for the edges.

    Uses the genes, method and design of the fit, on the same data. The fit's `pairs` and
    `penalty_weights` concern the difference, and do not apply. Two estimated networks differ in
    many links that did not change, so only `dnpn.tl.significance` can say which did.

    Parameters
    ----------
    adata
        An object that `dnpn.tl.differential_network` has fitted.
    key
        The name of the result.
    n_edges
        The number of links in the denser network. The other gets the same penalty, and so may have
        fewer. By default there is one link for each gene, up to 500, or fewer if more would be
        mostly noise.
    n_jobs, executor
        As in `dnpn.tl.differential_network`.

    Returns
    -------
    None. Adds to `uns[key]`, which `dnpn.get.condition_networks` and `dnpn.pl.condition_networks`
    read. New tests leave the networks in place, and a new fit removes them.

    Examples
    --------
    >>> import dnpn
    >>> adata = dnpn.datasets.simulate(20, 200, n_changes=4)
    >>> dnpn.tl.differential_network(
    ...     adata, "condition", reference="control", batch_key="source", n_edges=4
    ... )
    >>> dnpn.tl.condition_networks(adata, n_edges=15)
    >>> links = dnpn.get.condition_networks(adata)
    >>> int((links[["partial_reference", "partial_group"]] != 0).sum().max())
    15
    """
    key = find_key(adata, key)
    result = load(adata, key)
    check_writable(adata, key)
    if n_edges is not None:
        check_integer("n_edges", n_edges, least=1)
    runner = Runner.of(n_jobs, executor)
    remedy = "Each condition's network needs whole matrices. Fit fewer genes, with n_top_genes."
    check_memory(len(result.genes), _N_MATRICES, remedy=remedy)
    with serial_blas, reopen(adata, result, runner=runner) as estimator:
        networks = estimate_networks(estimator, n_edges)
    save(adata, key, replace(result, condition_networks=networks))
