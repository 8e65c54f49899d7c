"""`dnpn fit`: a thin layer over the library."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import anndata
import pandas as pd
from anndata import AnnData

from .. import get, tl
from .._checks import check_integer, check_share, warn
from .._gene_lists import read_genes, read_gmt
from .._tables import csv_text
from ..data.genes import describe_absent, gene_names, select_genes
from ..tl._enrichment import fitted_sets
from ._outputs import SUFFIXES, check_outputs, is_zarr, write_outputs

_INPUTS = ("data", "genes", "gene_sets", "penalty_weights")
_SHOWN = 10


def fit(options: dict[str, Any]) -> None:
    """Take this command's own options out of `options`; the rest go to the fit."""

    def take(*names: str) -> dict[str, Any]:
        return {name: options.pop(name) for name in names if name in options}

    inputs = {name: Path(path) for name, path in take(*_INPUTS).items()}
    outputs = {name: Path(path) for name, path in take(*SUFFIXES).items()}
    test, level, degree = take("n_permutations", "n_candidates"), take("fdr"), take("min_degree")
    is_tested = options.pop("significance", False) or test or level
    for name, value in (test | degree).items():
        check_integer(name, value, least=1)
    check_share("--fdr", level.get("fdr", 1), up_to_one=True)
    _check_inputs(inputs, outputs, options)
    check_outputs(outputs, inputs.values())

    adata = _read_data(inputs["data"], in_memory="out" in outputs)
    if "genes" in inputs:
        options["mask_var"] = _genes_in_data(inputs["genes"], adata)
    if "penalty_weights" in inputs:
        options["penalty_weights"] = pd.read_csv(inputs["penalty_weights"], index_col=0)
    gene_sets = _read_gene_sets(inputs["gene_sets"]) if "gene_sets" in inputs else None
    if gene_sets:
        gene_sets = fitted_sets(gene_sets, select_genes(adata, options.get("mask_var")))

    tl.differential_network(adata, **options)
    key = options.get("key_added", "dnpn")
    if is_tested:
        tl.significance(adata, key=key, **test, **take("rng", "n_jobs"))
    tables = {"edges": get.edges(adata, key, **level)}
    if gene_sets:
        enrichment = tl.enrichment(adata, gene_sets, key=key, **level, **degree)
        tables["enrichment"] = enrichment.reset_index()

    writers: dict[str, Callable[[Path], object]] = {
        "out": lambda path: _write_data(adata, path),
        "edges": lambda path: _write_table(tables["edges"], path),
        "enrichment": lambda path: _write_table(tables["enrichment"], path),
        "graphml": lambda path: _write_graphml(get.graph(adata, key, **level), path),
        "figure": lambda path: _write_figure(adata, key, level, path),
    }
    write_outputs({path: writers[name] for name, path in outputs.items()})
    summary = repr(get.result(adata, key))
    print(summary.replace("run dnpn.tl.significance(adata)", "add --significance"))
    for name, table in tables.items():
        if name not in outputs and len(table):
            print(f"\n{table.head(_SHOWN).to_string(index=False, float_format='{:.3g}'.format)}")
            if len(table) > _SHOWN:
                print(f"... and {len(table) - _SHOWN:,} more; --{name} FILE writes them all.")


def _check_inputs(
    inputs: dict[str, Path], outputs: dict[str, Path], options: dict[str, Any]
) -> None:
    for path in inputs.values():
        if not path.exists():
            raise ValueError(f"{path} does not exist. Check its name and the current folder.")
    if "genes" in inputs and "mask_var" in options:
        raise ValueError("Give either --genes or --mask-var, not both.")
    if "enrichment" in outputs and "gene_sets" not in inputs:
        raise ValueError("--enrichment needs --gene-sets.")


def _read_data(path: Path, *, in_memory: bool) -> AnnData:
    try:
        if is_zarr(path):
            return anndata.read_zarr(path)
        return anndata.read_h5ad(path, backed=None if in_memory else "r")
    except MemoryError:
        raise
    except Exception as error:  # a foreign or damaged file can fail in any way
        raise ValueError(
            f"{path} cannot be read as an .h5ad file or a zarr folder of AnnData ({error})."
        ) from error


def _genes_in_data(path: Path, adata: AnnData) -> list[str]:
    listed, names = read_genes(path), gene_names(adata)
    found = [name for name in listed if name in names]
    if absent := [name for name in listed if name not in names]:
        message = f"{path} has {describe_absent(absent, names)}"
        if len(found) < 2:
            raise ValueError(f"{message} At least two must be in the data.")
        warn(f"{message} Using the other {len(found):,}.")
    return found


def _read_gene_sets(path: Path) -> dict[str, list[str]]:
    return read_gmt(path) if path.suffix.lower() == ".gmt" else {path.stem: read_genes(path)}


def _write_data(adata: AnnData, path: Path) -> None:
    (adata.write_zarr if path.suffix == ".zarr" else adata.write_h5ad)(path)


def _write_table(table: pd.DataFrame, path: Path) -> None:
    path.write_text(csv_text(table, "\t" if path.suffix == ".tsv" else ","), encoding="utf-8")


def _write_graphml(graph: Any, path: Path) -> None:
    import networkx as nx

    for *_, values in graph.edges(data=True):
        for name in [name for name, value in values.items() if pd.isna(value)]:
            del values[name]  # Cytoscape cannot read "nan"
    nx.set_node_attributes(graph, dict(graph.degree), "degree")
    nx.write_graphml(graph, path, named_key_ids=True)


def _write_figure(adata: AnnData, key: str, level: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    from .. import pl

    figure = Figure(figsize=(7, 7), layout="constrained")
    pl.network(adata, key, ax=figure.subplots(), **level)
    figure.savefig(path, dpi=200)
