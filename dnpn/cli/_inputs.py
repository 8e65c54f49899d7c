"""The files that commands read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import listing, warn
from ..data.genes import describe_absent, gene_names
from ..io.bulk import read_bulk
from ..io.gene_lists import read_genes, read_gmt
from ..io.numbers import read_numbers
from ..io.stores import is_zarr, open_stored
from ..io.table import Table

_INPUTS = "data", "samples", "genes", "gene_sets", "pairs", "penalty_weights"
_ENDS = ("source", "target"), ("gene_a", "gene_b")


def take_inputs(options: dict[str, Any]) -> dict[str, Path]:
    """Take the files to read out of a command's options."""
    inputs = {name: Path(options.pop(name)) for name in _INPUTS if name in options}
    for path in inputs.values():
        if not path.exists():
            raise ValueError(f"{path} does not exist. Check its name and the current folder.")
    if "genes" in inputs and "mask_var" in options:
        raise ValueError("Give either --genes or --mask-var, not both.")
    return inputs


@contextmanager
def open_data(path: Path, samples: Path | None, groupby: str) -> Iterator[AnnData]:
    """An .h5ad file or a zarr folder, streamed until the context ends; or a table and its sheet."""
    if samples is None:
        if _kind(path) in (".csv", ".tsv", ".txt"):
            raise ValueError(
                f"{path} cannot be read without a sample sheet. Add --samples FILE, with a row for "
                f"each sample: its name, and its {groupby!r}."
            )
        with open_stored(path) as adata:
            yield adata
    elif is_zarr(path) or _kind(path) == ".h5ad":
        raise ValueError(f"--samples is for a table, and {path} has its own labels. Leave it out.")
    else:
        yield read_bulk(path, samples, groupby)


def read_gene_files(
    inputs: dict[str, Path], adata: AnnData, options: dict[str, Any]
) -> dict[str, Any]:
    """The library's arguments that come from files."""
    names, arguments = gene_names(adata, options.get("gene_symbols")), dict[str, Any]()
    if "genes" in inputs:
        arguments["mask_var"] = _read_chosen_genes(inputs["genes"], adata, names)
    if "gene_sets" in inputs:
        arguments["gene_sets"] = _read_gene_sets(inputs["gene_sets"], names)
    if "pairs" in inputs:
        arguments["pairs"] = _read_pairs(inputs["pairs"], adata, names)
    if "penalty_weights" in inputs:
        arguments["penalty_weights"] = read_weights(inputs["penalty_weights"])
    return arguments


def _read_chosen_genes(path: Path, adata: AnnData, names: pd.Index) -> list[str]:
    """The listed genes that are among `names`, the data's. The others are reported."""
    listed = read_genes(path, among=names)
    found = [name for name in listed if name in names]
    if absent := [name for name in listed if name not in names]:
        message = f"{path} has {describe_absent(absent, names, adata)}"
        if len(found) < 2:
            raise ValueError(f"{message} At least two must be in the data.")
        warn(f"{message} Using the other {len(found):,}.")
    return found


def _read_gene_sets(path: Path, names: pd.Index) -> dict[str, list[str]]:
    if _kind(path) == ".gmt":
        return read_gmt(path)
    return {Path(path.name.removesuffix(".gz")).stem: read_genes(path, among=names)}


def _read_pairs(path: Path, adata: AnnData, names: pd.Index) -> pd.DataFrame:
    """The two columns that hold the data's genes. The header may be missing."""
    table = Table(path, may_lack_header=True)
    cells = pd.DataFrame([table.header, *(row for _, row in table.rows(may_be_short=True))])
    is_gene, header = cells.isin(set(names)), [cell.lower() for cell in table.header]
    columns = list(np.flatnonzero(is_gene.any()))
    named = ([k for k in columns if header[k] in gene_pairs] for gene_pairs in _ENDS)
    columns = next((both for both in named if len(both) == 2), columns)
    if len(columns) > 2:
        raise ValueError(
            f"{path} has genes in {len(columns)} columns. Name the two that hold the pairs "
            "'source' and 'target'."
        )
    if len(columns) < 2:
        others = [cell for cell in cells.drop(columns=columns).tail(3).to_numpy().flat if cell]
        hint = f" It has {describe_absent(others, names, adata)}" if others else ""
        raise ValueError(f"{path} must have two columns of the data's genes.{hint}")
    return cells[columns].iloc[0 if is_gene[columns].iloc[0].any() else 1 :]


def read_weights(path: Path) -> pd.DataFrame:
    """A matrix with gene names in its header and in its first column."""
    table = Table(path)
    rows = pd.Index([cells[0] for _, cells in table.rows()], dtype=object)
    columns = pd.Index(table.header[1:], dtype=object)
    if rows.intersection(columns).empty:
        raise ValueError(
            f"{path} must be a matrix with the same genes on both axes, but has the rows "
            f"{listing(rows, 3)}, and the columns {listing(columns, 3)}."
        )
    for axis in rows, columns:
        if len(repeated := axis[axis.duplicated()].unique()):
            raise ValueError(f"{path} names {listing(repeated)} twice on one axis. Keep one.")
    weights = read_numbers(table, table.rows(), range(1, len(table.header)))
    for row, column in np.argwhere(np.isnan(weights))[:1]:
        raise ValueError(
            f"{path} has no weight in row {rows[row]!r}, column {columns[column]!r}. Fill every "
            "cell; 1 is neutral."
        )
    return pd.DataFrame(weights, rows, columns)


def _kind(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix
