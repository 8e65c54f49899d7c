"""Which column of the second cohort holds each gene of the result."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import Notes, counted, listing
from ..data.genes import describe_absent, gene_names
from ..data.settings import Settings

Orthologues = dict[str, list[str]]  # for a gene of the result, its names in the second cohort


def read_orthologues(table: Any, genes: pd.Index) -> Orthologues:
    """From the user's table or mapping. A gap in it, as BioMart leaves, means no orthologue."""
    if isinstance(table, Mapping | pd.Series):
        table = pd.DataFrame(table.items(), columns=["gene", "names"]).explode("names")
    elif np.iterable(table) and not isinstance(table, str):
        table = pd.DataFrame(table)
    if not isinstance(table, pd.DataFrame) or table.shape[1] != 2:
        raise TypeError(
            "orthologues must be a dict, or a table of two columns: the result's gene names, and "
            "then the other cohort's."
        )
    orthologues = defaultdict(list)
    for gene, name in table.dropna().to_numpy(object):
        orthologues[str(gene)].append(str(name))
    if not genes.isin(list(orthologues)).any():
        raise ValueError(
            f"orthologues has none of the result's genes, such as {listing(genes[:3])}. They "
            f"belong in its first column, or its keys, which hold: {listing(orthologues, 3)}."
        )
    return dict(orthologues)


def match_genes(
    other: AnnData,
    settings: Settings,
    genes: pd.Index,
    orthologues: Orthologues | None,
    notes: Notes,
) -> tuple[pd.Index, np.ndarray]:
    """For each gene, its name in `other` and why it has none. One of the two is empty text.

    A gene is matched only if it has one column there, which no other gene has. Letter case is
    ignored for a name that is absent as it is spelled, unless another gene is spelled that way.
    """
    symbols, raw = settings.gene_symbols, other.raw
    is_named_in_raw = raw is not None and (symbols is None or symbols in raw.var.columns)
    present = gene_names(raw if settings.use_raw and is_named_in_raw else other, symbols)
    wanted = {g: [g] if orthologues is None else orthologues.get(g, []) for g in genes}
    all_wanted = dict.fromkeys(name for names in wanted.values() for name in names)
    spellings, n_columns = defaultdict(list), Counter(present)
    for name in present.unique().difference(list(all_wanted)):
        spellings[name.casefold()].append(name)
    found = {
        gene: {own for n in names for own in ([n] if n in n_columns else spellings[n.casefold()])}
        for gene, names in wanted.items()
    }
    if sum(map(bool, found.values())) < 2:
        absent = describe_absent([n for n in all_wanted if n not in n_columns], present, other)
        raise ValueError(
            f"It has too few of the result's genes. There are {absent} For another species, pass a "
            "table of orthologues that covers them."
        )
    n_claims = Counter(name for names in found.values() for name in names)

    def obstacle(gene: str) -> str:
        if not found[gene]:
            return f"{gene} is missing from {'other' if wanted[gene] else 'orthologues'}"
        if sum(n_columns[name] for name in found[gene]) > 1:
            return f"{gene} has several columns in other"
        (name,) = found[gene]
        return f"{gene} shares {name} with another gene" if n_claims[name] > 1 else ""

    obstacles = {gene: obstacle(gene) for gene in genes}
    matched = {gene: found[gene].pop() for gene in genes if not obstacles[gene]}
    if len(matched) < 2:
        raise ValueError(
            "The result's genes have several columns each, or share them. Keep one for each gene."
        )
    if recased := [f"{g} as {name}" for g, name in matched.items() if name not in wanted[g]]:
        notes.add(
            f"Matched {counted(len(recased), 'gene')} by ignoring letter case: "
            f"{listing(recased, 3)}. Between species, a table passed as orthologues is more exact."
        )
    names = pd.Index([matched.get(gene, "") for gene in genes], dtype=object)
    return names, np.array(list(obstacles.values()), object)
