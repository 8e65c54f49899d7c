"""A result of `dnpn.tl.effects` as three tables."""

import pandas as pd
from anndata import AnnData

from .._core.docs import documented
from ..result.stored import EFFECTS

_documented = documented({"adata": "An object on which `dnpn.tl.effects` has run."})


@_documented
def effects(
    adata: AnnData,
    key: str = "dnpn_effects",
    *,
    fdr: float | None = None,
    aspect: str | None = None,
) -> pd.DataFrame:
    """How each module follows each term of the design: term by term, the most significant first.

    Parameters
    ----------
    {adata}
    {key}
    fdr
        Only the findings with at most this q-value. By default all.
    aspect
        Only `"level"`, `"strength"` or `"coupling"`. By default all three.

    Returns
    -------
    One row for each test.

    - `aspect`: a module's `level` is its genes' mean expression, in standard deviations of a gene.
      Its `strength` is their mean correlation. A `coupling` is the correlation of two modules.
    - `module`, `partner`: the module, and for a coupling the other. Else `partner` is empty.
    - `term`: as in the formula, such as `"diet"` or `"genotype:diet"`.
    - `estimate`, `error`: the effect and its standard error. For a trait it is the change for each
      unit of the trait. For a factor of two levels it is the difference from the baseline, and for
      more it is the range, from the lowest level to the highest. For an interaction it is by how
      much one variable's effect changes with the other.
    - `pvalue`, `qvalue`: the test of the whole term. Each aspect and term has q-values of its own.
    """
    return EFFECTS.load(adata, key).effect_table(fdr, aspect)


@_documented
def profiles(adata: AnnData, key: str = "dnpn_effects", *, term: str | None = None) -> pd.DataFrame:
    """Each level, strength and coupling in each group, or along each trait.

    Parameters
    ----------
    {adata}
    {key}
    term
        Only this term. By default all.

    Returns
    -------
    One row for each test of `dnpn.get.effects`, and each place along its term.

    - `aspect`, `module`, `partner`, `term`: as there.
    - `at`: a level of a factor, or one of five values of a trait. An interaction joins its levels
      with colons, as in `"mutant:fat"`, and any trait's value comes last.
    - `value`, `lower`, `upper`: the value there, with the other terms at their means, and its 95%
      interval. Along a trait the values lie on the fitted line.
    - `pvalue`: the test against the baseline, which itself has NaN. It is not corrected for the
      number of levels. Where the term has a trait, it is the term's own.
    """
    return EFFECTS.load(adata, key).profile_table(term)


@_documented
def preservation(adata: AnnData, key: str = "dnpn_effects") -> pd.DataFrame:
    """Whether the genes of each given module vary together in this data. The clearest come first.

    It is judged over all rows, within batches and apart from the covariates, whatever the design.

    Parameters
    ----------
    {adata}
    {key}

    Returns
    -------
    One row for each module that was given.

    - `module`, `n_genes`: its name, and how many of its genes this data has and expresses.
    - `strength`: the mean correlation of those genes, each with its sign.
    - `expected`: the mean strength of random sets of genes that are expressed as highly.
    - `pvalue`, `qvalue`: how often such a set is as strong. They are NaN for a module with too few
      genes here, which a check names.
    """
    return EFFECTS.load(adata, key).preservation_table()
