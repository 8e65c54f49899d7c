"""Tables about genes: annotations, modules, pairs, orthologues and prior weights."""

import re
from os import PathLike

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import counted, listing, warn
from ..data.genes import PAIR_COLUMNS, describe_absent
from .files import File
from .gene_lists import read_gene_sets
from .sheet import as_labels
from .table import TextTable
from .text import MISSING, is_content


def annotate_genes(adata: AnnData, path: str | PathLike[str]) -> None:
    """Join a table such as a GEO platform's to `var`, by the column that names most genes."""
    file = File(path)
    lines = ["" if line.startswith(("!", "^")) else line for line in file.lines]  # GEO's notes
    table = TextTable(file, lines, may_be_short=True)
    columns, genes = table.text(range(len(table.header))), set(adata.var_names)
    names = max(columns, key=lambda cells: len(genes.intersection(cells)))
    if genes.isdisjoint(names):
        raise ValueError(
            f"{file} names none of the data's genes, such as {listing(adata.var_names, 3)}. Its "
            f"first column has {listing(columns[0], 3)}."
        )

    index = pd.Index(names, dtype=object)
    if len(repeated := index[index.duplicated()].intersection(adata.var_names)):
        warn(f"{file} has several rows for {listing(repeated, 3)}. The first of each is used.")
    if absent := list(adata.var_names[~adata.var_names.isin(index)]):
        warn(f"{file} lacks {counted(len(absent), 'gene')} of the data: {listing(absent, 3)}.")
    row_of = {name: row for row, name in reversed(list(enumerate(names)))}
    rows = [row_of.get(name) for name in adata.var_names]
    for title, cells in zip(table.header, columns, strict=True):
        if title and cells is not names:
            # Affymetrix writes "---" for no gene, and an .h5ad file cannot hold "/" in a title.
            own = ["" if row is None or cells[row] == "---" else cells[row] for row in rows]
            adata.var[title.replace("/", "_")] = as_labels(own)


def read_modules(path: str | PathLike[str], genes: pd.Index) -> pd.DataFrame | dict[str, list[str]]:
    """A table with the headers `module` and `gene`, or else the file's gene sets."""
    file = File(path)
    top = next(filter(is_content, file.lines), "")
    if file.suffix == ".gmt" or "module" not in re.split(r"\W+", top.lower()):
        return read_gene_sets(path, genes)
    table = TextTable(file, may_be_short=True)
    columns = zip(table.header, table.text(range(len(table.header))), strict=True)
    return pd.DataFrame({title.lower(): cells for title, cells in columns}).replace("", None)


def read_pairs(path: str | PathLike[str], adata: AnnData, genes: pd.Index) -> pd.DataFrame:
    """The two columns of a table that hold some of the data's `genes`. It needs no header."""
    cells = _all_cells(path)
    is_gene, header = cells.isin(set(genes)), [cell.lower() for cell in cells.iloc[0]]
    columns = list(np.flatnonzero(is_gene.any()))
    named = ([k for k in columns if header[k] in titles] for titles in PAIR_COLUMNS)
    columns = next((both for both in named if len(both) == 2), columns)
    if len(columns) > 2:
        raise ValueError(
            f"{path} has genes in {len(columns)} columns. Name the two that hold the pairs "
            "'source' and 'target'."
        )
    if len(columns) < 2:
        others = [cell for cell in cells.drop(columns=columns).tail(3).to_numpy().flat if cell]
        hint = f" It has {describe_absent(others, genes, adata)}" if others else ""
        raise ValueError(f"{path} must have two columns of the data's genes.{hint}")
    has_header = not is_gene[columns].iloc[0].any()
    return cells[columns].iloc[int(has_header) :]


def read_orthologues(path: str | PathLike[str]) -> pd.DataFrame:
    """Each gene and its name in another species. A header stays, as a row that matches no gene."""
    cells = _all_cells(path)
    if cells.shape[1] != 2:
        raise ValueError(
            f"{path} has the columns {listing(cells.iloc[0])}. Keep two: the first cohort's gene "
            "names, and then the second's."
        )
    return cells.mask(cells.isin(MISSING))


def _all_cells(path: str | PathLike[str]) -> pd.DataFrame:
    """Of a table whose first row may or may not be a header."""
    table = TextTable(File(path), may_lack_header=True, may_be_short=True)
    return pd.DataFrame([table.header, *(row for _, row in table.rows())])


def read_weights(path: str | PathLike[str]) -> pd.DataFrame:
    """A matrix with gene names in its header and in its first column."""
    table = TextTable(File(path))
    rows = pd.Index(table.text([0])[0], dtype=object)
    columns = pd.Index(table.header[1:], dtype=object)
    if rows.intersection(columns).empty:
        raise ValueError(
            f"{path} must be a matrix with the same genes on both axes, but has the rows "
            f"{listing(rows, 3)}, and the columns {listing(columns, 3)}."
        )
    for axis in rows, columns:
        if len(repeated := axis[axis.duplicated()].unique()):
            raise ValueError(f"{path} names {listing(repeated)} twice on one axis. Keep one.")
    weights = table.numbers(range(len(rows)), range(1, len(table.header)))
    if np.isnan(weights).any():
        row, column = np.argwhere(np.isnan(weights))[0]
        raise ValueError(
            f"{path} has no weight in row {rows[row]!r}, column {columns[column]!r}. Fill every "
            "cell; 1 is neutral."
        )
    return pd.DataFrame(weights, rows, columns)
