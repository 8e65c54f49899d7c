"""From an AnnData object to a stored differential network, and to each condition's own."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.docs import documented
from .._core.messages import Notes, listing
from .._core.runner import Runner
from .._core.threads import interruptible, serial_blas
from .._core.validation import check_integer, check_memory
from ..data.design import read_design
from ..data.genes import read_pairs, select_genes
from ..data.reading import copy_in_memory
from ..data.settings import Pooling, read_settings, settings_among
from ..data.store import open_store
from ..data.top_genes import top_genes
from ..diagnostics.run import run_checks
from ..estimation.condition_networks import estimate_networks
from ..estimation.estimator import Estimator
from ..estimation.plan import Plan
from ..estimation.selection import Selection
from ..methods.base import Ties
from ..methods.projection import Projection
from ..path.solver import Limits, checked_weights, trace_path
from ..result.record import Fit, Record, Sources
from ..result.reopen import reopen
from ..result.stored import check_writable, find_key, load, save
from ..result.summary import summarise

_N_MATRICES = 12  # of genes x genes at once: the sums, both conditions' matrices, and the screen's


@documented()
def differential_network(
    adata: AnnData,
    groupby: str,
    *,
    reference: Any,
    group: Any = None,
    batch_key: str | None = None,
    sample_key: str | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    mask_var: Any = None,
    n_top_genes: int | None = None,
    gene_symbols: str | None = None,
    method: str = "kendall",
    depth_key: str | None = None,
    ties: Ties = "b",
    psd: Projection = "shift",
    exact: bool = False,
    covariates: str | Sequence[str] | None = None,
    pooling: Pooling = "size",
    pairs: Any = None,
    penalty_weights: np.ndarray | pd.DataFrame | None = None,
    lam: float | None = None,
    n_edges: int | None = None,
    max_edges: int = 500,
    n_subsamples: int = 10,
    subsample_share: float = 0.8,
    stars_threshold: float | None = None,
    key_added: str = "dnpn",
    rng: int | np.random.Generator | None = 0,
    n_jobs: int = -1,
    executor: Any = None,
    copy: bool = False,
) -> AnnData | None:
    """Find the gene-gene links that differ between two conditions.

    A link is direct if two genes still correlate once all the other genes are accounted for. The
    inverse of a correlation matrix, the precision matrix, holds those links. This function
    estimates the group's precision matrix minus the reference's, with a penalty that leaves few
    entries. Each one that is left is an *edge*. It solves for every penalty at once (the *path*),
    and selects one. For p-values, run `dnpn.tl.significance` next.

    Parameters
    ----------
    {adata}
    {groupby}
    {reference}
    {group}
    {batch_key}
    {sample_key}
    {layer, use_raw}
    {mask_var}
    {n_top_genes}
    {gene_symbols}
    method
        `"kendall"` or `"normal_scores"` for continuous values, which use only ranks, or `"counts"`
        for raw counts. Normal scores are a little more accurate than Kendall's tau, and can fit a
        whole transcriptome.
    {depth_key}
    ties, psd
        For Kendall: how ties count, and how a matrix is made positive semi-definite, as in
        `dnpn.pooled_correlation`.
    exact
        For Kendall, compare all pairs of rows even in a source of over 5,000 rows. By default such
        a source is split into random blocks, at a cost linear in the rows.
    {covariates}
    pooling
        `"size"` weighs a source by its rows, as the paper does. `"balanced"` gives a batch the
        same weight in both conditions, so that batches in other shares make no difference.
    pairs
        A table of two gene columns, or with `source` and `target`. Only these pairs may be edges,
        and only they are tested.
    penalty_weights
        Prior knowledge, as a factor of each pair's penalty (see `dnpn.solve_path`). Either an array
        over the genes of `mask_var` in the order of `var`, or a DataFrame with gene names on both
        axes, where other genes get the weight 1.
    lam, n_edges
        Select this penalty, or the one with this many edges. With neither, StARS chooses: it fits
        random subsamples, and selects the smallest penalty at which they agree on the edges.
    max_edges
        The path is solved up to this many edges, or to `n_edges` if that is more.
    n_subsamples, subsample_share
        For StARS: the number of subsamples, and the share of the rows or samples in each.
    stars_threshold
        For StARS: how much the subsamples may disagree. By default 0.551 over the number of genes.
    {key_added}
    {rng}
    {n_jobs}
    {executor}
    {copy}

    Returns
    -------
    None, or the copy. Sets:

    - `varp[key_added]`: the selected difference, sparse and symmetric.
    - `var[f"{key_added}_degree"]`: each gene's number of edges.
    - `uns[key_added]`: the whole result, which `dnpn.get` and `dnpn.pl` read.

    Examples
    --------
    Fit simulated data from several sources, and see how many of the first five edges are true.

    >>> import dnpn
    >>> adata = dnpn.datasets.simulate(n_genes=30, n_rows=300, n_changes=10)
    >>> dnpn.tl.differential_network(
    ...     adata, "condition", reference="control", batch_key="source", n_edges=5
    ... )
    >>> edges = dnpn.get.edges(adata)
    >>> a, b = (adata.var_names.get_indexer(edges[end]) for end in ("gene_a", "gene_b"))
    >>> len(edges), int((adata.varp["truth"][a, b] != 0).sum())
    (5, 5)
    """
    settings = read_settings(adata, **settings_among(locals()), rng=rng)
    genes = select_genes(adata, mask_var, gene_symbols)
    selection = Selection(lam, n_edges, n_subsamples, subsample_share, stars_threshold)
    check_integer("max_edges", max_edges, least=1)
    check_writable(adata, key_added, copy=copy)
    runner, notes = Runner.of(n_jobs, executor), Notes()
    weights = None if penalty_weights is None else _aligned(penalty_weights, genes)
    design = read_design(adata, settings, notes)
    selection.check_design(design, settings, notes)
    is_chosen = genes.isin(top_genes(adata, settings, design, genes, n_top_genes, notes, runner))
    genes = genes[is_chosen]
    weights = None if weights is None else weights[np.ix_(is_chosen, is_chosen)]
    allowed_pairs = None if pairs is None else read_pairs(adata, pairs, genes, notes)
    sizes = len(design), len(genes), selection.count, runner.n_threads
    plan = Plan(settings.estimator, *sizes, weights, len(design.sources)).within_memory()
    runner = replace(runner, n_threads=plan.n_threads)

    with open_store(adata, design, genes, settings, runner) as store:
        run_checks(adata, store, notes)
        limits = Limits(max(max_edges, n_edges or 0))
        result = _fit(Estimator(store, runner), plan, allowed_pairs, limits, selection, notes)
    logging.getLogger("dnpn").info("%s", summarise(result))
    if copy:
        adata = copy_in_memory(adata)
    save(adata, key_added, result)
    return adata if copy else None


@documented()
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
    {key}
    n_edges
        The number of links in the denser network. The other gets the same penalty, and so may have
        fewer. By default there is one link for each gene, up to 500, or fewer if more would be
        mostly noise.
    {n_jobs}
    {executor}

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


def _fit(
    estimator: Estimator,
    plan: Plan,
    allowed_pairs: np.ndarray | None,
    limits: Limits,
    selection: Selection,
    notes: Notes,
) -> Record:
    """Estimate the correlations, solve the path, and select a penalty on it."""
    store, runner = estimator.store, estimator.runner
    masks, drawn = selection.subsamples(store)
    problem = plan.problem(estimator, masks, allowed_pairs, notes)
    loss = interruptible(problem.whole)
    path = interruptible(trace_path, loss, limits, runner.n_threads)
    correlations = estimator.method.reported(loss.correlations(path.rows, path.columns))
    del loss
    columns, allowed_pairs = problem.genes.columns, problem.genes.allowed_pairs
    stars = None
    if masks:
        losses = problem.subsampled(masks)
        stars = selection.stars(path, [losses[k] for k in drawn], allowed_pairs, runner)
    lam = selection.penalty(path, stars, notes)
    fit = Fit(
        settings=store.settings,
        sources=_sources(estimator),
        fingerprint=store.fingerprint.of_genes(columns),
        correlations=correlations,
        left_out=list(store.genes.delete(columns)),
        notes=list(notes),
        checks=notes.checks,
        has_user_weights=plan.weights is not None,
        noise=problem.noise.genes,
        allowed_pairs=allowed_pairs,
    )
    return Record(store.genes[columns], path, lam, selection.by, fit, stars)


def _sources(estimator: Estimator) -> Sources:
    """What the result keeps of each source."""
    store, design = estimator.store, estimator.design
    first = [rows[0] for rows in design.sources]
    is_split = np.bincount([place.source for place in store.places]) > 1
    return Sources(
        condition=[store.settings.conditions[role] for role in design.condition[first]],
        batch=design.source_names,
        n_rows=np.bincount(design.source),
        in_blocks=is_split & estimator.method.reads_ranks,
        dispersion=estimator.method.dispersions,
    )


def _aligned(weights: np.ndarray | pd.DataFrame, genes: pd.Index) -> np.ndarray:
    """The user's penalty weights, checked, as genes x genes in the order of `genes`."""
    if isinstance(weights, pd.DataFrame):
        on_rows, on_columns = (genes.isin(axis) for axis in weights.axes)
        if not on_rows.any() or (on_rows != on_columns).any():
            raise ValueError(
                "penalty_weights must name the same fitted genes on both axes, but has the rows "
                f"{listing(weights.index, 3)}, and the columns {listing(weights.columns, 3)}."
            )
        weights = weights.reindex(index=genes, columns=genes, fill_value=1.0).to_numpy(float)
    return checked_weights(weights, len(genes))
