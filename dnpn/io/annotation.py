"""A table about the genes or probes of the data, such as a GEO platform's."""

from os import PathLike

import pandas as pd
from anndata import AnnData

from .._core.messages import counted, listing, warn
from .files import File
from .sheet import as_labels
from .table import TextTable


def annotate_genes(adata: AnnData, path: str | PathLike[str]) -> None:
    """Add the table's columns to `var`, by the column that names the most of the data's genes."""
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
