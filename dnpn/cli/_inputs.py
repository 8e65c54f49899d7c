"""The files that commands read, as the library's arguments."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

from .._core.messages import warn
from ..data.genes import describe_absent, gene_names
from ..io.gene_lists import read_gene_sets, read_genes
from ..io.gene_tables import read_pairs, read_weights
from ..io.reading import open_data
from ._parser import take
from ._prepare import prepare

_DATA_FILES = "result", "data", "samples", "annotation"
_GENE_FILES = "genes", "gene_sets", "pairs", "penalty_weights"


def take_inputs(options: dict[str, Any]) -> dict[str, Path]:
    """Take the files to read out of a command's options."""
    inputs = {name: Path(path) for name, path in take(options, *_DATA_FILES, *_GENE_FILES).items()}
    for path in inputs.values():
        if not path.exists():
            raise ValueError(f"{path} does not exist. Check its name and the current folder.")
    if "genes" in inputs and "mask_var" in options:
        raise ValueError("Give either --genes or --mask-var, not both.")
    return inputs


@contextmanager
def open_study(inputs: dict[str, Path], options: dict[str, Any]) -> Iterator[AnnData]:
    """The data, prepared as the flags say, until the context ends.

    This turns `options` into the library's arguments: the flags that prepare the data leave it,
    and what the other files hold joins it.
    """
    path, groupby = inputs["data"], options["groupby"]
    with open_data(path, inputs.get("samples"), groupby) as whole:
        adata = prepare(whole, options, inputs.get("annotation"))
        options |= _read_gene_files(inputs, adata, gene_names(adata, options.get("gene_symbols")))
        yield adata


def _read_gene_files(inputs: dict[str, Path], adata: AnnData, genes: pd.Index) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    if "genes" in inputs:
        arguments["mask_var"] = _read_chosen_genes(inputs["genes"], adata, genes)
    if "gene_sets" in inputs:
        arguments["gene_sets"] = read_gene_sets(inputs["gene_sets"], genes)
    if "pairs" in inputs:
        arguments["pairs"] = read_pairs(inputs["pairs"], adata, genes)
    if "penalty_weights" in inputs:
        arguments["penalty_weights"] = read_weights(inputs["penalty_weights"])
    return arguments


def _read_chosen_genes(path: Path, adata: AnnData, genes: pd.Index) -> list[str]:
    """The listed genes that are among `genes`, the data's. The others are reported."""
    listed = read_genes(path, among=genes)
    found = [name for name in listed if name in genes]
    if absent := [name for name in listed if name not in genes]:
        message = f"{path} has {describe_absent(absent, genes, adata)}"
        if len(found) < 2:
            raise ValueError(f"{message} At least two must be in the data.")
        warn(f"{message} Using the other {len(found):,}.")
    return found
