"""A result of `dnpn.tl.modules` as three tables."""

import pandas as pd
from anndata import AnnData

from ..result.stored import load_modules, load_with_modules
from ._results import getter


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
    """
    return load_modules(adata, key).pair_table(fdr).reset_index(drop=True)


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
