"""The tables of a fitted network, and those of modules."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import warn
from ..result.stored import find_key, load, load_modules, load_with_modules
from ..result.tables import link_table
from ._results import getter


@getter
def genes(adata: AnnData, key: str = "dnpn", *, fdr: float | None = None) -> pd.DataFrame:
    """Which genes are rewired, strongest first, after `dnpn.tl.significance`.

    A gene is rewired if its correlations with the other genes differ. So the partners of a
    rewired gene show too, lower down.

    Parameters
    ----------
    {adata, key}
    fdr
        Only the genes with at most this q-value. By default every fitted gene.

    Returns
    -------
    Indexed by gene: `score`, `pvalue` and `qvalue`. The score says by how many standard deviations
    the gene's differences exceed those of equal networks. All are NaN for an untested gene.
    """
    return load(adata, key).gene_table(fdr)


@getter
def pairs(adata: AnnData, key: str = "dnpn", *, fdr: float | None = 0.1) -> pd.DataFrame:
    """Which correlations differ, strongest first, after `dnpn.tl.significance`.

    Unlike an edge, a pair may differ through other genes. A result keeps its 10,000 strongest
    pairs, and a warning says when more may pass.

    Parameters
    ----------
    {adata, key}
    fdr
        Only the pairs with at most this q-value. None gives all that are kept.

    Returns
    -------
    One row for each pair: `gene_a`, `gene_b`, `corr_reference`, `corr_group` (pooled with balanced
    weights), `pvalue`, `qvalue`, `is_edge` (whether it is also an edge with q <= 0.1), and
    `change`, which follows from the two correlations by the rule of `dnpn.get.edges`.
    """
    fitted = load(adata, key)
    table, tests = fitted.pair_table(fdr), fitted.tested().pairs
    if fdr is not None and tests and len(table) == len(tests.pvalue) < tests.n_tested:
        warn(
            f"More pairs pass than the {len(table):,} strongest, which are all that a result "
            "keeps. Lower fdr, or read dnpn.get.genes."
        )
    return table


@getter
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
    {adata, key}
    {lam, n_edges}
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
    - `change`: what happens to the link in the group, from the two partial correlations alone.
      If the smaller in size is under a third of the larger, the link is `gained` or `lost`. Any
      other is `reversed` if the signs differ, and else `stronger` or `weaker`. It is empty for an
      edge that was not tested.
    """
    return load(adata, key).edges(lam, n_edges, fdr)


@getter
def condition_networks(adata: AnnData, key: str = "dnpn") -> pd.DataFrame:
    """The links of each condition's own network, after `dnpn.tl.condition_networks`.

    A link that only one network has need not have changed: it may lie just above the penalty in
    one condition, and just below it in the other. Only `is_edge` says that it has.

    Parameters
    ----------
    {adata, key}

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
    key = find_key(adata, key)
    result = load(adata, key)
    if result.condition_networks is None:
        raise ValueError(
            f"The result {key!r} has no networks of its conditions. Run "
            f"dnpn.tl.condition_networks(adata, key={key!r}) first, and again after each new fit."
        )
    tests = result.significance
    edges = tests.edges.significant_pairs if tests else np.empty((2, 0), np.int64)
    return link_table(result.genes, result.condition_networks, edges)


@getter
def modules(adata: AnnData, key: str = "dnpn_modules", *, fdr: float | None = None) -> pd.DataFrame:
    """The modules, and how the strength of each changes. The most significant come first.

    A module's strength is the mean correlation of its genes, each with the sign of its weight.
    For counts it is not corrected for counting noise, which is made equal in both conditions. It
    is then much smaller than the correlations of a fit.

    Parameters
    ----------
    {adata, key}
    fdr
        Only the modules with at most this q-value. By default all.

    Returns
    -------
    One row for each module.

    - `module`, `n_genes`, `leading_genes`: its name, its size and its heaviest genes.
    - `strength_reference`, `strength_group`: its strength in each condition.
    - `change`: what happens in the group, from the two strengths alone, whether or not they differ
      significantly. If the smaller in size is under a third of the larger, the module is `gained`
      or `lost`. Any other is `reversed` if the signs differ, and else `stronger` or `weaker`.
    - `pvalue`, `qvalue`: the test of the change.
    - `found_by`: `pooled` for a module of both conditions' rows together, `one condition` for one
      that a single condition has, and `subset` for genes that change more than the module around
      them. The last two are chosen for their change. Their p-values allow for that choice, but
      their strengths overstate the change.
    """
    return load_modules(adata, key).module_table(fdr).reset_index(drop=True)


@getter
def module_pairs(
    adata: AnnData, key: str = "dnpn_modules", *, fdr: float | None = None
) -> pd.DataFrame:
    """How each two modules move together in each condition. The most significant come first.

    Only the modules of the pooled rows have pairs: the others were chosen with the labels.

    Parameters
    ----------
    {adata, key}
    fdr
        Only the pairs with at most this q-value. By default all.

    Returns
    -------
    One row for each pair.

    - `module_a`, `module_b`
    - `corr_reference`, `corr_group`: the correlation of their scores in each condition.
    - `change`: from these two correlations, by the rule of `modules`.
    - `pvalue`, `qvalue`: the test of the change. A correlation that changes only because one
      module's score has become noisier does not pass.
    - `axis`: for a pair with q <= 0.1, the axis of `dnpn.get.axes` that accounts for its change.
      It is empty if all axes together make up under half of the change.
    """
    return load_modules(adata, key).pair_table(fdr).reset_index(drop=True)


@getter
def axes(adata: AnnData, key: str = "dnpn_modules") -> pd.DataFrame:
    """The few things that lie behind many changed modules, the largest first.

    An *axis* is a combination of modules that varies more in one condition, as a mix of cell types
    may. All the modules that follow it then change together. `adata.obsm[key + "_axes"]` has each
    row's place on it, and `dnpn.tl.explain` says which columns of `obs` go with it.

    Parameters
    ----------
    {adata, key}

    Returns
    -------
    One row for each axis that has p <= 0.05 and accounts for at least two changed strengths or
    pairs. Where none stands out, the table is empty.

    - `axis`: its name, such as `axis_1`.
    - `share`: its share of the squared difference between the two conditions' covariances of the
      modules. That difference includes noise, so the shares add up to less than 1.
    - `varies_more_in`, `ratio`: the condition in which it varies more, and how many times larger
      its variance is there. The axis was chosen for that ratio, which therefore overstates it.
    - `high`, `low`: the modules that rise and that fall along it, the closest to it first.
    - `pvalue`: the test that it stands out, once the larger axes are taken out.
    """
    return load_modules(adata, key).axis_table()


@getter
def module_genes(adata: AnnData, key: str = "dnpn_modules") -> pd.DataFrame:
    """The genes of each module, the heaviest first.

    A gene is in at most one module of the pooled rows, and those modules come first. It may also
    be in modules that were found with the labels.

    Parameters
    ----------
    {adata, key}

    Returns
    -------
    One row for each gene of each module: `module`, `gene`, and `weight`, the gene's correlation
    with the rest of the module. A gene with a negative weight falls when the module rises.
    """
    return load_with_modules(adata, key).gene_table()
