"""The pairs of genes that may be edges, and are tested."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import Check, Notes, counted, listing
from .genes import describe_absent

# The columns that hold the two genes, in tables of prior networks and in those of `dnpn.get`.
_GENE_COLUMNS = ("source", "target"), ("gene_a", "gene_b")


def read_pairs(adata: AnnData, pairs: Any, genes: pd.Index, notes: Notes) -> np.ndarray:
    """The user's table of `pairs` as an array of pairs x 2 positions in `genes`.

    The smaller position comes first, and the pairs are sorted and without repeats.
    """
    names = _names(pairs)
    if not genes.is_unique:  # refused when the values are read
        return np.empty((0, 2), np.int64)
    gene_pairs = np.sort(genes.get_indexer(names.ravel()).reshape(-1, 2), axis=1)
    is_known = gene_pairs[:, 0] >= 0
    is_usable = is_known & (gene_pairs[:, 0] < gene_pairs[:, 1])
    absent = [name for name in pd.unique(names.ravel()) if name not in genes]
    if not is_usable.any():
        why = f" It has {describe_absent(absent, genes, adata)}" if absent else ""
        raise ValueError(f"pairs joins no two of the chosen genes.{why}")
    reasons = {
        f"with a gene that was not chosen ({listing(absent, 3)})": ~is_known,
        "that join a gene to itself": is_known & ~is_usable,
    }
    if found := [
        f"{counted(rows.sum(), 'row')} {why}" for why, rows in reasons.items() if rows.any()
    ]:
        finding = f"Left out of pairs: {', and '.join(found)}."
        remedy = "Each pair must join two different genes of the fit."
        notes.flag(Check("left_out_pairs", finding, remedy, casts_doubt=False))
    return np.unique(gene_pairs[is_usable], axis=0)


def among(allowed_pairs: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The pairs whose genes are both among the ascending `columns`, as positions in those."""
    return np.searchsorted(columns, allowed_pairs[np.isin(allowed_pairs, columns).all(axis=1)])


def _names(pairs: Any) -> np.ndarray:
    """The gene names in the user's table, as an array of pairs x 2."""
    is_table = np.iterable(pairs) and not isinstance(pairs, str)
    table = pd.DataFrame(pairs if is_table else [])
    for columns in _GENE_COLUMNS:
        if set(columns) <= set(table):
            table = table[list(columns)]
            break
    names = table.to_numpy(object)
    if table.shape[1] != 2 or not all(isinstance(name, str) for name in names.flat):
        raise ValueError(
            "pairs must be a table of gene names, without NaN: two columns, or the columns "
            f"'source' and 'target' among others. Its columns are: {listing(table.columns)}."
        )
    return names
