"""The user's gene sets, checked against the genes of the data."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import listing, warn
from ..data.genes import describe_absent


def named_sets(
    gene_sets: Iterable[str] | Mapping[str, Iterable[str]],
    universe: pd.Index,
    adata: AnnData | None,
) -> dict[str, list[str]]:
    """Each set's genes among the `universe`. Warns of names in the wrong case."""
    named = gene_sets if isinstance(gene_sets, Mapping) else {"gene set": gene_sets}
    sets = {name: _names(members) for name, members in named.items()}
    known, folded = set(universe), {gene.casefold() for gene in universe}
    absent = sorted({gene for members in sets.values() for gene in members} - known)
    fitted = {name: [gene for gene in members if gene in known] for name, members in sets.items()}
    if not any(fitted.values()):
        raise ValueError(
            f"No gene set has a fitted gene. {describe_absent(absent, universe, adata)}"
        )
    if miscased := [gene for gene in absent if gene.casefold() in folded]:
        warn(f"The gene sets have {describe_absent(miscased, universe)}")
    return fitted


def fitted_sets(
    gene_sets: Iterable[str] | Mapping[str, Iterable[str]],
    universe: pd.Index,
    adata: AnnData | None = None,
) -> dict[str, list[str]]:
    """The sets that have a fitted gene, with a warning of the others."""
    fitted = named_sets(gene_sets, universe, adata)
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
